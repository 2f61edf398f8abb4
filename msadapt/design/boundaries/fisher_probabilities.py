"""Crossing probabilities of Fisher's score, Σ w_j × (−log p_j), which only ever rises."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import exprel, ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    in_chunks,
    legendre_crowded_right,
    surprise,
    z_of_surprise,
)

_NODES = 30
_TABLE_NODES = 22
_CENTRED_NODES = 28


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
            least_gain = self.weights[later] * surprise(self.futility[later])
            kinks = np.hstack([own, own - least_gain, kinks - least_gain])
        top = np.maximum(self.thresholds[:, [stage]], 0.0)
        ends = np.sort(np.hstack([np.zeros_like(top), np.clip(kinks, 0.0, top), top]), axis=1)
        return [(ends[:, [i]], ends[:, [i + 1]]) for i in range(ends.shape[1] - 1)]


@cache
def _chebyshev() -> tuple[Floats, Floats]:
    """Interpolation points on [−1, 1], and the matrix from values there to a Chebyshev series."""
    points = chebyshev.chebpts1(_TABLE_NODES)
    return points, np.linalg.inv(chebyshev.chebvander(points, _TABLE_NODES - 1)).T.astype(float)


def reaches_at_third_stage(
    weights: Sequence[float],
    futility: Sequence[float],
    thresholds: Sequence[float],
    observed: Floats,
    drift: Floats,
) -> Floats:
    """The probability of passing both interims with a final centred score ≥ `observed`.

    The centred score is that of z less its drift, so it does not depend on stage 3's size.

    Parameters
    ----------
    weights, futility, thresholds
        The boundary's. The first weight is 1.
    observed, drift
        Shapes (B,) and (B, 3).

    Returns
    -------
    Shape (B,).
    """
    nodes, node_weights = legendre_crowded_right(_CENTRED_NODES, 2)
    # Beyond this z1, stage 2 either rejects or stops for futility.
    no_return = z_of_surprise(thresholds[1] - weights[1] * surprise(futility[1]))
    highest = min(z_of_surprise(thresholds[0]), no_return)

    def integral(observed: Floats, mean1: Floats, mean2: Floats) -> Floats:
        least = surprise(futility[1] - mean2)
        start = np.clip(futility[0] - mean1, -REACH, REACH)
        end = np.clip(highest - mean1, start, REACH)
        kink = np.clip(z_of_surprise(observed - weights[1] * least), start, end)
        total = np.zeros(len(observed))
        for left, right in ((start, kink), (kink, end)):
            rows = right > left
            width = (right - left)[rows]
            centred = left[rows] + width * nodes[:, None]
            needed = (thresholds[1] - surprise(centred + mean1[rows])) / weights[1]
            most = np.maximum(surprise(z_of_surprise(needed) - mean2[rows]), least[rows])
            later = _later_stages(weights, observed[rows] - surprise(centred), least[rows], most)
            total[rows] += width * (node_weights @ (density(centred) * later))
        return total

    return in_chunks(integral, finite(observed), drift[:, 0], drift[:, 1])


def _later_stages(weights: Sequence[float], gap: Floats, least: Floats, most: Floats) -> Floats:
    """P(least ≤ e2 < most and w2 e2 + w3 e3 ≥ gap), for standard exponential e2 and e3."""
    enough = np.clip(gap / weights[1], least, most)

    def log_integrand(e2: Floats) -> Floats:
        return -e2 - np.maximum(gap - weights[1] * e2, 0.0) / weights[2]

    # Taken from the integrand's higher end, so that nothing overflows.
    peak = log_integrand(enough if weights[1] > weights[2] else least)
    slope, length = abs(weights[1] / weights[2] - 1), enough - least
    return np.exp(peak) * length * exprel(-slope * length) + np.exp(-enough) - np.exp(-most)
