"""The chance that a pooled z crosses a bound at one of the looks still to come."""

from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries.observed import crossing


class Ahead(NamedTuple):
    """These are the looks still to come. Each array has shape (batch, looks).

    Attributes
    ----------
    drift
        The mean of each look's standardised increment over the look before.
    added_events
        The events since the present look.
    growth
        The information, as a multiple of the present look's.
    """

    drift: Floats
    added_events: Floats
    growth: Floats


def chance_of_crossing(z: Floats, ahead: Ahead, lower: Floats, upper: Floats) -> Floats:
    """Return the chance that a z goes on to reach an upper bound before a lower one.

    `z` has shape (batch,). The bounds have a column for each look ahead.
    """
    # In units of the present information, the score is z now and moves as a Brownian motion.
    growth = np.maximum.accumulate(np.maximum(ahead.growth, 1 + 1e-3), axis=1)
    steps = np.diff(growth, axis=1, prepend=1.0)
    mean = z[:, None] + np.cumsum(ahead.drift * np.sqrt(steps), axis=1)
    low, high = ((bound * np.sqrt(growth) - mean) / np.sqrt(growth - 1) for bound in (lower, upper))
    return crossing(growth - 1, low[:, :-1], high)
