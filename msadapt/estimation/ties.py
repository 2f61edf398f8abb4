"""Sojourns on a clock of whole numbers, where tied times are exactly equal."""

from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.data.patients import CENSORED, SojournColumns
from msadapt.data.sojourns import Sojourns
from msadapt.model.time import just_after


class Ranked(NamedTuple):
    """Row r is at risk at the event times `times[entry[r]:exit[r]]`; its event is at the last."""

    times: Floats
    entry: Ints
    exit: Ints


def count_up_to(times: Floats | Ints, limits: Floats | Ints) -> Ints:
    """How many of the sorted `times` are at or before each limit."""
    # Searching in order is several times quicker once the times outgrow the processor's cache.
    order, counts = np.argsort(limits), np.empty(len(limits), np.int64)
    counts[order] = np.searchsorted(times, limits[order], side="right")
    return counts


def rank_times(sojourns: SojournColumns | Sojourns) -> Ranked:
    """Replace each time by the number of distinct event times up to it."""
    is_event = sojourns.transition != CENSORED
    times = np.unique(sojourns.exit[is_event])
    tied = just_after(1.0)
    # A run of tied times is measured from its first, as the estimators do.
    for i in np.flatnonzero(times[1:] <= times[:-1] * tied):
        if times[i + 1] <= times[i] * tied:
            times[i + 1] = times[i]
    times = np.unique(times)
    entry, exit = (count_up_to(times, edge * tied) for edge in (sojourns.entry, sojourns.exit))
    # A stay shorter than the tolerance is still at risk of the event that ends it.
    return Ranked(times, np.minimum(entry, exit - is_event), exit)
