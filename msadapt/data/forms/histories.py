"""Check that each subject's sojourns follow on, have a length and fit the model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.patients import CENSORED, Irregular
from msadapt.data.states import graph_order, transitions_made
from msadapt.data.units import later, tied
from msadapt.errors import DataError
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT

_ARRAYS = ("record", "patient", "source", "target", "entry", "exit")


@dataclass(frozen=True)
class RawSojourns:
    """Sojourns as a file states them: in any order, perhaps of no length, NaN where faulty."""

    states: tuple[str, ...]
    model: Model | None  # None: to be inferred
    record: Ints  # where a fault is reported
    patient: Ints
    source: Ints
    target: Ints  # index into states, or CENSORED
    entry: Floats
    exit: Floats
    roles: tuple[str, str, str]  # the columns to blame for a state, an entry and a target
    possible: frozenset[tuple[str, str]] = frozenset()  # transitions that need not occur
    irregular: dict[str, Irregular] = field(default_factory=dict)
    tie_kind: str = "simultaneous_events"  # what two events at one time are counted as
    uncensored: RawSojourns | None = None  # checked whole histories, where gaps were censored

    def take(self, index: Ints | Bools) -> RawSojourns:
        """Some of the sojourns."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    @property
    def first(self) -> Bools:
        """Once sorted, which sojourns begin a patient's history."""
        return np.diff(self.patient, prepend=-1) != 0

    def names(self, states: Ints) -> np.ndarray:
        """The names of these states."""
        return np.array([*self.states, ""], object)[states]

    def pairs(self) -> set[tuple[str, str]]:
        """The transitions that occur."""
        return transitions_made(self.states, self.source, self.target)

    def mark(self, kind: str, where: Bools, times: Floats) -> None:
        """Note an irregular record, at its first occurrence in each patient."""
        if where.any():
            patients, first = np.unique(self.patient[where], return_index=True)
            self.irregular[kind] = Irregular(patients, times[where][first])


def check_histories(records: SubjectRows, raw: RawSojourns) -> tuple[Model, RawSojourns]:
    """The model, and the sorted sojourns of all subjects whose sojourns are sound."""
    reversed_ = later(raw.entry, raw.exit)
    message = "{} is after the exit at {}"
    records.report(reversed_, raw.roles[1], message, raw.entry, raw.exit, at=raw.record)
    raw = _sort(_without(raw, reversed_ | np.isnan(raw.entry) | np.isnan(raw.exit)))
    raw = _without(raw, _check_chains(records, raw))
    raw, joined = _join(raw)
    first = raw.first
    model = raw.model or _infer(records, raw)
    _check_transitions(records, raw, model, joined)

    at_zero = first & (raw.exit == 0)
    exit = np.where(at_zero, INSTANT, raw.exit)
    entry = np.where(first, raw.entry, np.roll(exit, 1))
    records.report(
        ~at_zero & ~later(exit, entry),
        raw.roles[1],
        "follow-up begins and ends at {}, so the subject is never at risk",
        entry,
        at=raw.record,
    )
    raw.mark("event_at_time_zero", at_zero & (raw.target != CENSORED), exit)
    raw.mark("censored_at_time_zero", at_zero & (raw.target == CENSORED), exit)
    return model, replace(raw, entry=entry, exit=exit)


def _without(raw: RawSojourns, faulty: Bools) -> RawSojourns:
    """Drop whole subjects, since what is left of a history would show faults of its own."""
    return raw.take(~np.isin(raw.patient, raw.patient[faulty])) if faulty.any() else raw


def _sort(raw: RawSojourns) -> RawSojourns:
    # By midpoint, a sojourn of no length falls between its neighbours even with rounding.
    keys: list[np.ndarray] = [raw.entry / 2 + raw.exit / 2, raw.patient]
    if raw.model and raw.model.is_illness_death:
        order = [*raw.model.states, *raw.states]
    else:
        order = graph_order(raw.states, raw.pairs(), {})
    rank = np.array([order.index(state) for state in raw.states], np.int64)
    return raw.take(np.lexsort([raw.target != CENSORED, rank[raw.source], *keys]))


