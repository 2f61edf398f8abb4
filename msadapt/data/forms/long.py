"""The forms with rows for sojourns: one each (long), or one for each way out (mstate)."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from msadapt.arrays import Bools
from msadapt.data.forms.histories import RawSojourns
from msadapt.data.parse.columns import CENSORED_WORDS
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.parse.times import Clock
from msadapt.data.parse.values import usual_spellings
from msadapt.data.patients import CENSORED, Labels
from msadapt.data.states import default_model_for, limit_states, match_states
from msadapt.errors import Problem, suggest
from msadapt.model.graph import Model


def long_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """One row a sojourn, with `to` empty when censored."""
    targets = records["to"]
    censored = targets.missing | targets.matches(CENSORED_WORDS)
    if model is not None:
        censored &= ~np.asarray(pc.is_in(targets.text, pc.cast(list(model.states), "string")))
    raw = _rows(records, clock, model, censored)
    if raw.model is None and not censored.any():
        # With no censored row at all, these are more likely its code than a state.
        for code in {"0", "c", "C", "99", "-1"} & set(raw.states):
            if not (raw.source == raw.states.index(code)).any():
                message = (
                    f"'{code}' could be a state or mean censored; leave censored cells empty, "
                    "or declare the states with `model`"
                )
                records.note(Problem(message, column=targets.name))
    return raw


def mstate_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """One row for each transition at risk in a sojourn, with status 1 for the one that is made."""
    rows = _rows(records, clock, model, np.zeros(len(records), bool))
    status = records.flags("status")
    unreadable = np.isnan(status) | np.isnan(rows.entry) | np.isnan(rows.exit)
    rows = rows.take(~np.isin(rows.patient, rows.patient[unreadable]))
    rows = rows.take(np.lexsort((rows.target, rows.source, rows.exit, rows.entry, rows.patient)))
    begins = rows.first
    for values in (rows.entry, rows.exit, rows.source):
        begins |= values != np.roll(values, 1)
    sojourn, made = np.cumsum(begins) - 1, status[rows.record] == 1

    repeated = ~begins & (rows.target == np.roll(rows.target, 1))
    records.report(
        repeated, "to", "this transition is listed twice for the sojourn", at=rows.record
    )
    several = made & (np.bincount(sojourn, made)[sojourn] > 1)
    records.report(several, "status", "the sojourn ends in several transitions", at=rows.record)
    possible = rows.pairs()
    ways_out = np.array([sum(pair[0] == state for pair in possible) for state in rows.states], int)
    records.report(
        begins & (np.bincount(sojourn)[sojourn] < ways_out[rows.source]),
        "to",
        "the sojourn lacks a row for a transition that others in '{}' are at risk of",
        rows.names(rows.source),
        at=rows.record,
    )
    target, record = np.full(begins.sum(), CENSORED), rows.record[begins]
    target[sojourn[made]], record[sojourn[made]] = rows.target[made], rows.record[made]
    return replace(rows.take(begins), target=target, record=record, possible=frozenset(possible))


def _rows(records: SubjectRows, clock: Clock, model: Model | None, censored: Bools) -> RawSojourns:
    """Each record as a sojourn."""
    labels = {"from": records.labels("from"), "to": records.labels("to", censored)}
    names = sorted({*labels["from"].names, *labels["to"].names})
    limit_states(names)
    source, target = (_recode(found, names) for found in labels.values())
    unreadable = (source < 0) | ((target < 0) & ~censored)
    entry, exit = clock.times("entry"), clock.times("exit")
    roles = ("from", "entry", "to")
    every = np.arange(len(records))
    raw = RawSojourns(
        tuple(names), model, every, records.subject, source, target, entry, exit, roles
    )

    model = model or default_model_for(names, raw.take(~unreadable).pairs())
    if model is None:
        usual = usual_spellings(Labels(raw.states, np.r_[source, target])).codes
        for role, codes, spelt in zip(labels, (source, target), np.split(usual, 2), strict=True):
            records.refuse_misspelt(role, Labels(raw.states, codes), Labels(raw.states, spelt))
            unreadable |= codes != spelt
    else:
        matched = match_states(names, model, numbered=records.form == "mstate")
        source, target = (
            _recode(Labels(tuple(matched), x), model.states) for x in (source, target)
        )
        for role, codes in zip(labels, (source, target), strict=True):
            for code, name in enumerate(labels[role].names):
                unknown = (labels[role].codes == code) & (codes < 0)
                message = "the state '{}' is not in the model; {}"
                records.report(unknown, role, message, name, suggest(name, model.states))
                unreadable |= unknown
        raw = replace(raw, states=model.states, model=model, source=source, target=target)
    if clock.dated_times and clock.first_day:
        entry = _open_on_day_zero(raw, clock)
    _refuse_split_ids(records, entry)
    return replace(raw, entry=np.where(unreadable, np.nan, entry))


def _recode(labels: Labels, states: tuple[str, ...] | list[str]) -> np.ndarray:
    positions = [states.index(name) if name in states else -1 for name in labels.names]
    return np.array([*positions, CENSORED])[labels.codes]


def _open_on_day_zero(raw: RawSojourns, clock: Clock) -> np.ndarray:
    """Where the day of enrolment counts, a history that begins on it begins at time 0."""
    day_one = clock.from_days(np.ones(1))
    on_day_one = np.flatnonzero(raw.exit == day_one)
    size = len(raw.states) + 1
    arrivals = raw.patient[on_day_one] * size + raw.target[on_day_one] % size
    arrived = np.isin(raw.patient * size + raw.source, arrivals)
    return np.where((raw.entry == day_one) & ~arrived, 0.0, raw.entry)


def _refuse_split_ids(records: SubjectRows, entry: np.ndarray) -> None:
    """An id typed in another case would make a second patient, who enters late."""
    begins_at_zero = np.bincount(records.subject, entry == 0) > 0
    if not begins_at_zero.all():
        usual = usual_spellings(Labels(tuple(records.ids), records.subject))
        split = np.isin(usual.codes, usual.codes[~begins_at_zero[records.subject]])
        codes = np.where(split, records.subject, usual.codes)
        records.refuse_misspelt("id", Labels(usual.names, codes), usual)
