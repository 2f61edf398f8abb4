"""What a cumulative design is compared with: itself without the guard, and no interim at all."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.planning.forecast import Forecast, forecast
from msadapt.planning.joint import JointNormal
from msadapt.planning.normal import POINTS
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.contrasts.contrast import covariance_of
from msadapt.runner.contrasts.influence import Influences
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.methods.cumulative import CumulativeRunner
from msadapt.runner.methods.guard import as_planned, expected_events
from msadapt.runner.sources import Expected


def critical_values(runner: StageRunner) -> dict[str, Any]:
    """The fields of `Planning` that hold for every scenario."""
    if not isinstance(runner, CumulativeRunner):
        return {}
    prepared = runner.prepared
    found: dict[str, Any] = {
        "critical_value": runner.k,
        "unguarded_critical_value": _unguarded(runner).k,
    }
    if prepared.is_score:
        assert runner.original is not None
        expected = prepared.expected(str(prepared.typical))
        events = expected_events(prepared, *as_planned(prepared, expected, runner.original))[:, 0]
        # Schoenfeld's variance, as protocols and rpact have it.
        spread = (1 + prepared.design.arms.ratio) / np.sqrt(events * prepared.design.arms.ratio)
        limits = np.array(runner.boundary.critical_values) * spread
        natural = prepared.hypotheses[0].natural
        found["critical_hazard_ratios"] = tuple(natural(x) if x < np.inf else None for x in limits)
    return found


def _unguarded(runner: CumulativeRunner) -> CumulativeRunner:
    other = copy(runner)
    other.unguarded, other.guards, other.power = True, runner.guards, PowerCalculator(other)
    return other


def with_benchmarks(runner: StageRunner, expected: Expected) -> Forecast:
    """A forecast with its `fixed_design` and `unguarded_reject`."""
    if not isinstance(runner, CumulativeRunner):
        return forecast(runner, expected)
    prepared, reader = runner.prepared, JointNormal(runner, expected, POINTS // 2)
    found = forecast(runner, expected, reader=reader)
    if runner.guarded:
        found = replace(
            found, unguarded_reject=forecast(_unguarded(runner), expected, reader=reader).reject
        )
    if len(prepared.arms) > 1:
        return found
    assert runner.original is not None
    timeline, _ = as_planned(prepared, expected, runner.original)
    (statistic,) = runner.statistics(timeline, expected).statistics
    critical = -ndtri(prepared.test.alpha)
    if prepared.is_score:
        influence = Influences(prepared, [timeline]).tested(
            prepared.components[0], timeline, expected
        )
        spread = influence.covariance(influence) ** 0.5
    else:
        spread = covariance_of(statistic.terms, statistic.terms)[0] ** 0.5
    fixed = {"power": float(ndtr((statistic.z[0] - critical) / (spread or 1.0)))}
    if prepared.is_score and statistic.z[0] > 0.5 and 0.1 < found.reject < 0.9999:
        growth = ((critical + spread * ndtri(found.reject)) / statistic.z[0]) ** 2
        fixed["events"] = float(growth * expected_events(prepared, timeline, expected)[-1, 0])
    return replace(found, fixed_design=fixed)
