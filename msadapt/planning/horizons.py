"""The longest horizon that each stage's follow-up can bear."""

from collections.abc import Sequence
from math import floor, log10

import numpy as np

from msadapt.data.sojourns import Cut
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Timeline
from msadapt.diagnostics.counts import FEW
from msadapt.estimation.expected import covering
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.timing import forecasted
from msadapt.spec import Spec

# A real trial is warned below FEW. One that expects twice as many will seldom be.
AT_RISK = 2 * FEW


class Horizon(Spec):
    """A stage's horizon, and the longest at which each arm expects 20 patients at risk.

    `plan` is the one that leads to the stage. `longest` is None if no horizon has so many.
    """

    stage: int
    plan: Plan | None
    stated: float
    longest: float | None


def horizons(prepared: PreparedDesign, scenarios: Sequence[str]) -> tuple[Horizon, ...]:
    """Return each stage's and plan's horizons, under the scenario that leaves fewest at risk."""
    found: dict[tuple[int, Plan | None, float], float] = {}
    for name in scenarios if prepared.at_horizons else ():
        for latest, expected in forecasted(prepared, prepared.scenarios.expected(name)):
            for timeline in prepared.method.tested(latest):
                key = timeline.stage, timeline.plan, timeline.cut.horizon
                longest = _longest(prepared, timeline, expected)
                found[key] = min(longest, found.get(key, longest))
    return tuple(
        Horizon(stage=stage, plan=plan, stated=stated, longest=longest or None)
        for (stage, plan, stated), longest in sorted(found.items(), key=lambda item: item[0][0])
    )


def _longest(prepared: PreparedDesign, timeline: Timeline, expected: Expected) -> float:
    """Return the longest of some round horizons that has enough at risk; 0 if none has."""
    at = float(timeline.cut.at)
    step = 10.0 ** floor(log10(at / 8))
    candidates = step * np.arange(1, floor(at / step) + 1)
    groups = timeline.population.among(expected.groups)
    alive = {group: group.share * expected.processes[group].os(candidates) for group in groups}
    for i, horizon in reversed(list(enumerate(candidates.tolist()))):
        at_risk: dict[tuple[int, str], float] = {}
        for number, window in enumerate(
            prepared.method.windows(timeline.with_cut(Cut(at, horizon)))
        ):
            # A plan may have no second cohort.
            for group in groups if window.enrolled_after < window.enrolled_until else ():
                (followed,) = covering(window, expected.accrual_of(group), np.array([horizon]))
                key = number, group.arm
                at_risk[key] = at_risk.get(key, 0.0) + alive[group][i] * followed
        if min(at_risk.values(), default=0) >= AT_RISK:
            return round(horizon, 10)
    return 0.0
