"""Stretches with nobody at risk, and how far they move a stage's z.

Where a state holds probability and has no risk set, its hazards count as zero. The shift is what
each such stretch would have added, summed over arms and strata: one measure for expected counts,
simulated trials and real ones.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Window
from msadapt.design.groups import Group
from msadapt.design.timeline import Timeline
from msadapt.estimation.counting import at_risk_on_grid
from msadapt.estimation.expected import covering
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.plugin.hypothesis import Request
from msadapt.runner.evidence.at_horizon import HorizonComponent
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected

_CELLS = 96
# A trial's z is materially wrong once it has moved by this much.
MATERIAL = 0.5

# For each group, one value for each cell of study time and each state: shape (cells, states).
ByCell = Mapping[Group, Floats]


class Gaps(NamedTuple):
    """These are the shifts of one trial's z by its empty risk sets, towards rejection."""

    shifts: ByCell
    horizon: float

    @property
    def total(self) -> float:
        """The whole shift, in which two arms' gaps can cancel."""
        return float(sum(own.sum() for own in self.shifts.values()))

    @property
    def in_one_arm(self) -> float:
        """The size of the largest shift that comes from a single arm."""
        by_arm: dict[str, float] = {}
        for group, own in self.shifts.items():
            by_arm[group.arm] = by_arm.get(group.arm, 0.0) + own.sum()
        return max(map(abs, by_arm.values()))

    def worst(self) -> tuple[Group, int, float, float]:
        """Return the group and state that shift z most, and between which study times."""
        shifts = np.array(list(self.shifts.values())) * np.copysign(1, self.total)
        by_place = shifts.sum(axis=1)
        group, state = np.unravel_index(by_place.argmax(), by_place.shape)
        share = np.cumsum(np.abs(shifts[group, :, state]))
        first, last = np.searchsorted(share, share[-1] * np.array([0.05, 0.95]))
        step = self.horizon / _CELLS
        return list(self.shifts)[group], int(state), first * step, (last + 1) * step


def losses(
    component: HorizonComponent, timeline: Timeline, processes: Mapping[Group, Process]
) -> ByCell:
    """Return what the statistic gains if a state's hazards count as zero in a cell."""
    everyone = Window(Cut(horizon=timeline.cut.horizon), enrolled_until=1.0)
    fits = Expected(processes, Accrual(rate=1000), (), _CELLS).fits(everyone)
    contrast, model = component.contrast(timeline, fits), component.hypothesis.model
    leaves = np.eye(len(model.states))[model.sources]  # (transitions, states)
    return {
        part.group: -contrast.sign * part.coefficient * (part.gradient * part.fit.dA)[0] @ leaves
        for part in contrast.parts
    }


def gaps(statistic: Statistic, lost: ByCell, horizon: float) -> Gaps:
    """Return the gaps in one trial's statistic, given its component's `losses`."""
    shifts = {group: np.zeros(own.shape) for group, own in lost.items()}
    for group, weight, at_stake, empty in _parts(statistic, lost, horizon):
        shifts[group] += weight[0] * at_stake * empty[0]
    return Gaps(shifts, horizon)


def shift(statistic: Statistic, lost: ByCell, horizon: float) -> Floats:
    """Return the total of `gaps`, for each trial of a batch."""
    parts = _parts(statistic, lost, horizon)
    return np.sum([w * np.tensordot(empty, at_stake) for _, w, at_stake, empty in parts], axis=0)


def can_matter(expected: Statistic, lost: ByCell, horizon: float) -> bool:
    """Say whether z would move materially if every risk set that might be empty were."""
    parts = _parts(expected, lost, horizon)
    worst = sum(w[0] * np.abs(at_stake)[empty[0] > 1e-4].sum() for _, w, at_stake, empty in parts)
    return bool(worst > MATERIAL)


def _parts(
    statistic: Statistic, lost: ByCell, horizon: float
) -> Iterator[tuple[Group, Floats, Floats, Floats]]:
    """Yield each fit's group, its weight in z, its losses, and each cell's chance of a gap."""
    middles = (np.arange(_CELLS) + 0.5) * horizon / _CELLS
    for weight, contrast, after, until in statistic.terms:
        inside = ((middles > after) & (middles <= until))[:, None]
        for part in contrast.parts:
            at_risk = at_risk_on_grid(part.fit, horizon, _CELLS)
            empty = np.exp(-at_risk) if part.fit.kind == "expected" else 1.0 * (at_risk == 0)
            yield part.group, weight, lost[part.group] * inside, empty


def uncovered(
    prepared: PreparedDesign, timeline: Timeline, accrual: Accrual
) -> tuple[float, float] | None:
    """Return the first stretch of study time for which a stage would have no patient at all."""
    if not prepared.at_horizons or np.isinf(timeline.cut.at):
        return None
    found = (_uncovered(prepared, each, accrual) for each in prepared.method.tested(timeline))
    return next(filter(None, found), None)


def _uncovered(
    prepared: PreparedDesign, timeline: Timeline, accrual: Accrual
) -> tuple[float, float] | None:
    horizon, windows = timeline.cut.horizon, prepared.method.windows(timeline)
    quantities = [c.hypothesis.functional(Request(horizon, c.name)) for c in prepared.at_horizons]
    edges = np.linspace(min(each.start if each else 0.0 for each in quantities), horizon, 1201)
    for number, window in enumerate(windows):
        empty = covering(window, accrual, (edges[1:] + edges[:-1]) / 2) < 1e-9
        # A second cohort that is empty throughout has no weight in the statistic.
        if empty.any() and not (number > 0 and empty.all()):
            first = empty.argmax()
            return edges[first], edges[first + np.append(~empty[first:], True).argmax()]
    return None
