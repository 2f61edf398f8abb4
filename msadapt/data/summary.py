"""Patients as plain JSON, and as a table in the long form."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.units import convert
from msadapt.model.time import INSTANT

if TYPE_CHECKING:
    import pandas as pd

    from msadapt.data.patients import Labels, Patients

NOTHING_UNDERSTOOD: dict[str, Any] = {
    "form": None,
    "file": {},
    "columns": {},
    "parameters": {},
    "time_unit": None,
    "start": None,
    "first_day": 0,
    "enrolment": None,
    "follow_up": None,
    "patients": 0,
    "sojourns": 0,
    "states": [],
    "arms": {},
    "strata": {},
    "transitions": {},
    "irregular": {},
    "excluded": {},
}


def summarise(patients: Patients) -> dict[str, Any]:
    """The keys of `NOTHING_UNDERSTOOD`, filled in."""
    origin = patients._origin
    return {
        "form": origin.form,
        "file": dict(origin.saved_as),
        "columns": dict(origin.columns),
        "parameters": dict(origin.parameters),
        "time_unit": patients.time_unit,
        "start": patients.start and patients.start.isoformat(),
        "first_day": patients._first_day,
        "enrolment": _enrolment(patients),
        "follow_up": _extremes(follow_up(patients)),
        "patients": len(patients),
        "sojourns": len(patients._state),
        "states": list(patients.model.states),
        "arms": _sizes(patients._arms),
        "strata": _sizes(patients._strata),
        "transitions": patients.transition_counts,
        "irregular": patients.irregular,
        "excluded": dict(patients._excluded),
    }


def long_frame(patients: Patients) -> pd.DataFrame:
    """One row a sojourn, with the columns from which `read` restores the clocks."""
    import pandas as pd

    model, who = patients.model, patients._patient
    targets = np.array([*(target for _, target in model.transitions), None], object)
    columns: dict[str, Any] = {
        "id": patients.ids[who],
        "from": np.array(model.states, object)[patients._state],
        "to": targets[patients._transition],
        "entry": np.where(patients._entry <= INSTANT, 0.0, patients._entry),
        "exit": np.where(patients._exit <= INSTANT, 0.0, patients._exit),
    }
    for name, labels in (("arm", patients._arms), ("stratum", patients._strata)):
        if labels is not None:
            columns[name] = np.array(labels.names, object)[labels.codes[who]]
    if patients.enrolled is not None:
        columns["enrolled"] = patients.enrolled[who]
        if patients._origin.dated_enrolment:
            columns["enrolled"] = _dates(patients, patients.enrolled[who]).astype(object)
    settings = {
        "time_unit": patients.time_unit,
        "trial_start": patients.start,
        "trial_first_day": patients._first_day,
    }
    return pd.DataFrame(columns | {name: value for name, value in settings.items() if value})


def is_saved_table(names: list[str]) -> bool:
    """Whether these are the columns of `long_frame`, with its unit and nothing else."""
    optional = {"arm", "stratum", "enrolled", "trial_start", "trial_first_day"}
    required = [name for name in names if name not in optional]
    return required == ["id", "from", "to", "entry", "exit", "time_unit"]


def follow_up(patients: Patients) -> Floats:
    """The study time at which each patient's history ends."""
    ends = patients._exit[np.diff(patients._patient, append=-1) != 0]
    return np.where(ends <= INSTANT, 0.0, ends)


def _dates(patients: Patients, enrolled: Floats) -> np.ndarray:
    days = np.rint(convert(enrolled, patients.time_unit, "days"))
    return np.datetime64(patients.start) + days.astype("timedelta64[D]")


def _enrolment(patients: Patients) -> list[float] | list[str] | None:
    """The first and the last, as dates if the file has dates."""
    times = None if patients.enrolled is None else _extremes(patients.enrolled)
    if times and patients._origin.dated_enrolment:
        return [str(date) for date in _dates(patients, np.array(times))]
    return times


def _extremes(values: Floats) -> list[float] | None:
    return [float(values.min()), float(values.max())] if len(values) else None


def _sizes(labels: Labels | None) -> dict[str, int]:
    if labels is None:
        return {}
    counts = np.bincount(labels.codes, minlength=len(labels.names)).tolist()
    return {name: count for name, count in zip(labels.names, counts, strict=True) if count}
