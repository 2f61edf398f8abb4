"""Patients by arm and stratum, for the layers that analyse them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from msadapt.arrays import Bools
from msadapt.data.patients import Labels, Patients
from msadapt.data.sojourns import Sojourns


def members(patients: Patients, arms: Collection[str], stratum: str | None = None) -> Bools:
    """Who is in one of the arms, and in the stratum. A column that the data lack excludes none."""
    keep = np.ones(len(patients), bool)
    if patients._arms is not None:
        keep &= np.any([patients._arms.matching(label) for label in arms], axis=0)
    if stratum is not None and patients._strata is not None:
        keep &= patients._strata.matching(stratum)
    return keep


def subset(patients: Patients, keep: Bools) -> Patients:
    """The patients for whom `keep` is true."""
    return patients._select(keep)


def excluded(patients: Patients) -> Mapping[str, int]:
    """How many subjects were left out on reading, by reason."""
    return patients._excluded


def first_day(patients: Patients) -> int:
    """1 where the day of enrolment counts as a day of follow-up, else 0."""
    return patients._first_day


def last_trial(
    drawn: Sojourns, arms: Sequence[str], strata: Sequence[str], time_unit: str, first_day: int
) -> Patients:
    """A batch's last trial as patients, numbered by enrolment. Each group has the labels given."""
    bounds = drawn.bounds[-1]
    rows = slice(bounds[0], bounds[-1])
    first = drawn.first[rows]
    group = np.repeat(np.arange(len(arms)), np.diff(bounds))[first]
    enrolled = drawn.enrolled[rows][first]
    numbers = np.argsort(np.argsort(enrolled)) + 1

    def labels(of_group: Sequence[str]) -> Labels:
        names, codes = np.unique(of_group, return_inverse=True)
        return Labels(tuple(names.tolist()), codes[group])

    return Patients(
        model=drawn.model,
        ids=np.array([f"P{n:0{len(str(len(numbers)))}d}" for n in numbers], object),
        _patient=np.cumsum(first) - 1,
        _state=drawn.state[rows].astype(np.int64),
        _transition=drawn.transition[rows].astype(np.int64),
        _entry=drawn.entry[rows].copy(),
        _exit=drawn.exit[rows].copy(),
        enrolled=enrolled,
        _arms=labels(arms),
        _strata=labels(strata) if strata else None,
        time_unit=time_unit,
        _first_day=first_day,
    )
