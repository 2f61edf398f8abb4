"""The inverse normal combination test, with group sequential critical values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries import checks, spending
from msadapt.design.boundaries.base import Boundary, Terms
from msadapt.design.boundaries.conditional_error import InverseNormalCurve
from msadapt.design.boundaries.numerics import REACH, density, finite, in_chunks, legendre, mass
from msadapt.design.boundaries.two_stages import assembled

# The far upper tail decides the critical values of stages that spend next to nothing.
_UPPER_REACH = 8.5
_NODES_PER_STEP = 0.95


@dataclass(frozen=True, kw_only=True)
class InverseNormalBoundary(Boundary):
    """Compares Σ w_j z_j / √(Σ w_j²) with each stage's bounds; w_j² is the planned information."""

    information: tuple[float, ...]

    def critical(self, z: Floats) -> Floats:
        return self._needed_for(z, self.critical_values[z.shape[1]])

    def futility_critical(self, z: Floats) -> Floats:
        bound = (*self.futility, -np.inf)[z.shape[1]]
        return self._needed_for(z, bound) if bound > -np.inf else np.full(len(z), bound)

    def combined(self, z: Floats) -> Floats:
        return self._sum(z) / np.sqrt(self.information[z.shape[1] - 1])

    def _power(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        weights = _weights(self.information)[done:]
        mean = finite(self._sum(z))[:, None] + np.cumsum(weights * drift, axis=1)
        lower, upper = _limits(self.information, self.binding_futility, self.critical_values)
        return _crossing(weights, lower[done:] - mean[:, :-1], upper[done:] - mean)

    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        weights = _weights(self.information)[:done]
        mean = np.cumsum(weights * drift, axis=1)[:, :-1]
        lower, upper = _limits(self.information, self.binding_futility, self.critical_values)
        with_observed = np.column_stack([upper[: done - 1] - mean, self._sum(z - drift)])
        return _crossing(weights, lower[: done - 1] - mean, with_observed)

    def _sum(self, z: Floats) -> Floats:
        # Column by column, so that rounding does not depend on the size of the batch.
        with np.errstate(invalid="ignore"):
            total = sum(map(np.multiply, _weights(self.information), z.T), np.zeros(len(z)))
        # An infinite z reaches even an infinite critical value, so +inf outweighs -inf.
        return np.where(np.isnan(total), np.inf, total)

    def _needed_for(self, z: Floats, combined: float) -> Floats:
        stage = z.shape[1]
        if stage == 0:
            return np.full(len(z), combined)
        target = combined * np.sqrt(self.information[stage])
        return (target - self._sum(z)) / _weights(self.information)[stage]


def inverse_normal(
    family: str,
    *,
    alpha: float,
    information: Sequence[float],
    delta: float | None = None,
    futility: Sequence[float] = (),
    binding: bool = False,
) -> Boundary:
    """An inverse normal combination test with 2 to 5 stages.

    Parameters
    ----------
    family
        "OF" (O'Brien–Fleming), "P" (Pocock), "WT" (Wang–Tsiatis), or "asOF" and "asP", the
        Lan–DeMets spending functions that resemble the first two.
    alpha
        The one-sided overall level.
    information
        The planned cumulative information rates, ending in 1. They fix the weights.
    delta
        For "WT": critical values are proportional to information ** (delta − 1/2).
    futility
        A bound on the combined z for each interim, or none.
    binding
        Whether the critical values may use the level that the futility stops save.

    Returns
    -------
    A `TwoStageBoundary` if there are two stages.
    """
    checks.require_family(family, spending.FAMILIES)
    rates = checks.checked_information(information)
    alpha, parameter = checks.checked_alpha(alpha), spending.checked_delta(family, delta)
    terms = Terms(alpha, checks.checked_futility(futility, len(rates)), bool(binding))
    return _solved(family, parameter, rates, terms)


@lru_cache(maxsize=256)
def _solved(family: str, parameter: float, rates: tuple[float, ...], terms: Terms) -> Boundary:
    exits = partial(_null_exits, rates, terms.binding_futility)
    critical = tuple(spending.critical_values(family, parameter, np.array(rates), terms, exits))
    checks.require_futility_below(terms.futility, critical)
    spent = (*np.minimum(np.cumsum(exits(critical))[:-1], terms.alpha).tolist(), terms.alpha)
    if len(rates) == 2:
        return assembled(InverseNormalCurve(rates[0]), critical[0], critical[1], spent[0], terms)
    return InverseNormalBoundary(
        **vars(terms), critical_values=critical, alpha_spent=spent, information=rates
    )


def _null_exits(
    rates: Sequence[float], futility: Sequence[float], critical: Sequence[float]
) -> list[float]:
    """The level spent at each of the stages that have a critical value so far."""
    count = len(critical)
    lower, upper = _limits(rates[:count], futility[: count - 1], critical)
    found = _exits(_weights(rates[:count]), lower[None], upper[None])
    return [float(probability[0]) for probability in found]


def _weights(rates: Sequence[float]) -> Floats:
    return np.sqrt(np.subtract(rates, (0.0, *rates[:-1])))


def _limits(
    rates: Sequence[float], futility: Sequence[float], critical: Sequence[float]
) -> tuple[Floats, Floats]:
    """The bounds on the scale of the weighted sum."""
    spreads = np.sqrt(rates)
    return spreads[:-1] * futility, spreads * critical


def _exits(steps: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """The probability, shape (B,), that a normal random walk first leaves upwards at each stage.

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


def _crossing(steps: Floats, lower: Floats, upper: Floats) -> Floats:
    """The sum of `_exits`, shape (B,), in bounded memory."""

    def total(lower: Floats, upper: Floats) -> Floats:
        return np.sum(list(_exits(steps, lower, upper)), axis=0)

    count = max(_node_counts(steps))
    return in_chunks(total, lower, upper, row_size=count**2 if len(steps) > 3 else count)


def _node_counts(steps: Floats) -> list[int]:
    """Enough nodes at each interim to resolve the step that leads there and the one that leaves."""
    spreads = np.sqrt(np.cumsum(steps**2))[:-1]
    scales = np.hypot(spreads / steps[:-1], spreads / steps[1:])
    return [8 + math.ceil(_NODES_PER_STEP * (REACH + _UPPER_REACH) * scale) for scale in scales]
