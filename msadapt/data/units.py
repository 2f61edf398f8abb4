"""Conversion between units of time, and ties within a patient."""

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.model.time import DAYS_PER_UNIT, TOLERANCE


def convert(times: Floats, unit: str | None, to: str | None) -> Floats:
    """The times in another unit. Without both units they stay as they are."""
    if unit is None or to is None or unit == to:
        return times
    with np.errstate(over="ignore"):
        return times * DAYS_PER_UNIT[unit] / DAYS_PER_UNIT[to]


def tied(one: Floats, other: Floats) -> Bools:
    """Where two times, neither negative, are equal but for rounding."""
    return np.abs(one - other) <= TOLERANCE * np.maximum(one, other)


def later(one: Floats, other: Floats) -> Bools:
    """Where the first time is later than the second, by more than rounding."""
    return (one > other) & ~tied(one, other)


def conflict(found: str, wanted: str) -> str:
    """What to tell a user whose data are in another unit than the design."""
    return (
        f'the times are in {found}, but time_unit is {wanted}; set unit = "{found}" to convert them'
    )
