"""Gaps, where PFS is censored before OS follow-up ends: changing their treatment.

A censored history is the event-free one, cut short where its gap begins. So event-free patients
need only those times, and censored ones keep the whole histories in `Patients._uncensored`.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.patients import CENSORED, Irregular, Patients, count_gaps, sojourn_columns
from msadapt.data.states import in_listed_order, irregular_under_model
from msadapt.data.units import as_stated, later
from msadapt.errors import DataError, Problem
from msadapt.model.time import INSTANT

Treatment = Literal["censor", "event_free"]

_NOBODY = Irregular(np.empty(0, np.int64), np.empty(0))


def with_pfs_gap(patients: Patients, treatment: Treatment) -> Patients:
    """The patients as reading with this `pfs_gap` gives them, on the model that they have.

    A `DataError` if what follows a censored gap does not fit that model, as in the states form.
    """
    stated = replace(patients._origin, pfs_gap=treatment)
    return replace(_treated(patients, treatment), _origin=stated)


def with_default_gaps(patients: Patients, *, first_format: bool) -> Patients:
    """Treat gaps for which nobody stated `pfs_gap`. Records of format 1 have their own default."""
    if not unstated_gaps(patients):
        return patients
    if not first_format:
        return _treated(patients, "event_free")
    if lost := deaths_after_gaps(patients):
        raise DataError(
            "this trial began with gaps censored by default, which would lose these events; set "
            'data.pfs_gap = "censor" to end follow-up at the earlier time, or '
            'data.pfs_gap = "event_free" to assume that nothing happened in between:',
            lost,
        )
    return _treated(patients, "censor")


def unstated_gaps(patients: Patients) -> int:
    """How many patients have a gap while nobody stated `pfs_gap`."""
    return 0 if patients._origin.pfs_gap else count_gaps(patients)


def with_whole_follow_up(patients: Patients) -> Patients:
    """Return the patients with no death lost to a gap, as OS needs them."""
    is_cut_short = "pfs_gap_censored" in patients.irregular
    return with_pfs_gap(patients, "event_free") if is_cut_short else patients


def deaths_after_gaps(patients: Patients) -> list[Problem]:
    """The deaths that censoring loses, under either treatment; in the states form, any event."""
    censored = _treated(patients, "censor")
    gaps, lost = _found(censored, "pfs_gap_censored"), _found(censored, "event_after_pfs_gap")
    began = as_stated(gaps.time[np.searchsorted(gaps.patient, lost.patient)])
    message = "PFS is censored at {:.12g}, before the death at {:.12g}"
    if patients._origin.form == "states":
        message = "follow-up for one state ends at {:.12g}, before the event at {:.12g}"
    return list(map(Problem, map(message.format, began, lost.time), patients.ids[lost.patient]))


def _found(patients: Patients, kind: str) -> Irregular:
    return patients._irregular.get(kind, _NOBODY)


def _treated(patients: Patients, treatment: Treatment) -> Patients:
    other = "pfs_gap_event_free" if treatment == "censor" else "pfs_gap_censored"
    who = _found(patients, other).patient
    if not len(who):
        return patients
    if treatment == "censor":
        bare = replace(patients, enrolled=None, _arms=None, _strata=None)
        whole = bare._select(np.bincount(who, minlength=len(patients)) > 0)
        return replace(_spliced(patients, who, _cut_short(whole)), _uncensored=whole)
    if patients._uncensored is None:
        raise DataError(
            "what follows some gaps does not fit the model, so they can only be censored; "
            'read the file with pfs_gap = "event_free" to see why'
        )
    return replace(_spliced(patients, who, patients._uncensored), _uncensored=None)


def _cut_short(whole: Patients) -> Patients:
    """Patients who all have a gap, censored where it begins."""
    found = dict(whole._irregular)
    gaps = found["pfs_gap_censored"] = found.pop("pfs_gap_event_free")
    found = {
        kind: one.take(~later(one.time, gaps.time[one.patient])) for kind, one in found.items()
    }
    rows = sojourn_columns(whole)
    end = gaps.time[rows.patient]
    beyond = later(rows.exit, end)
    holds_gap = beyond & ~later(rows.entry, end)
    lost = holds_gap & (rows.transition != CENSORED)
    found["event_after_pfs_gap"] = Irregular(rows.patient, rows.exit).take(lost)
    at_zero = holds_gap & rows.first & (end <= INSTANT)
    found["censored_at_time_zero"] = Irregular(rows.patient, end).take(at_zero)
    keep = ~beyond | later(end, rows.entry)
    censored = replace(
        whole,
        _patient=rows.patient[keep],
        _state=rows.state[keep],
        _transition=np.where(beyond, CENSORED, rows.transition)[keep],
        _entry=rows.entry[keep],
        _exit=np.where(beyond, end, rows.exit)[keep],
        _irregular=found,
    )
    return replace(censored, _irregular=irregular_under_model(censored))


def _spliced(patients: Patients, who: Ints, part: Patients) -> Patients:
    """The patients, with the histories of `part` in place of those of `who`."""
    stays = np.bincount(who, minlength=len(patients)) == 0

    def merged(old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> list[np.ndarray]:
        kept, new = stays[old[0]], (who[new[0]], *new[1:])
        at = np.searchsorted(old[0][kept], new[0])
        return [np.insert(ours[kept], at, theirs) for ours, theirs in zip(old, new, strict=True)]

    patient, state, transition, entry, exit = merged(*map(sojourn_columns, (patients, part)))
    found = {
        kind: Irregular(*merged(_found(patients, kind), _found(part, kind)))
        for kind in {**patients._irregular, **part._irregular}
    }
    return replace(
        patients,
        _patient=patient,
        _state=state,
        _transition=transition,
        _entry=entry,
        _exit=exit,
        _irregular=in_listed_order(found),
    )


def as_delivered(patients: Patients) -> Patients:
    """Return the patients with PFS as its records have it, unless `pfs_gap` says otherwise."""
    return with_pfs_gap(patients, "censor") if unstated_gaps(patients) else patients
