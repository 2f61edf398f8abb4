"""Stretches with nobody at risk, and how far they move a stage's z.

Where a state holds probability and has no risk set, its hazards count as zero. The shift is what
each such stretch would have added, summed over arms and strata: one measure for expected counts,
simulated trials and real ones.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Window
from msadapt.design.timeline import Timeline
from msadapt.estimation.counting import at_risk_on_grid
from msadapt.estimation.expected import covering
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.plugin.hypothesis import Request
from msadapt.runner.contrasts.contrast import Statistic
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Expected

_CELLS = 96
# A trial's z is materially wrong once it has moved by this much.
MATERIAL = 0.5


class Gaps(NamedTuple):
    """The shift of z, by group, cell of study time and state. A positive one favours rejection."""

    shifts: Floats
    horizon: float

    @property
    def total(self) -> float:
        """Two arms' gaps can cancel."""
        return float(self.shifts.sum())

    def worst(self) -> tuple[int, int, float, float]:
        """The group and state that shift z most, and from when to when."""
        shifts = self.shifts * np.copysign(1, self.total)
        by_place = shifts.sum(axis=1)
        group, state = np.unravel_index(by_place.argmax(), by_place.shape)
        share = np.cumsum(np.abs(shifts[group, :, state]))
        first, last = np.searchsorted(share, share[-1] * np.array([0.05, 0.95]))
        step = self.horizon / _CELLS
        return int(group), int(state), first * step, (last + 1) * step


def losses(
    prepared: PreparedDesign, component: Component, timeline: Timeline, processes: Sequence[Process]
) -> Floats:
    """What the statistic gains if a state's hazards are zero in a cell: (groups, cells, states)."""
    everyone = Window(Cut(horizon=timeline.cut.horizon), enrolled_until=1.0)
    fits = Expected(prepared.groups, processes, Accrual(rate=1000), (), _CELLS).fits(everyone)
    contrast, model = prepared.contrast(component, timeline, fits), prepared.design.model
    leaves = np.eye(len(model.states))[model.sources]
    found = {
        part.group: -contrast.sign * part.coefficient * (part.gradient * part.fit.dA)[0] @ leaves
        for part in contrast.parts
    }
    nothing = np.zeros((_CELLS, len(model.states)))
    return np.array([found.get(group, nothing) for group in prepared.groups])


def gaps(prepared: PreparedDesign, statistic: Statistic, lost: Floats, horizon: float) -> Gaps:
    """For one component of one trial's stage, given its `losses`."""
    shifts = np.zeros(lost.shape)
    for group, weight, at_stake, empty in _parts(prepared, statistic, lost, horizon):
        shifts[group] += weight[0] * at_stake * empty[0]
    return Gaps(shifts, horizon)


def shift(prepared: PreparedDesign, statistic: Statistic, lost: Floats, horizon: float) -> Floats:
    """The total of `gaps`, for each trial of a batch."""
    parts = _parts(prepared, statistic, lost, horizon)
    return np.sum([w * np.tensordot(empty, at_stake) for _, w, at_stake, empty in parts], axis=0)


def can_matter(prepared: PreparedDesign, expected: Statistic, lost: Floats, horizon: float) -> bool:
    """Whether z would move materially if every risk set that might be empty were."""
    parts = _parts(prepared, expected, lost, horizon)
    worst = sum(w[0] * np.abs(at_stake)[empty[0] > 1e-4].sum() for _, w, at_stake, empty in parts)
    return bool(worst > MATERIAL)


def _parts(
    prepared: PreparedDesign, statistic: Statistic, lost: Floats, horizon: float
) -> Iterator[tuple[int, Floats, Floats, Floats]]:
    middles = (np.arange(_CELLS) + 0.5) * horizon / _CELLS
    for weight, contrast, after, until in statistic.terms:
        inside = ((middles > after) & (middles <= until))[:, None]
        for part in contrast.parts:
            group, at_risk = (
                prepared.groups.index(part.group),
                at_risk_on_grid(part.fit, horizon, _CELLS),
            )
            empty = np.exp(-at_risk) if part.fit.kind == "expected" else 1.0 * (at_risk == 0)
            yield group, weight, lost[group] * inside, empty


def uncovered(
    prepared: PreparedDesign, timeline: Timeline, accrual: Accrual
) -> tuple[float, float] | None:
    """The first stretch of study time for which a stage would have no patient at all."""
    if prepared.is_score or np.isinf(timeline.cut.at):  # a score is valid with any risk sets
        return None
    found = (_uncovered(prepared, each, accrual) for each in prepared.method.tested(timeline))
    return next(filter(None, found), None)


def _uncovered(
    prepared: PreparedDesign, timeline: Timeline, accrual: Accrual
) -> tuple[float, float] | None:
    horizon = timeline.cut.horizon
    functionals = [c.hypothesis.functional(Request(horizon, c.name)) for c in prepared.components]
    edges = np.linspace(min(f.start if f else 0.0 for f in functionals), horizon, 1201)
    for window in prepared.method.windows(timeline):
        empty = covering(window, accrual, (edges[1:] + edges[:-1]) / 2) < 1e-9
        # A cohort that is empty throughout has no weight in the statistic.
        if empty.any() and not (
            empty.all() and window.enrolled_after > 0 and prepared.method.calibrated
        ):
            first = empty.argmax()
            return edges[first], edges[first + np.append(~empty[first:], True).argmax()]
    return None
