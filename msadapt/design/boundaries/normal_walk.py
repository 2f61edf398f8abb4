"""Crossing probabilities of a random walk with normal steps."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries.numerics import REACH, density, finite, in_chunks, legendre, mass

# The far upper tail decides the critical values of stages that spend next to nothing.
_UPPER_REACH = 8.5
_NODES_PER_STEP = 0.95


def exits(steps: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """The probability, shape (B,), of first leaving upwards at each stage in turn.

    Parameters
    ----------
    steps
        Shape (m,): the standard deviations of the steps. The walk starts at 0 and has no drift.
    lower, upper
        Shapes (B, m − 1) and (B, m): the walk goes on while lower ≤ position < upper.
    """
    lower, upper = finite(lower), finite(upper)
    spreads = np.sqrt(np.cumsum(steps**2))
    yield ndtr(-upper[:, 0] / steps[0])
    position = probability = np.empty(0)
    for stage, count in enumerate(_node_counts(steps)):
        spread, step = spreads[stage], steps[stage]
        nodes, weights = legendre(count)
        start = np.maximum(lower[:, [stage]], -REACH * spread)
        width = np.maximum(np.minimum(upper[:, [stage]], _UPPER_REACH * spread) - start, 0.0)
        previous, position = position, start + width * nodes
        if stage >= 2:
            kernel = density((position[:, :, None] - previous[:, None, :]) / step)
            height = np.einsum("bij,bj->bi", kernel, probability) / step
        else:
            height = density(position / spread) / spread
        if stage == 1:
            # Given the second position the first is normal, which saves an integral.
            mean, deviation = position * (steps[0] / spread) ** 2, steps[0] * step / spread
            height *= mass((lower[:, :1] - mean) / deviation, (upper[:, :1] - mean) / deviation)
        probability = height * width * weights
        leaving = ndtr((position - upper[:, [stage + 1]]) / steps[stage + 1])
        yield (probability * leaving).sum(axis=1)


def crossing(steps: Floats, lower: Floats, upper: Floats) -> Floats:
    """The sum of `exits`, shape (B,), in bounded memory."""

    def total(lower: Floats, upper: Floats) -> Floats:
        return np.sum(list(exits(steps, lower, upper)), axis=0)

    count = max(_node_counts(steps))
    return in_chunks(total, lower, upper, row_size=count**2 if len(steps) > 3 else count)


def _node_counts(steps: Floats) -> list[int]:
    """Enough nodes at each interim to resolve the step that leads there and the one that leaves."""
    spreads = np.sqrt(np.cumsum(steps**2))[:-1]
    scales = np.hypot(spreads / steps[:-1], spreads / steps[1:])
    return [8 + math.ceil(_NODES_PER_STEP * (REACH + _UPPER_REACH) * scale) for scale in scales]
