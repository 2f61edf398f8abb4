"""The colon trial in each form, and ways to state and compare small data sets."""

import io

import numpy as np
import pandas as pd
import pytest

from msadapt.data.patients import CENSORED
from msadapt.data.read import read
from msadapt.errors import DataError

START = pd.Timestamp("2015-03-01")
WIDE = "id,pfs_time,pfs_event,os_time,os_event"
LONG = "id,from,to,entry,exit"


def table(header, *rows):
    """A frame of text from comma-separated rows."""
    return pd.read_csv(io.StringIO("\n".join([header, *rows])), dtype=str, keep_default_na=False)


def histories(patients):
    """Each sojourn as (id, from, to, entry, exit)."""
    model = patients.model
    columns = (patients._patient, patients._state, patients._transition)
    return [
        (
            patients.ids[who],
            model.states[state],
            None if move == CENSORED else model.transitions[move][1],
            entry,
            exit,
        )
        for who, state, move, entry, exit in zip(
            *columns, patients._entry, patients._exit, strict=True
        )
    ]


def content(patients):
    """All that an analysis uses."""
    labels = [
        found and [found.names[code] for code in found.codes]
        for found in (patients._arms, patients._strata)
    ]
    enrolled = None if patients.enrolled is None else patients.enrolled.tolist()
    return patients.model, histories(patients), labels, enrolled


def refusal(source, **options):
    """The error that reading gives."""
    with pytest.raises(DataError) as caught:
        read(source, **options)
    return caught.value


def places(error):
    return [(problem.subject, problem.row, problem.column) for problem in error.problems]


def on_calendar(days):
    return START + pd.to_timedelta(days, unit="D")


def as_long(wide):
    direct = (wide.pfs_time == wide.os_time) & (wide.os_event == 1)
    reached = np.where(direct, "dead", np.where(wide.pfs_event == 1, "progressed", None))
    first = wide.assign(source="event_free", to=reached, entry=0, exit=wide.pfs_time)
    second = wide.assign(
        source="progressed",
        to=np.where(wide.os_event == 1, "dead", None),
        entry=wide.pfs_time,
        exit=wide.os_time,
    )[wide.pfs_time < wide.os_time]
    both = pd.concat([first, second], ignore_index=True).rename(columns={"source": "from"})
    return both[["id", "from", "to", "entry", "exit", "arm", "enrolled"]]


def as_mstate(wide):
    long = as_long(wide)
    ways = pd.DataFrame(
        {
            "from": ["event_free", "event_free", "progressed"],
            "way": ["progressed", "dead", "dead"],
            "trans": [1, 2, 3],
        }
    )
    rows = long.merge(ways)
    number = {"event_free": 1, "progressed": 2, "dead": 3}
    rows["status"] = (rows.to == rows.way).astype(int)
    rows["from"], rows["to"] = rows["from"].map(number), rows.pop("way").map(number)
    return rows.rename(columns={"entry": "Tstart", "exit": "Tstop"})


def as_adtte(wide):
    def parameter(code, time, event):
        return pd.DataFrame(
            {
                "USUBJID": wide.id,
                "TRT01P": wide.arm,
                "PARAMCD": code,
                "AVAL": time,
                "CNSR": 1 - event,
                "STARTDT": on_calendar(wide.enrolled).dt.date,
                "ADT": on_calendar(wide.enrolled + time - 1).dt.date,
            }
        )

    pfs = parameter("PFS", wide.pfs_time, wide.pfs_event)
    return pd.concat([pfs, parameter("OS", wide.os_time, wide.os_event)], ignore_index=True)


def _progressed(wide):
    return (wide.pfs_event == 1) & ((wide.pfs_time < wide.os_time) | (wide.os_event == 0))


def as_dates(wide):
    end = on_calendar(wide.enrolled + wide.os_time)
    return wide[["id", "arm"]].assign(
        randomisation_date=on_calendar(wide.enrolled),
        progression_date=on_calendar(wide.enrolled + wide.pfs_time).where(_progressed(wide)),
        death_date=end.where(wide.os_event == 1),
        last_contact_date=end,
    )


def as_states(wide):
    return wide[["id", "arm", "enrolled"]].assign(
        progressed_time=wide.pfs_time,
        progressed_status=_progressed(wide).astype(int),
        dead_time=wide.os_time,
        dead_status=wide.os_event,
    )


FORMS = {
    "wide": pd.DataFrame.copy,
    "long": as_long,
    "mstate": as_mstate,
    "adtte": as_adtte,
    "dates": as_dates,
    "states": as_states,
}
