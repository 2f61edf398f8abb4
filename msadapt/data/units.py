"""Conversion between units of time, and ties within a patient."""

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.model.time import DAYS_PER_UNIT, INSTANT, TOLERANCE

_LIFETIME_YEARS = 120


def convert(times: Floats, unit: str | None, to: str | None) -> Floats:
    """The times in another unit. Without both units they stay as they are."""
    if unit is None or to is None or unit == to:
        return times
    with np.errstate(over="ignore"):
        return times * DAYS_PER_UNIT[unit] / DAYS_PER_UNIT[to]


def whole_days(times: Floats, unit: str | None) -> Floats:
    """Times that came from dates, exactly as the days they were."""
    return np.rint(convert(times, unit, "days"))


def as_stated(times: Floats) -> Floats:
    """The times with 0 in place of `INSTANT`, as a file states them."""
    return np.where(times <= INSTANT, 0.0, times)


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


def too_long(follow_up: Floats, assumed: str | None) -> str | None:
    """Why plain numbers cannot be in the unit that was assumed for them, if they cannot."""
    longest = float(follow_up.max(initial=0))
    if assumed is None or longest <= _LIFETIME_YEARS * 365.25 / DAYS_PER_UNIT[assumed]:
        return None
    return (
        f"the times were taken to be in {assumed}, but a follow-up of {longest:g} {assumed} is "
        f"over {_LIFETIME_YEARS} years; name the file's unit with the option `unit`"
    )
