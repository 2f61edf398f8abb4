"""The forms that give PFS and OS: wide and dates, and the rules that ADTTE shares with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.forms.histories import RawSojourns
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.parse.times import Clock
from msadapt.data.patients import CENSORED, Irregular
from msadapt.data.units import later
from msadapt.errors import DataError
from msadapt.model.graph import Model

_EVENT_FREE, _PROGRESSED, _DEAD = range(3)


class Endpoint(NamedTuple):
    """A time and an event flag for each subject, NaN where faulty."""

    time: Floats
    event: Floats


def one_record_each(records: SubjectRows) -> Ints:
    """Refuse repeated ids, and give the positions of all records."""
    every = np.arange(len(records))
    records.refuse_repeats(every, "id", "duplicate id, first seen in row {}")
    return every


def wide_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """One row a subject, with a time and an event flag for PFS and for OS."""
    pfs = Endpoint(clock.times("pfs_time"), records.flags("pfs_event"))
    os = Endpoint(clock.times("os_time"), records.flags("os_event"))
    return endpoint_sojourns(records, one_record_each(records), pfs, os, "pfs_time", model)


def dates_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """One row a subject, with the dates of progression, death and last contact."""
    progression = clock.times("progression_date", optional=True)
    death = clock.times("death_date", optional=True)
    contact = clock.times("last_contact_date", optional=True)
    progressed, died = ~records["progression_date"].missing, ~records["death_date"].missing
    unknown = ~died & records["last_contact_date"].missing
    records.report(unknown, "last_contact_date", "is missing, and there is no date of death")
    text = records["last_contact_date"].text
    records.report(contact > death, "last_contact_date", "'{}' is after the date of death", text)

    end = np.where(died, death, contact)
    event_free_until = end
    if "last_assessment_date" in records:
        role, needed = "last_assessment_date", ~progressed & ~died
        assessed = clock.times(role, optional=True)
        records.report(needed & records[role].missing, role, "is missing, and there is no event")
        message = "'{}' is after the death or last contact"
        records.report(assessed > end, role, message, records[role].text)
        event_free_until = np.where(needed, np.minimum(assessed, end), end)
    pfs = Endpoint(np.where(progressed, progression, event_free_until), progressed.astype(float))
    os = Endpoint(end, died.astype(float))
    raw = endpoint_sojourns(records, one_record_each(records), pfs, os, "progression_date", model)
    # Here progression has a date of its own: a death without one is ordinary, and a tie is real.
    del raw.irregular["death_at_pfs_censoring"]
    return replace(raw, tie_kind="simultaneous_events")


def endpoint_sojourns(
    records: SubjectRows, at: Ints, pfs: Endpoint, os: Endpoint, role: str, model: Model | None
) -> RawSojourns:
    """The illness-death sojourns of the subjects whose PFS is in the records `at`."""
    model = model or Model()
    if not model.is_illness_death:
        raise DataError(
            f"the {records.form} form gives PFS and OS, which fit only an illness-death model; "
            "for this model use the long, mstate or states form"
        )
    reversed_ = later(pfs.time, os.time)
    records.report(reversed_, role, "PFS ({}) is later than OS ({})", pfs.time, os.time, at=at)
    event, died = pfs.event == 1, os.event == 1
    gap = (pfs.event == 0) & later(os.time, pfs.time)
    patient = records.subject[at]
    sound = ~reversed_ & ~np.isnan(pfs.time + pfs.event) & ~np.isnan(os.time + os.event)
    sound &= np.bincount(patient)[patient] == 1

    def irregular(where: Bools, times: Floats) -> Irregular:
        return Irregular(patient[where & sound], times[where & sound])

    found = {"death_at_pfs_censoring": irregular(~event & ~gap & died, os.time)}
    cut_short = gap & (records.options.pfs_gap == "censor")
    found["pfs_gap_censored"] = irregular(cut_short, pfs.time)
    found["pfs_gap_event_free"] = irregular(gap & ~cut_short, pfs.time)
    found["event_after_pfs_gap"] = irregular(cut_short & died, os.time)

    # Every PFS event is first taken as a progression; a death tied with it then absorbs it.
    outcome = np.where(died & ~cut_short, _DEAD, CENSORED)
    first, second = np.flatnonzero(sound), np.flatnonzero(sound & event)
    both = np.r_[first, second]
    raw = RawSojourns(
        model.states,
        model,
        record=at[both],
        patient=patient[both],
        source=np.repeat(np.array([_EVENT_FREE, _PROGRESSED], np.int8), [len(first), len(second)]),
        target=np.r_[np.where(event, _PROGRESSED, outcome)[first], outcome[second]],
        entry=np.r_[np.zeros(len(first)), pfs.time[second]],
        exit=np.r_[np.where(event | cut_short, pfs.time, os.time)[first], os.time[second]],
        roles=(role, role, role),
        irregular=found,
        tie_kind="death_without_progression",
    )
    if not (cut := cut_short[first]).any():
        return raw
    rows, subjects = np.flatnonzero(cut), first[cut]
    whole = replace(
        raw.take(rows),
        target=np.where(died[subjects], _DEAD, CENSORED),
        exit=os.time[subjects],
        irregular={"pfs_gap_event_free": found["pfs_gap_censored"]},
    )
    return replace(raw, uncensored=whole.take(np.argsort(whole.patient)))
