"""The inverse normal combination test, with group sequential critical values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats
from msadapt.design.boundaries import beta_spending, checks, spending
from msadapt.design.boundaries.base import Boundary, Terms
from msadapt.design.boundaries.conditional_error import InverseNormalCurve
from msadapt.design.boundaries.numerics import finite, in_chunks
from msadapt.design.boundaries.two_stages import assembled
from msadapt.design.boundaries.walk import exits, row_size, steps_of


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
        weights = steps_of(self.information)[done:]
        mean = finite(self._sum(z))[:, None] + np.cumsum(weights * drift, axis=1)
        lower, upper = _limits(self.information, self.binding_futility, self.critical_values)
        return _crossing(weights, lower[done:] - mean[:, :-1], upper[done:] - mean)

    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        done = z.shape[1]
        weights = steps_of(self.information)[:done]
        mean = np.cumsum(weights * drift, axis=1)[:, :-1]
        lower, upper = _limits(self.information, self.binding_futility, self.critical_values)
        with_observed = np.column_stack([upper[: done - 1] - mean, self._sum(z - drift)])
        return _crossing(weights, lower[: done - 1] - mean, with_observed)

    def _sum(self, z: Floats) -> Floats:
        # Column by column, so that rounding does not depend on the size of the batch.
        with np.errstate(invalid="ignore"):
            total = sum(map(np.multiply, steps_of(self.information), z.T), np.zeros(len(z)))
        # An infinite z reaches even an infinite critical value, so +inf outweighs -inf.
        return np.where(np.isnan(total), np.inf, total)

    def _needed_for(self, z: Floats, combined: float) -> Floats:
        stage = z.shape[1]
        if stage == 0 or combined == np.inf:
            return np.full(len(z), combined)
        target = combined * np.sqrt(self.information[stage])
        return (target - self._sum(z)) / steps_of(self.information)[stage]


def inverse_normal(
    family: str,
    *,
    alpha: float,
    information: Sequence[float],
    delta: float | None = None,
    gamma: float | None = None,
    spent: Sequence[float] | None = None,
    interim_z: float | None = None,
    futility: Sequence[float] = (),
    binding: bool = False,
    beta: float | None = None,
    beta_family: str | None = None,
    beta_gamma: float | None = None,
) -> Boundary:
    """An inverse normal combination test with 2 to 10 stages. `bounds` explains the arguments.

    The information rates fix the weights. Two stages give a `TwoStageBoundary`.
    """
    rates, alpha = checks.checked_information(information), checks.checked_alpha(alpha)
    chosen = spending.checked_family(
        family, alpha, len(rates), delta=delta, gamma=gamma, spent=spent, interim_z=interim_z
    )
    stated = checks.numbers(futility, "futility_z")
    terms = Terms(alpha, checks.checked_futility(stated, len(rates)), bool(binding))
    type2 = beta_spending.checked_beta(family, bool(stated), beta, beta_family, beta_gamma)
    if type2 is None:
        return _solved(chosen, rates, terms)
    bounds, found = beta_spending.solved(chosen, type2, rates, terms)
    return replace(_solved(chosen, rates, replace(terms, futility=bounds)), beta_spending=found)


def single_look(alpha: float) -> Boundary:
    """Return the boundary of a trial with no interim: the fixed test."""
    critical = float(-ndtri(alpha))
    return InverseNormalBoundary(
        alpha, (), False, critical_values=(critical,), alpha_spent=(alpha,), information=(1.0,)
    )


@lru_cache(maxsize=256)
def _solved(family: spending.Family, rates: tuple[float, ...], terms: Terms) -> Boundary:
    values = spending.critical_values(family, np.array(rates), terms)
    critical = tuple(values.tolist())
    checks.require_futility_below(terms.futility, critical)
    levels = spending.null_exits(np.array(rates), terms.binding_futility, values)
    spent = (*np.minimum(np.cumsum(levels)[:-1], terms.alpha).tolist(), terms.alpha)
    if len(rates) == 2:
        return assembled(InverseNormalCurve(rates[0]), critical[0], critical[1], spent[0], terms)
    return InverseNormalBoundary(
        **vars(terms), critical_values=critical, alpha_spent=spent, information=rates
    )


def _limits(
    rates: Sequence[float], futility: Sequence[float], critical: Sequence[float]
) -> tuple[Floats, Floats]:
    """The bounds on the scale of the weighted sum."""
    spreads = np.sqrt(rates)
    return spreads[:-1] * futility, spreads * critical


def _crossing(steps: Floats, lower: Floats, upper: Floats) -> Floats:
    """The sum of `exits`, shape (B,), in bounded memory."""

    def total(lower: Floats, upper: Floats) -> Floats:
        return np.sum(list(exits(steps, lower, upper)), axis=0)

    return in_chunks(total, lower, upper, row_size=row_size(steps))
