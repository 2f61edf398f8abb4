"""From stays as a file states them to sojourns that follow on and have a length."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.patients import CENSORED, Irregular
from msadapt.data.records import Records
from msadapt.data.states import graph_order, infer_model
from msadapt.data.units import later, tied
from msadapt.errors import DataError
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT

_ARRAYS = ("record", "patient", "source", "target", "entry", "exit")


@dataclass(frozen=True)
class Stays:
    """Stays in a state, in any order and possibly of no length. A faulty one has a NaN time."""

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

    def take(self, index: Ints | Bools) -> Stays:
        """Some of the stays."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    @property
    def first(self) -> Bools:
        """Once sorted, which stays begin a patient's history."""
        return np.diff(self.patient, prepend=-1) != 0

    def names(self, states: Ints) -> np.ndarray:
        """The names of these states."""
        return np.array([*self.states, ""], object)[states]

    def pairs(self) -> set[tuple[str, str]]:
        """The transitions that occur."""
        moved, size = self.target != CENSORED, len(self.states)
        codes = np.unique(self.source[moved] * size + self.target[moved])
        return {(self.states[code // size], self.states[code % size]) for code in codes}

    def mark(self, kind: str, where: Bools, times: Floats) -> None:
        """Note an irregular record, at its first occurrence in each patient."""
        if where.any():
            patients, first = np.unique(self.patient[where], return_index=True)
            self.irregular[kind] = Irregular(patients, times[where][first])


def settle(records: Records, stays: Stays) -> tuple[Model, Stays]:
    """The model, and the sorted sojourns of all subjects whose stays are sound."""
    reversed_ = later(stays.entry, stays.exit)
    message = "{} is after the exit at {}"
    records.report(reversed_, stays.roles[1], message, stays.entry, stays.exit, at=stays.record)
    stays = _sort(_without(stays, reversed_ | np.isnan(stays.entry) | np.isnan(stays.exit)))
    stays = _without(stays, _check_chains(records, stays))
    stays, joined = _join(stays)
    first = stays.first
    model = stays.model or _infer(records, stays)
    _check_transitions(records, stays, model, joined)

    at_zero = first & (stays.exit == 0)
    exit = np.where(at_zero, INSTANT, stays.exit)
    entry = np.where(first, stays.entry, np.roll(exit, 1))
    records.report(
        ~at_zero & ~later(exit, entry),
        stays.roles[1],
        "follow-up begins and ends at {}, so the subject is never at risk",
        entry,
        at=stays.record,
    )
    stays.mark("event_at_time_zero", at_zero & (stays.target != CENSORED), exit)
    stays.mark("censored_at_time_zero", at_zero & (stays.target == CENSORED), exit)
    return model, replace(stays, entry=entry, exit=exit)


def _without(stays: Stays, faulty: Bools) -> Stays:
    """Drop whole subjects, since what is left of a history would show faults of its own."""
    return stays.take(~np.isin(stays.patient, stays.patient[faulty])) if faulty.any() else stays


def _sort(stays: Stays) -> Stays:
    # By midpoint, a stay of no length falls between its neighbours even with rounding.
    keys: list[np.ndarray] = [stays.entry / 2 + stays.exit / 2, stays.patient]
    if stays.model and stays.model.is_illness_death:
        order = [*stays.model.states, *stays.states]
    else:
        order = graph_order(stays.states, stays.pairs(), {})
    rank = np.array([order.index(state) for state in stays.states], np.int64)
    return stays.take(np.lexsort([stays.target != CENSORED, rank[stays.source], *keys]))


def _check_chains(records: Records, stays: Stays) -> Bools:
    """Each stay must begin when and where the one before it ends."""
    follows = ~stays.first
    ended = np.roll(stays.exit, 1)
    reached = np.roll(np.where(stays.target == CENSORED, stays.source, stays.target), 1)
    overlaps = follows & later(ended, stays.entry)
    leaves_gap = follows & later(stays.entry, ended)
    jumps = follows & (stays.source != reached) & ~overlaps
    faulty = overlaps | leaves_gap | jumps
    if faulty.any():
        state, entry, _ = stays.roles
        before, at = np.roll(records["id"].rows[stays.record], 1), stays.record
        message = "begins at {} and overlaps the sojourn in row {}, which ends at {}"
        records.report(overlaps, entry, message, stays.entry, before, ended, at=at)
        message = "begins at {}, disconnected from the sojourn in row {}, which ends at {}"
        records.report(leaves_gap, entry, message, stays.entry, before, ended, at=at)
        message = "begins in '{}', disconnected from the sojourn in row {}, which ends in '{}'"
        names = stays.names(stays.source), stays.names(reached)
        records.report(jumps, state, message, names[0], before, names[1], at=at)
    inexact = tied(stays.entry, stays.exit) & (stays.entry != stays.exit)
    stays.mark("rounding_tie", inexact | (follows & ~faulty & (ended != stays.entry)), stays.entry)
    return faulty


def _join(stays: Stays) -> tuple[Stays, Bools]:
    """Merge stays of no length, and split ones, into the one before. Says which skip a state."""
    empty = tied(stays.entry, stays.exit)
    stays = stays.take(stays.first | ~empty | (stays.target != CENSORED))
    empty, follows = tied(stays.entry, stays.exit), ~stays.first
    resumes = follows & (np.roll(stays.target, 1) == CENSORED)
    passes_through = follows & empty & ~resumes
    stays.mark("split_sojourn", resumes, stays.entry)
    stays.mark(stays.tie_kind, passes_through, stays.exit)
    begins = ~(resumes | passes_through)
    ends = np.roll(begins, -1)
    joined = replace(stays.take(begins), target=stays.target[ends], exit=stays.exit[ends])
    return joined, passes_through[ends]


def _infer(records: Records, stays: Stays) -> Model:
    counts = np.bincount(stays.source[stays.first], minlength=len(stays.states))
    starts = dict(zip(stays.states, counts.tolist(), strict=True))
    model = infer_model(stays.states, stays.pairs() | stays.possible, starts)
    if model is None:
        message = "the data show fewer than two states; give the states with `model`"
        raise DataError(message, records.problems)
    return model


def _check_transitions(records: Records, stays: Stays, model: Model, joined: Bools) -> None:
    size = len(stays.states)
    allowed = np.ones((size, size + 1), bool)
    for source, one in enumerate(stays.states):
        for target, other in enumerate(stays.states):
            allowed[source, target] = (one, other) in model.transitions
        # In an inferred graph, a state that nobody has left yet need not be absorbing.
        allowed[source, CENSORED] = stays.model is None or one not in model.absorbing
    wrong = ~allowed[stays.source, stays.target]
    if not wrong.any():
        return
    state, _, target_role = stays.roles
    names = stays.names(stays.source), stays.names(stays.target)
    censored, loops = stays.target == CENSORED, stays.source == stays.target
    for where, role, message in (
        (censored, state, "follow-up goes on in '{}', which is absorbing"),
        (joined, target_role, "two events at one time make {}->{}, which is not in the model"),
        (loops & ~joined, target_role, "{}->{} leads nowhere; leave `to` empty when censored"),
        (~(censored | loops | joined), target_role, "the transition {}->{} is not in the model"),
    ):
        records.report(wrong & where, role, message, *names, at=stays.record)
