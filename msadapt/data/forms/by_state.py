"""The states form: one row a subject, with a time and a status for each state to be reached."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.forms.endpoints import one_record_each
from msadapt.data.forms.histories import RawSojourns, check_histories
from msadapt.data.parse.events import event_flags
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.parse.times import Clock
from msadapt.data.patients import CENSORED, Irregular
from msadapt.data.states import graph_order, limit_states, match_states, transitions_made
from msadapt.data.units import later, tied
from msadapt.data.vocabulary import ANY_EVENT, DEATH, PROGRESSION, meaning
from msadapt.errors import DataError, suggest
from msadapt.model.graph import Model


def by_state_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """Follow each subject from the initial state through the states reached, in order of time."""
    listed, default = records.states, Model()
    if model is None and set(match_states(listed, default)) == set(default.states[1:]):
        model = default
    states = _states(listed, model)
    roles = [f"{state} time" for state in listed]
    times = np.column_stack([clock.times(role) for role in roles])
    status = np.column_stack(
        [event_flags(records, f"{state} status", _words(state)) for state in listed]
    )
    at = one_record_each(records)
    at = at[~np.isnan(times + status).any(axis=1)]
    at = at[np.bincount(records.subject)[records.subject[at]] == 1]
    times, reached = times[at], status[at] == 1

    pairs = set(model.transitions) if model else _observed_pairs(states, times, reached)
    censor = records.options.pfs_gap == "censor"
    raw = _follow(records, states, model, pairs, at, times, reached, censor=censor)
    if not censor or not len(gaps := raw.irregular["pfs_gap_censored"].patient):
        return raw
    # What follows a censored gap need not fit the model, so its faults are not the file's.
    trial, rows = records.apart(), np.isin(records.subject[at], gaps)
    whole = _follow(trial, states, model, pairs, at[rows], times[rows], reached[rows], censor=False)
    _, whole = check_histories(trial, replace(whole, possible=frozenset(pairs)))
    return raw if trial.faulty.any() else replace(raw, uncensored=whole)


def _words(state: str) -> dict[str, float]:
    """Those that say whether this state was reached."""
    return {"death": DEATH, "progression": PROGRESSION}.get(meaning(state) or "", ANY_EVENT)


def _follow(
    records: SubjectRows,
    states: tuple[str, ...],
    model: Model | None,
    pairs: set[tuple[str, str]],
    at: Ints,
    times: Floats,
    reached: Bools,
    *,
    censor: bool,
) -> RawSojourns:
    """The sojourns of the records `at`, up to their first gap or through all."""
    path, ends = _paths(times, reached, graph_order(states, pairs, {}), states)
    leads_to = np.array([[(one, other) in pairs for other in states[1:]] for one in states])
    patient, last_seen = records.subject[at], times.max(axis=1, initial=0)

    parts = []
    gap_at, lost_at = np.full((2, len(at)), np.nan)
    source, entry = np.zeros(len(at), np.int64), np.zeros(len(at))
    active = np.ones(len(at), bool)
    for target, end in zip(path.T, ends.T, strict=True):
        moves = target != CENSORED
        if model is not None:
            active &= moves | leads_to[source].any(axis=1)
        else:
            unordered = active & moves & (source > 0) & tied(entry, end)
            unordered &= ~leads_to[source, np.maximum(target - 1, 0)]
            message = "two states are reached at {}, in an unknown order; give the `model`"
            records.report(unordered, f"{records.states[0]} time", message, entry, at=at)
        exit = np.where(moves, end, last_seen)
        # The subject is followed only while every way out of the current state is watched.
        watched = np.where(leads_to[source] & ~reached, times, last_seen[:, None]).min(axis=1)
        watched = np.maximum(watched, entry)
        gap = active & later(exit, watched)
        gap_at = np.where(gap & np.isnan(gap_at), watched, gap_at)
        if censor:
            lost_at = np.where(gap & moves, exit, lost_at)
            exit, target = np.where(gap, watched, exit), np.where(gap, CENSORED, target)
        parts.append([values[active] for values in (at, patient, source, target, entry, exit)])
        active &= target != CENSORED
        source, entry = np.maximum(target, 0), exit

    gap_kind = "pfs_gap_censored" if censor else "pfs_gap_event_free"
    irregular = {
        kind: Irregular(patient[~np.isnan(when)], when[~np.isnan(when)])
        for kind, when in ((gap_kind, gap_at), ("event_after_pfs_gap", lost_at))
    }
    at, patient, source, target, entry, exit = map(np.concatenate, zip(*parts, strict=True))
    blamed = ("id", "id", "id")
    return RawSojourns(
        states, model, at, patient, source, target, entry, exit, blamed, irregular=irregular
    )


def _states(listed: Sequence[str], model: Model | None) -> tuple[str, ...]:
    """The initial state, then those with columns."""
    initial = (model or Model()).states[0]
    names = match_states(listed, model) if model else list(listed)
    limit_states([initial, *names])
    if initial in names or len(set(names)) < len(names):
        raise DataError(
            f"give one pair of columns for each state but the initial '{initial}'; "
            "repeated visits to a state need the long form"
        )
    if model and (unknown := [name for name in names if name not in model.states]):
        hint = suggest(unknown[0], model.states)
        raise DataError(f"state_columns names '{unknown[0]}', which is not in the model; {hint}")
    if model and (lacking := [state for state in model.states[1:] if state not in names]):
        raise DataError(
            f"no time and status column was found for {', '.join(lacking)}; "
            "name them with the option `state_columns`"
        )
    return (initial, *names)


def _paths(
    times: Floats, reached: Bools, ranking: Sequence[str], states: Sequence[str]
) -> tuple[Ints, Floats]:
    """For each subject, the states reached in order and then CENSORED; and their times."""
    when = np.where(reached, times, np.nan)
    order = np.argsort(when, axis=1)
    when = np.take_along_axis(when, order, axis=1)
    for step in range(1, when.shape[1]):
        before = when[:, step - 1]
        when[:, step] = np.where(tied(when[:, step], before), before, when[:, step])
    rank = np.array([ranking.index(state) for state in states[1:]])
    order = np.take_along_axis(order, np.lexsort((rank[order], when), axis=1), axis=1)
    path = np.where(np.isnan(when), CENSORED, order + 1)
    padding = ((0, 0), (0, 1))
    return np.pad(path, padding, constant_values=CENSORED), np.pad(when, padding, mode="edge")


def _observed_pairs(states: Sequence[str], times: Floats, reached: Bools) -> set[tuple[str, str]]:
    """The transitions made by subjects who reach no two states at one time."""
    path, ends = _paths(times, reached, states, states)
    path = path[~(ends[:, 1:-1] == ends[:, :-2]).any(axis=1)]
    return transitions_made(states, np.pad(path, ((0, 0), (1, 0)))[:, :-1], path)
