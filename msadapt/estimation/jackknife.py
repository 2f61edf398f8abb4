"""Aalen–Johansen estimates with the infinitesimal jackknife, which needs no Markov property.

Give each patient a weight, shared by all of their stays. An estimate's variance is Σ U_i², where
U_i is its derivative in patient i's weight. One pass back in time gives what being in each state is
worth to the estimate. A patient's U is then what their transitions gained, less what their stays
were expected to gain. So each estimate costs one pass over the events and one over the stays.
"""

from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, Ints, ratio
from msadapt.compiled import kernel
from msadapt.data.patients import CENSORED, SojournColumns
from msadapt.estimation.ties import rank_times
from msadapt.model.graph import Model
from msadapt.model.time import just_after


class Jackknifed(NamedTuple):
    """These are estimates and their variances. Each has shape (times, states)."""

    estimate: Floats
    variance: Floats


class Jackknife:
    """This estimates the share of some patients in each state, from study time `start` on.

    With an `origin`, all patients begin in that state. Otherwise the starting shares are those of
    the patients at risk at the first event, and the variance includes the shares' uncertainty.
    """

    def __init__(
        self, model: Model, rows: SojournColumns, start: float = 0.0, origin: int | None = None
    ) -> None:
        self._model, self._rows, self._start = model, rows, start
        self.patients = int(rows.first.sum())
        self.times, self._entry, self._exit = rank_times(rows)
        steps, states = len(self.times), len(model.states)
        moved = rows.transition != CENSORED

        def by_step(step: Ints, kind: Ints, kinds: int) -> Floats:
            counts = np.bincount(step * kinds + kind, minlength=(steps + 1) * kinds)
            return counts.reshape(-1, kinds)[:steps].astype(float)

        changes = by_step(self._entry, rows.state, states) - by_step(self._exit, rows.state, states)
        # Both have shape (steps, transitions).
        at_risk = np.cumsum(changes, axis=0)[:, model.sources]
        events = by_step(self._exit[moved] - 1, rows.transition[moved], len(model.sources))
        self._hazards = np.ascontiguousarray(ratio(events, at_risk))

        is_first = (self._entry == 0) & (self._exit > 0) if steps else rows.first
        self._first = np.flatnonzero(is_first & (origin is None))
        initial = np.bincount(rows.state[self._first], minlength=states).astype(float)
        initial = initial / initial.sum() if origin is None else np.eye(states)[origin]
        self.path = _forward(initial, self._hazards, model.sources, model.targets)
        # The share that one patient's transition moves. Shape (steps, transitions).
        self._moves = np.ascontiguousarray(ratio(self.path[:-1, model.sources], at_risk))

    def occupation(self, times: Floats) -> Jackknifed:
        """Return the share in each state at each time."""
        return self._at(times, is_integrated=False)

    def time_in_state(self, times: Floats) -> Jackknifed:
        """Return the mean time spent in each state up to each time."""
        return self._at(times, is_integrated=True)

    def _at(self, times: Floats, is_integrated: bool) -> Jackknifed:
        rows, model = self._rows, self._model
        found = np.zeros((2, len(times), len(model.states)))
        for i, time in enumerate(times):
            steps = int(np.searchsorted(self.times, just_after(time), side="right"))
            # The estimate's weight on its state's share, before the first step and after each.
            counted = np.append(np.zeros(steps), 1.0)
            if is_integrated:
                counted = np.diff(np.minimum([self._start, *self.times[:steps], time], time))
            found[0, i] = counted @ self.path[: steps + 1]
            for state in range(len(model.states)):
                worth, gains, expected = _backward(
                    state,
                    counted,
                    self._hazards,
                    self._moves,
                    model.sources,
                    model.targets,
                    len(model.states),
                )
                own = _by_patient(*rows[:3], self._entry, self._exit, gains, expected)
                began = worth[rows.state[self._first]] - self.path[0] @ worth
                own[rows.patient[self._first]] += began / max(len(self._first), 1)
                found[1, i, state] = own @ own
        return Jackknifed(*found)


@kernel(lazy=True)
def _forward(initial: Floats, hazards: Floats, sources: Ints, targets: Ints) -> Floats:
    """Return the shares before the first step and after each. Shape (steps + 1, states)."""
    path = np.empty((len(hazards) + 1, len(initial)))
    for j in range(len(initial)):
        path[0, j] = initial[j]
    for k in range(len(hazards)):
        for j in range(len(initial)):
            path[k + 1, j] = path[k, j]
        for e in range(len(sources)):
            flow = path[k, sources[e]] * hazards[k, e]
            path[k + 1, sources[e]] -= flow
            path[k + 1, targets[e]] += flow
    return path


@kernel(lazy=True)
def _backward(
    state: int,
    counted: Floats,
    hazards: Floats,
    moves: Floats,
    sources: Ints,
    targets: Ints,
    states: int,
) -> tuple[Floats, Floats, Floats]:
    """Return each state's worth at the start, and what transitions and stays gain.

    `gains[k, e]` is one transition's effect on the estimate. `expected[k, j]` is the expected
    effect of staying in state j from step k on.
    """
    steps = len(counted) - 1
    worth, later = np.zeros(states), np.zeros(states)
    gains, expected = np.zeros((steps, len(sources))), np.zeros((steps + 1, states))
    worth[state] = counted[steps]
    for k in range(steps - 1, -1, -1):
        for j in range(states):
            later[j], expected[k, j] = worth[j], expected[k + 1, j]
        for e in range(len(sources)):
            change = later[targets[e]] - later[sources[e]]
            gains[k, e] = moves[k, e] * change
            expected[k, sources[e]] += hazards[k, e] * gains[k, e]
            worth[sources[e]] += hazards[k, e] * change
        worth[state] += counted[k]
    return worth, gains, expected


@kernel(lazy=True)
def _by_patient(
    patient: Ints,
    state: Ints,
    transition: Ints,
    entry: Ints,
    exit: Ints,
    gains: Floats,
    expected: Floats,
) -> Floats:
    """Return each patient's U, leaving out their effect on the starting shares."""
    own, steps = np.zeros(patient[-1] + 1), len(gains)
    for r in range(len(patient)):
        own[patient[r]] -= (
            expected[min(entry[r], steps), state[r]] - expected[min(exit[r], steps), state[r]]
        )
        if transition[r] >= 0 and exit[r] <= steps:
            own[patient[r]] += gains[exit[r] - 1, transition[r]]
    return own


def landmark_sample(
    model: Model, rows: SojournColumns, start: float, origin: int
) -> Jackknife | None:
    """Return the estimator of those who are in one state at `start`; None if nobody is."""
    edge = just_after(start)
    holds = (rows.state == origin) & (rows.entry <= edge) & (rows.exit > edge)
    if not holds.any():
        return None
    is_member = np.bincount(rows.patient[holds], minlength=rows.patient[-1] + 1) > 0
    later = is_member[rows.patient] & (rows.exit > edge)
    return Jackknife(model, SojournColumns(*(column[later] for column in rows)), start, origin)
