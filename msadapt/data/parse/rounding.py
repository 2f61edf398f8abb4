"""Ties between a subject's times that are stored with different precision."""

from collections.abc import Mapping

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.data.files.table import SINGLE_ROUNDING, Column


def with_ties(
    columns: Mapping[str, Column], numbers: Mapping[str, Floats], subject: Ints
) -> dict[str, Floats]:
    """Replace each time by the subject's time in a finer column, if it is that one rounded."""
    lost = {role: _rounding(columns[role], numbers[role]) for role in numbers}
    tied: dict[str, Floats] = {}
    for role in sorted(numbers, key=lost.__getitem__):
        times = numbers[role]
        # The finest column comes last, and so has the last word.
        for finer in reversed([other for other in tied if lost[other] < lost[role]]):
            nearest = _nearest(numbers[role], tied[finer], subject)
            close = np.abs(nearest - numbers[role]) <= (lost[role] + lost[finer]) * nearest
            times = np.where(close, nearest, times)
        tied[role] = times
    return tied


def _rounding(column: Column, numbers: Floats) -> float:
    """Return the share of each number that may have been lost in storing the column."""
    stored = numbers[column.stored_as_number & (np.abs(numbers) < 1e30)]
    if not (stored % 1).any():  # whole days are exact, however narrow their type
        return 0.0
    # A conversion between formats widens 32 bits to 64, which leaves long fractions that fit 32.
    widened = (stored.astype(np.float32) == stored).all() and (stored * 1024 % 1).any()
    return column.rounding or (SINGLE_ROUNDING if widened else 0.0)


def _nearest(times: Floats, others: Floats, subject: Ints) -> Floats:
    """Return for each time the nearest of the same subject's others, or NaN if there is none."""
    known = ~np.isnan(others)
    # Complex numbers sort by their real part first. The ends belong to no subject.
    keys = np.r_[-2, np.sort(subject[known] + 1j * others[known]), np.inf]
    after = np.searchsorted(keys, subject + 1j * np.nan_to_num(times))
    below, above = (
        np.where(keys[at].real == subject, keys[at].imag, np.nan) for at in (after - 1, after)
    )
    return np.where(np.isnan(below) | (above - times < times - below), above, below)
