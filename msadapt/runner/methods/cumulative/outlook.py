"""The chance that a pooled z crosses a bound at one of the looks still to come."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries.observed import crossing
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.runner.evidence.statistic import increment
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Tester
from msadapt.runner.timing import Events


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


def expected_ahead(
    tester: Tester, claim: Claim, now: Timeline, later: Sequence[Timeline], expected: Expected
) -> Ahead:
    """Return some later looks of a claim as a scenario expects them, for a batch of one."""
    looks, states = (now, *later), claim.hypothesis.event
    statistics = [tester.statistics(each, expected).of(claim) for each in looks]
    rho = np.column_stack([late.nested_correlation(early) for early, late in pairwise(statistics)])
    z = np.column_stack([statistic.z for statistic in statistics])
    events = np.column_stack(
        [Events(each, expected).among(states, claim.population) for each in looks]
    )
    growth = np.cumprod(np.maximum(rho, 1e-3) ** -2, axis=1)
    return Ahead(increment(z[:, 1:], z[:, :-1], rho), events[:, 1:] - events[:, :1], growth)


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
