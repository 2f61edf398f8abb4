"""The inverse normal combination test, with group sequential critical values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries import checks, normal_walk
from msadapt.design.boundaries.base import Boundary
from msadapt.design.boundaries.curves import InverseNormalCurve, z_of_level, z_of_surprise
from msadapt.design.boundaries.numerics import finite, root
from msadapt.design.boundaries.two_stages import assembled
from msadapt.errors import DesignError, suggest

FAMILIES = ("OF", "P", "WT", "asOF", "asP")
_DELTAS = {"OF": 0.0, "P": 0.5}
# Below this the quadrature cannot resolve a stage's level, and the nominal level is used.
_NEGLIGIBLE_LEVEL = 1e-12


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
        return normal_walk.crossing(weights, lower[done:] - mean[:, :-1], upper[done:] - mean)

    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        weights = _weights(self.information)[:done]
        mean = np.cumsum(weights * drift, axis=1)[:, :-1]
        lower, upper = _limits(self.information, self.binding_futility, self.critical_values)
        with_observed = np.column_stack([upper[: done - 1] - mean, self._sum(z - drift)])
        return normal_walk.crossing(weights, lower[: done - 1] - mean, with_observed)

    def _sum(self, z: Floats) -> Floats:
        # Column by column, so that rounding does not depend on the size of the batch.
        total = np.zeros(len(z))
        with np.errstate(invalid="ignore"):
            for weight, column in zip(_weights(self.information), z.T, strict=False):
                total += weight * column
        # An infinite z reaches even an infinite critical value, so +inf outweighs -inf.
        total[np.isnan(total)] = np.inf
        return total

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
    if family not in FAMILIES:
        raise DesignError(f"unknown family {family!r:.60}; {suggest(family, FAMILIES)}", "family")
    rates = checks.checked_information(information)
    return _solved(
        family,
        checks.checked_alpha(alpha),
        rates,
        _checked_delta(family, delta),
        checks.checked_futility(futility, len(rates)),
        bool(binding),
    )


def _checked_delta(family: str, delta: float | None) -> float | None:
    if family != "WT":
        if delta is not None:
            raise DesignError(f"belongs to the family WT, not {family}", "delta")
        return _DELTAS.get(family)
    if delta is None:
        raise DesignError("is required by the family WT", "delta")
    if not -0.5 <= checks.number(delta, "delta") <= 1:
        raise DesignError(f"should be between -0.5 and 1, not {delta:g}", "delta")
    return float(delta)


@lru_cache(maxsize=256)
def _solved(
    family: str,
    alpha: float,
    rates: tuple[float, ...],
    delta: float | None,
    futility: tuple[float, ...],
    binding: bool,
) -> Boundary:
    obeyed = futility if binding else (-np.inf,) * len(futility)
    if delta is None:
        critical = _by_spending(_log_spent(family, alpha, np.array(rates)), alpha, rates, obeyed)
    else:
        shape = np.array(rates) ** (delta - 0.5)
        scale = root(lambda c: sum(_null_exits(rates, obeyed, list(c * shape))) - alpha, 0, 100)
        critical = (scale * shape).tolist()
    checks.require_futility_below(futility, critical)
    spent = np.minimum(np.cumsum(_null_exits(rates, obeyed, critical))[:-1], alpha).tolist()
    if len(rates) == 2:
        curve = InverseNormalCurve(rates[0])
        return assembled(curve, critical[0], critical[1], alpha, spent[0], futility[0], binding)
    return InverseNormalBoundary(
        alpha=alpha,
        binding=binding,
        futility=futility,
        critical_values=tuple(critical),
        alpha_spent=(*spent, alpha),
        information=rates,
    )


def _log_spent(family: str, alpha: float, rates: Floats) -> Floats:
    """The logarithm of the spending function, which itself can underflow at an early look."""
    if family == "asOF":
        return np.log(2) + log_ndtr(-z_of_level(alpha / 2) / np.sqrt(rates))
    return np.log(alpha * np.log1p(np.expm1(1) * rates))


def _by_spending(
    log_spent: Floats, alpha: float, rates: tuple[float, ...], futility: tuple[float, ...]
) -> list[float]:
    """Solve for one critical value after another."""
    log_shares = log_spent + np.log1p(-np.exp(-np.diff(log_spent, prepend=-np.inf)))
    critical: list[float] = []
    for log_share in log_shares:
        share, nominal = np.exp(log_share), float(z_of_surprise(-log_share))

        def excess(value: float, share: float = share) -> float:
            return _null_exits(rates, futility, [*critical, value])[-1] - share

        checks.require_futility_below(futility, critical)
        if not critical or share < _NEGLIGIBLE_LEVEL:
            critical.append(nominal)
        elif excess(-10.0) > 0:
            critical.append(root(excess, -10.0, nominal + 1))
        else:
            raise checks.futility_too_high(alpha)
    return critical


def _null_exits(
    rates: Sequence[float], futility: Sequence[float], critical: Sequence[float]
) -> list[float]:
    """The level spent at each of the stages that have a critical value so far."""
    count = len(critical)
    lower, upper = _limits(rates[:count], futility[: count - 1], critical)
    found = normal_walk.exits(_weights(rates[:count]), lower[None], upper[None])
    return [float(probability[0]) for probability in found]


def _weights(rates: Sequence[float]) -> Floats:
    return np.sqrt(np.subtract(rates, (0.0, *rates[:-1])))


def _limits(
    rates: Sequence[float], futility: Sequence[float], critical: Sequence[float]
) -> tuple[Floats, Floats]:
    """The bounds on the scale of the weighted sum."""
    spreads = np.sqrt(rates)
    return spreads[:-1] * futility, spreads * critical
