"""What a cumulative design is compared with: itself without the guard, and no interim at all."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.planning.forecast import Forecast, forecast_from
from msadapt.planning.normal import points_for
from msadapt.runner.evidence.influence import Influences
from msadapt.runner.loop import Runner
from msadapt.runner.methods.cumulative.choices import events_by_look, expected_final
from msadapt.runner.methods.cumulative.tester import CumulativeTester
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Tester


def critical_values(tester: Tester) -> dict[str, Any]:
    """Return the fields of `Planning` that hold for every scenario."""
    if not isinstance(tester, CumulativeTester):
        return {}
    prepared, lead = tester.prepared, tester.prepared.lead
    found: dict[str, Any] = {
        "critical_value": tester.planned_k,
        "unguarded_critical_value": CumulativeTester(prepared, is_unguarded=True).planned_k,
    }
    if lead.hypothesis.description.scale == "hazard_ratio":
        expected = prepared.scenarios.expected(str(prepared.scenarios.typical))
        events = events_by_look(
            *expected_final(prepared, expected, prepared.original_plan, lead), lead
        )
        # Schoenfeld's variance, as protocols and rpact have it.
        spread = (1 + prepared.design.arms.ratio) / np.sqrt(events * prepared.design.arms.ratio)
        limits = np.array(tester.boundary.critical_values) * spread
        natural = lead.hypothesis.natural
        found["critical_hazard_ratios"] = tuple(natural(x) if x < np.inf else None for x in limits)
    return found


def with_benchmarks(runner: Runner, expected: Expected) -> Forecast:
    """Return a scenario's forecast, with its `fixed_design` and `unguarded_reject`."""
    prepared, reader = runner.prepared, points_for(runner.tester, expected)
    found = forecast_from(runner, reader)
    if isinstance(runner.tester, CumulativeTester) and prepared.is_guarded:
        unguarded = Runner(prepared, CumulativeTester(prepared, is_unguarded=True))
        found = replace(found, unguarded_reject=forecast_from(unguarded, reader).reject)
    if (
        isinstance(runner.tester, CumulativeTester)
        and len(prepared.claims) == 1
        and prepared.interims
    ):
        found = replace(found, fixed_design=_fixed_design(runner.tester, expected, found.reject))
    return found


def _fixed_design(tester: Tester, expected: Expected, power: float) -> dict[str, float]:
    """Return the original plan's power with no interim, and the events that would give `power`."""
    prepared, lead = tester.prepared, tester.prepared.lead
    timeline, _ = expected_final(prepared, expected, prepared.original_plan, lead)
    ((component, statistic),) = tester.statistics(timeline, expected).statistics.items()
    influence = component.influence_on_z(
        Influences(prepared, [timeline]), timeline, expected, statistic
    )
    (mean,), spread = statistic.z, influence.covariance(influence) ** 0.5
    critical = -ndtri(prepared.test.alpha)
    fixed = {"power": float(ndtr((mean - critical) / (spread or 1.0)))}
    if prepared.method.has_trend(prepared) and mean > 0.5 and 0.1 < power < 0.9999:
        growth = ((critical + spread * ndtri(power)) / mean) ** 2
        fixed["events"] = float(growth * events_by_look(timeline, expected, lead)[-1])
    return fixed
