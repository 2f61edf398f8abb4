"""Crossing probabilities of Fisher's score, Σ w_j × (−log p_j), which only ever rises."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries.curves import surprise, z_of_surprise
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    in_chunks,
    legendre_crowded_right,
)

_NODES = 30
_TABLE_NODES = 22


def tail(weights: Sequence[float], threshold: float) -> float:
    """The null probability that the score after all these stages reaches `threshold`.

    The score is a sum of exponential waiting times, so this is a matrix exponential. The closed
    form, and scipy's route for triangular matrices, lose all accuracy where weights nearly tie.
    """
    halvings = 14
    rates = threshold / np.array(weights) / 2**halvings
    generator = np.diag(rates[:-1], 1) - np.diag(rates)
    identity = step = np.eye(len(rates))
    for order in range(10, 0, -1):
        step = identity + generator @ step / order
    return float(np.linalg.matrix_power(step, 2**halvings)[0].sum())


def crossing(
    weights: Sequence[float],
    futility: Sequence[float],
    thresholds: Floats,
    drift: Floats,
    enough: Floats | None = None,
) -> Floats:
    """The probability, shape (B,), that a score that starts at 0 reaches a stage's threshold.

    Parameters
    ----------
    weights
        Those of the m stages.
    futility
        m − 1 bounds on the stage's own z.
    thresholds, drift
        Shape (B, m): the scores that reject, and the means of the stage-wise z.
    enough
        Shape (B,): a z at the last stage that counts as crossing whatever the score.
    """

    def from_start(thresholds: Floats, drift: Floats, enough: Floats) -> Floats:
        walk = _Walk(weights, futility, finite(thresholds), drift, enough[:, None])
        return walk.prospect(0, np.zeros((len(drift), 1)))[:, 0]

    row_size = _NODES ** min(len(weights) - 1, 2)
    enough = np.full(len(drift), np.inf) if enough is None else enough
    return in_chunks(from_start, thresholds, drift, enough, row_size=row_size)


@dataclass(frozen=True)
class _Walk:
    """A backward recursion over the stages, in pieces on which the integrand is smooth."""

    weights: Sequence[float]
    futility: Sequence[float]
    thresholds: Floats
    drift: Floats
    enough: Floats

    def prospect(self, stage: int, score: Floats) -> Floats:
        """The probability of rejecting at `stage` or later, from scores of shape (B, n)."""
        weight, mean = self.weights[stage], self.drift[:, [stage]]
        threshold = self.thresholds[:, [stage]]
        critical = z_of_surprise((threshold - score) / weight)
        if stage == len(self.weights) - 1:
            return ndtr(mean - np.minimum(critical, self.enough))
        total = ndtr(mean - critical)
        nodes, node_weights = legendre_crowded_right(_NODES, 2)
        for left, right in self._pieces(stage):
            start = np.maximum(z_of_surprise((left - score) / weight), self.futility[stage])
            start = np.clip(start, mean - REACH, mean + REACH)
            end = np.clip(z_of_surprise((right - score) / weight), start, mean + REACH)
            if not (end > start).any():
                continue
            z = start[..., None] + (end - start)[..., None] * nodes
            reached = (score[..., None] + weight * surprise(z)).reshape(len(z), -1)
            later = self._prospect_on(stage + 1, left, right)(reached).reshape(z.shape)
            total += (end - start) * ((density(z - mean[..., None]) * later) @ node_weights)
        return total

    def _prospect_on(self, stage: int, left: Floats, right: Floats) -> Callable[[Floats], Floats]:
        """`prospect` for scores in one piece, interpolated where nesting would be slow."""
        if stage in (1, len(self.weights) - 1):
            return lambda score: self.prospect(stage, score)
        # Scores crowd towards the right end, where the slope can be unbounded.
        points, to_series = _chebyshev()
        width = np.maximum(right - left, 1e-300)
        series = self.prospect(stage, right - width * ((points + 1) / 2) ** 2) @ to_series

        def interpolated(score: Floats) -> Floats:
            place = 2 * np.sqrt(np.clip(right - score, 0.0, width) / width) - 1
            return chebyshev.chebval(place, series.T[..., None], tensor=False)

        return interpolated

    def _pieces(self, stage: int) -> list[tuple[Floats, Floats]]:
        """The scores that go on after `stage`, cut at the kinks of the next stage's prospect."""
        last = len(self.weights) - 1
        final = self.thresholds[:, [last]]
        kinks = np.hstack([final, final - self.weights[last] * surprise(self.enough)])
        for later in range(last - 1, stage, -1):
            own = self.thresholds[:, [later]]
            least_gain = self.weights[later] * surprise(np.array(self.futility[later]))
            kinks = np.hstack([own, own - least_gain, kinks - least_gain])
        top = np.maximum(self.thresholds[:, [stage]], 0.0)
        ends = np.sort(np.hstack([np.zeros_like(top), np.clip(kinks, 0.0, top), top]), axis=1)
        return [(ends[:, [i]], ends[:, [i + 1]]) for i in range(ends.shape[1] - 1)]


@cache
def _chebyshev() -> tuple[Floats, Floats]:
    """Interpolation points on [−1, 1], and the matrix from values there to a Chebyshev series."""
    points = chebyshev.chebpts1(_TABLE_NODES)
    return points, np.linalg.inv(chebyshev.chebvander(points, _TABLE_NODES - 1)).T.astype(float)
