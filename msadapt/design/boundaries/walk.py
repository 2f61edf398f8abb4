"""The recursion behind group sequential probabilities: a normal random walk between bounds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    legendre,
    mass,
    z_of_surprise,
)

# The far upper tail decides the critical values of stages that spend next to nothing.
_UPPER_REACH = 8.5
_NODES_PER_STEP = 0.95
# Below this the quadrature cannot resolve a stage's level, and the nominal level is used.
_NEGLIGIBLE_LEVEL = 1e-12
_LOWEST_BOUND = -10.0
# Newton's error is about the square of its last step.
_LAST_STEP = 1e-7
_MAX_ITERATIONS = 60


class Walk:
    """B walks from 0 without drift, taken look by look. Bounds have shape (B,).

    Parameters
    ----------
    steps
        Shape (m,) or (B, m): the standard deviations of the steps.

    Attributes
    ----------
    look
        How many looks have been passed.
    position, probability
        Shape (B, nodes): a quadrature rule at the last look passed, over the paths that go on.
    """

    def __init__(self, steps: Floats) -> None:
        self._steps = np.atleast_2d(steps)
        self._spreads = np.sqrt(np.cumsum(self._steps**2, axis=1))
        self._counts = node_counts(self._steps)
        self.look = 0
        self.position, self.probability = np.zeros((1, 1)), np.ones((1, 1))

    @property
    def spread(self) -> Floats:
        """The standard deviation of the position at the coming look: a bound over its z."""
        return self._spreads[:, self.look]

    def above(self, bound: Floats) -> Floats:
        """The probability of reaching the coming look, and being at or above `bound` there."""
        gap = (self.position - finite(bound)[:, None]) / self._steps[:, [self.look]]
        return (self.probability * ndtr(gap)).sum(axis=1)

    def go_on(self, lower: Floats, upper: Floats) -> None:
        """Pass the coming look, keeping the paths with lower ≤ position < upper."""
        look, lower, upper = self.look, finite(lower)[:, None], finite(upper)[:, None]
        spread, step = self._spreads[:, [look]], self._steps[:, [look]]
        nodes, weights = legendre(self._counts[look])
        start = np.maximum(lower, -REACH * spread)
        width = np.maximum(np.minimum(upper, _UPPER_REACH * spread) - start, 0.0)
        position = start + width * nodes
        if look >= 2:
            kernel = density((position[:, :, None] - self.position[:, None, :]) / step[:, :, None])
            height = np.einsum("bij,bj->bi", kernel, self.probability) / step
        else:
            height = density(position / spread) / spread
        if look == 0:
            self._first_bounds = lower, upper
        elif look == 1:
            # Given the second position the first is normal, which saves an integral.
            first, (low, high) = self._steps[:, :1], self._first_bounds
            mean, deviation = position * (first / spread) ** 2, first * step / spread
            height = height * mass((low - mean) / deviation, (high - mean) / deviation)
        self.look, self.position, self.probability = look + 1, position, height * width * weights

    def z_spending(self, log_level: Floats) -> Floats:
        """The z at which `above` is exp(`log_level`); -inf where too few paths go on."""
        z, level = z_of_surprise(-log_level), np.exp(log_level)
        if self.look == 0:
            return z
        z[(level > 0) & (self.probability.sum(axis=1) <= level)] = -np.inf
        rows = np.flatnonzero(np.isfinite(z) & (level >= _NEGLIGIBLE_LEVEL))
        step = self._steps[:, [self.look]]
        scaled, slope = self.position / step, np.broadcast_to(self.spread / step[:, 0], z.shape)
        low, high = np.full(len(rows), _LOWEST_BOUND), z[rows] + 1
        # The tail is log-concave, so Newton's steps on its logarithm fall from the nominal z
        # to the root. Bisection takes over where the tail underflows.
        for _ in range(_MAX_ITERATIONS):
            if not len(rows):
                break
            now, probability = z[rows], self.probability[rows]
            gap = scaled[rows] - (now * slope[rows])[:, None]
            tail = np.einsum("bi,bi->b", probability, ndtr(gap))
            height = np.einsum("bi,bi->b", probability, density(gap)) * slope[rows]
            with np.errstate(all="ignore"):
                excess = np.log(tail) - log_level[rows]
                newton = now + excess * tail / height
            low, high = np.where(excess > 0, now, low), np.where(excess > 0, high, now)
            usable = (low <= newton) & (newton <= high)
            z[rows] = np.where(usable, newton, (low + high) / 2)
            unsettled = ~usable | (abs(newton - now) > _LAST_STEP)
            rows, low, high = rows[unsettled], low[unsettled], high[unsettled]
        return z


def exits(steps: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """The probability, shape (B,), that a `Walk` first leaves upwards at each look.

    `lower` and `upper` have shapes (B, m − 1) and (B, m).
    """
    walk = Walk(steps)
    for look in range(upper.shape[1]):
        if look:
            walk.go_on(lower[:, look - 1], upper[:, look - 1])
        yield walk.above(upper[:, look])


def steps_of(information: Sequence[float] | Floats) -> Floats:
    """The standard deviations of the steps, from cumulative information along the last axis."""
    return np.sqrt(np.diff(information, prepend=0.0))


def sharpness(steps: Floats) -> Floats:
    """Each interim's spread over the step that leads there and the one that leaves."""
    spreads = np.sqrt(np.cumsum(steps**2, axis=-1))[..., :-1]
    return np.hypot(spreads / steps[..., :-1], spreads / steps[..., 1:])


def node_counts(steps: Floats) -> list[int]:
    """Enough nodes at each interim for the sharpest of the walks."""
    scales = sharpness(np.atleast_2d(steps)).max(axis=0)
    return [8 + math.ceil(_NODES_PER_STEP * (REACH + _UPPER_REACH) * scale) for scale in scales]


def row_size(steps: Floats) -> int:
    """How many values one walk works on at a time."""
    count = max(node_counts(steps), default=1)
    return count**2 if steps.shape[-1] > 3 else count