def _check_chains(records: SubjectRows, raw: RawSojourns) -> Bools:
    """Each sojourn must begin when and where the one before it ends."""
    follows = ~raw.first
    ended = np.roll(raw.exit, 1)
    reached = np.roll(np.where(raw.target == CENSORED, raw.source, raw.target), 1)
    overlaps = follows & later(ended, raw.entry)
    leaves_gap = follows & later(raw.entry, ended)
    jumps = follows & (raw.source != reached) & ~overlaps
    faulty = overlaps | leaves_gap | jumps
    if faulty.any():
        state, entry, _ = raw.roles
        before, at = np.roll(records["id"].rows[raw.record], 1), raw.record
        message = "begins at {} and overlaps the sojourn in row {}, which ends at {}"
        records.report(overlaps, entry, message, raw.entry, before, ended, at=at)
        message = "begins at {}, disconnected from the sojourn in row {}, which ends at {}"
        records.report(leaves_gap, entry, message, raw.entry, before, ended, at=at)
        message = "begins in '{}', disconnected from the sojourn in row {}, which ends in '{}'"
        names = raw.names(raw.source), raw.names(reached)
        records.report(jumps, state, message, names[0], before, names[1], at=at)
    inexact = tied(raw.entry, raw.exit) & (raw.entry != raw.exit)
    raw.mark("rounding_tie", inexact | (follows & ~faulty & (ended != raw.entry)), raw.entry)
    return faulty


def _join(raw: RawSojourns) -> tuple[RawSojourns, Bools]:
    """Merge sojourns of no length, and split ones, into the one before. Says which skip a state."""
    empty = tied(raw.entry, raw.exit)
    raw = raw.take(raw.first | ~empty | (raw.target != CENSORED))
    empty, follows = tied(raw.entry, raw.exit), ~raw.first
    resumes = follows & (np.roll(raw.target, 1) == CENSORED)
    passes_through = follows & empty & ~resumes
    raw.mark("split_sojourn", resumes, raw.entry)
    raw.mark(raw.tie_kind, passes_through, raw.exit)
    begins = ~(resumes | passes_through)
    ends = np.roll(begins, -1)
    joined = replace(raw.take(begins), target=raw.target[ends], exit=raw.exit[ends])
    return joined, passes_through[ends]


def _infer(records: SubjectRows, raw: RawSojourns) -> Model:
    """The model with just the states and transitions that the data show."""
    counts = np.bincount(raw.source[raw.first], minlength=len(raw.states))
    starts = dict(zip(raw.states, counts.tolist(), strict=True))
    pairs = {(one, other) for one, other in raw.pairs() | raw.possible if one != other}
    order = graph_order(raw.states, pairs, starts)
    if len(order) < 2:
        message = "the data show fewer than two states; give the states with `model`"
        raise DataError(message, records.problems)
    ranked = sorted(pairs, key=lambda pair: (order.index(pair[0]), order.index(pair[1])))
    return Model(states=tuple(order), transitions=tuple(ranked))


def _check_transitions(records: SubjectRows, raw: RawSojourns, model: Model, joined: Bools) -> None:
    size = len(raw.states)
    allowed = np.ones((size, size + 1), bool)
    for source, one in enumerate(raw.states):
        for target, other in enumerate(raw.states):
            allowed[source, target] = (one, other) in model.transitions
        # In an inferred graph, a state that nobody has left yet need not be absorbing.
        allowed[source, CENSORED] = raw.model is None or one not in model.absorbing
    wrong = ~allowed[raw.source, raw.target]
    if not wrong.any():
        return
    state, _, target_role = raw.roles
    names = raw.names(raw.source), raw.names(raw.target)
    censored, loops = raw.target == CENSORED, raw.source == raw.target
    for where, role, message in (
        (censored, state, "follow-up goes on in '{}', which is absorbing"),
        (joined, target_role, "two events at one time make {}->{}, which is not in the model"),
        (loops & ~joined, target_role, "{}->{} leads nowhere; leave `to` empty when censored"),
        (~(censored | loops | joined), target_role, "the transition {}->{} is not in the model"),
    ):
        records.report(wrong & where, role, message, *names, at=raw.record)
