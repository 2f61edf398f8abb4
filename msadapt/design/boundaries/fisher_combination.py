"""Fisher's combination test: a weighted product of the stage-wise p-values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries import checks
from msadapt.design.boundaries.base import Boundary, Terms
from msadapt.design.boundaries.conditional_error import FisherCurve
from msadapt.design.boundaries.fisher_probabilities import crossing, reaches_at_third_stage, tail
from msadapt.design.boundaries.numerics import root, surprise, z_of_surprise
from msadapt.design.boundaries.two_stages import assembled, calibrated
from msadapt.errors import DesignError

FAMILIES = ("equal_alpha", "full_alpha")
# Each stage nests one more integral.
_MAX_STAGES = 5


@dataclass(frozen=True, kw_only=True)
class FisherBoundary(Boundary):
    """Rejects once the score Σ w_j × (−log p_j) reaches the stage's threshold.

    `critical_values` and `combined` show exp(−score), the weighted product of the p-values.
    """

    weights: tuple[float, ...]
    thresholds: tuple[float, ...]

    def critical(self, z: Floats) -> Floats:
        stage = z.shape[1]
        return z_of_surprise((self.thresholds[stage] - self._score(z)) / self.weights[stage])

    def futility_critical(self, z: Floats) -> Floats:
        bound = (*self.futility, -np.inf)[z.shape[1]]
        return np.minimum(self.critical(z), bound) if bound > -np.inf else np.full(len(z), bound)

    def combined(self, z: Floats) -> Floats:
        return np.exp(-self._score(z))

    def _power(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        remaining = np.array(self.thresholds[done:]) - self._score(z)[:, None]
        # Before the first stage, the trials of a batch mostly share one drift.
        rows, copies = np.hstack([remaining, drift]), np.arange(len(z))
        if done == 0:
            rows, copies = np.unique(rows, axis=0, return_inverse=True)
        futility = self.binding_futility[done:]
        return crossing(self.weights[done:], futility, *np.hsplit(rows, 2))[copies]

    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        thresholds = np.tile(self.thresholds[:done], (len(z), 1))
        futility = self.binding_futility[: done - 1]
        if done == self.stages == 3:
            early = crossing(self.weights[:2], futility[:1], thresholds[:, :2], drift[:, :2])
            centred = self._score(z - drift)
            return early + reaches_at_third_stage(
                self.weights, futility, self.thresholds, centred, drift
            )
        # Outcomes at an interim are ordered by the score that stops the trial, uncentred, or the
        # probability would not be uniform. Centring a fourth or fifth stage would cost too much.
        stopped = self.futile(z) if self.binding else np.zeros(len(z), dtype=bool)
        thresholds[~stopped, -1] = self._score(z[~stopped])
        # A stop for futility is ordered by the stage's own z, below every trial that goes on.
        enough = np.where(stopped, z[:, -1], np.inf)
        return crossing(self.weights[:done], futility, thresholds, drift, enough)

    def _score(self, z: Floats) -> Floats:
        return sum(map(np.multiply, self.weights, surprise(z).T), np.zeros(len(z)))


def fisher(
    family: str | None,
    *,
    alpha: float,
    information: Sequence[float],
    alpha1: float | None = None,
    futility: Sequence[float] = (),
    binding: bool = False,
) -> Boundary:
    """Fisher's combination test with 2 to 5 stages.

    Parameters
    ----------
    family
        "equal_alpha": every stage has the same nominal level. "full_alpha": the last stage has
        level `alpha`, and the interims share what binding futility saves; without that, they
        reject only once rejection at the end is certain. None: two stages, with `alpha1` given.
    alpha, alpha1
        The one-sided levels of the trial and of stage 1.
    information
        The planned cumulative information rates, ending in 1. The power of p_j in the product
        is the square root of stage j's information over stage 1's.
    futility
        A bound on the stage's own z for each interim, or none.
    binding
        Whether the critical values may use the level that the futility stops save.

    Returns
    -------
    A `TwoStageBoundary` if there are two stages.
    """
    alpha = checks.checked_alpha(alpha)
    rates = checks.checked_information(information, _MAX_STAGES)
    terms = Terms(alpha, checks.checked_futility(futility, len(rates)), bool(binding))
    weights = _weights(rates)
    if family is None:
        if len(rates) > 2 or alpha1 is None:
            raise DesignError(
                f"choose from {', '.join(FAMILIES)}, or give alpha1 if there are two stages",
                "family",
            )
        return calibrated(FisherCurve(weights[1]), checks.checked_alpha1(alpha1, alpha), terms)
    checks.require_family(family, FAMILIES)
    if alpha1 is not None:
        raise DesignError(f"follows from the family {family}; give one or the other", "alpha1")
    return _solved(family, weights, terms)


def stage_levels(rates: Sequence[float], products: Sequence[float]) -> list[float]:
    """The level that each critical value would have in a test with no other look."""
    return [tail(_weights(rates)[:k], -math.log(value)) for k, value in enumerate(products, 1)]


def _weights(rates: Sequence[float]) -> tuple[float, ...]:
    """The power of each stage's p-value, from cumulative information rates."""
    return tuple(np.sqrt(np.diff(rates, prepend=0.0) / rates[0]).tolist())


@lru_cache(maxsize=256)
def _solved(family: str, weights: tuple[float, ...], terms: Terms) -> Boundary:
    thresholds = tuple(_thresholds(family, weights, terms))
    c1 = float(z_of_surprise(thresholds[0]))
    checks.require_futility_below(terms.futility, [c1])
    spent = [
        min(_level(weights, terms, thresholds[:k]), terms.alpha) for k in range(1, len(weights))
    ]
    if len(weights) == 2:
        return assembled(FisherCurve(weights[1]), c1, thresholds[1], spent[0], terms)
    return FisherBoundary(
        **vars(terms),
        critical_values=tuple(np.exp(np.negative(thresholds)).tolist()),
        alpha_spent=(*spent, terms.alpha),
        weights=weights,
        thresholds=thresholds,
    )


def _thresholds(family: str, weights: tuple[float, ...], terms: Terms) -> list[float]:
    """Solve for stage 1's threshold, whose nominal level the other interims share."""
    stages, alpha = len(weights), terms.alpha
    full = _quantile(weights, alpha)

    def following(first: float) -> list[float]:
        level = np.exp(-first)
        interims = [first, *(_quantile(weights[:stage], level) for stage in range(2, stages))]
        return [*interims, full if family == "full_alpha" else _quantile(weights, level)]

    def excess(first: float) -> float:
        return _level(weights, terms, following(first)) / alpha - 1

    lowest = -np.log(alpha) - 0.01
    if family == "equal_alpha":
        return following(root(excess, lowest, -np.log(alpha / stages)))
    if max(terms.binding_futility) == -np.inf or excess(full) > -1e-7:
        # Futility saves nothing, so an interim can only anticipate a certain rejection.
        return [full] * stages
    return following(root(excess, lowest, full))


def _quantile(weights: Sequence[float], level: float) -> float:
    """The score that these stages reach with probability `level` under the null."""
    highest = sum(weights) * np.log(len(weights) / level) + 1
    return root(lambda score: np.log(tail(weights, score) / level), 0.0, highest)


def _level(weights: Sequence[float], terms: Terms, thresholds: Sequence[float]) -> float:
    """The null probability of rejecting at the stages that have a threshold."""
    count = len(thresholds)
    futility, drift = terms.binding_futility[: count - 1], np.zeros((1, count))
    return float(crossing(weights[:count], futility, np.array([thresholds]), drift)[0])
