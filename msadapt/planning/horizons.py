"""The longest horizon that each stage's follow-up can bear."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, log10

import numpy as np

from msadapt.data.sojourns import Cut
from msadapt.design.timeline import Plan, Timeline
from msadapt.estimation.expected import covering
from msadapt.runner.diagnostics.warnings import FEW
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
    """For each stage and plan, under the scenario that leaves fewest at risk."""
    found: dict[tuple[int, Plan | None, float], float] = {}
    for name in () if prepared.is_score else scenarios:
        for latest, expected in forecasted(prepared, prepared.expected(name)):
            for timeline in prepared.method.tested(latest):
                key = timeline.stage, timeline.plan, timeline.cut.horizon
                longest = _longest(prepared, timeline, expected)
                found[key] = min(longest, found.get(key, longest))
    return tuple(
        Horizon(stage=stage, plan=plan, stated=stated, longest=longest or None)
        for (stage, plan, stated), longest in sorted(found.items(), key=lambda item: item[0][0])
    )


def _longest(prepared: PreparedDesign, timeline: Timeline, expected: Expected) -> float:
    """Of some round horizons, the longest that has enough at risk; 0 if none has."""
    at = float(timeline.cut.at)
    step = 10.0 ** floor(log10(at / 8))
    candidates = step * np.arange(floor(at / step), 0, -1)
    arms = np.array([group.arm for group in expected.groups])
    alive = [
        g.share * p.os(candidates[::-1])[::-1]
        for g, p in zip(expected.groups, expected.processes, strict=True)
    ]
    for i, horizon in enumerate(candidates.tolist()):
        moved = replace(timeline, cuts=(*timeline.cuts[:-1], Cut(at, horizon)))
        counts = []
        for window in prepared.method.windows(moved):
            if window.enrolled_after < window.enrolled_until:  # a plan may have no second cohort
                followed = [
                    covering(window, expected.accrual_of(g), np.array([horizon]))[0]
                    for g in range(len(arms))
                ]
                at_risk = np.array(alive)[:, i] * followed
                counts += [at_risk[arms == arm].sum() for arm in {*arms} - {*timeline.dropped}]
        if min(counts, default=0) >= AT_RISK:
            return round(horizon, 10)
    return 0.0
