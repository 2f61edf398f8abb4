"""Futility bounds that spend the type II error, under the drift that gives the power."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from msadapt.design.boundaries import checks, spending
from msadapt.design.boundaries.base import BetaSpending, Terms
from msadapt.design.boundaries.numerics import root, z_of_level
from msadapt.design.boundaries.spending import Family, Spender
from msadapt.design.boundaries.walk import exits, steps_of
from msadapt.errors import DesignError, suggest

# Each spends beta as its namesake spends alpha.
FAMILIES = {"bs" + name.removeprefix("as"): name for name in spending.SPENDING}
_MAX_DRIFT = 20.0


@dataclass(frozen=True)
class Beta:
    """The type II error, and the family that spends it."""

    level: float
    family: Family


def checked_beta(
    family: str | None,
    has_futility: bool,
    beta: float | None,
    beta_family: str | None,
    beta_gamma: float | None,
) -> Beta | None:
    """The keys of beta spending, beside this family for alpha; None if there are none."""
    name = FAMILIES.get(beta_family) if isinstance(beta_family, str) else None
    if beta_family is not None and name is None:
        hint = suggest(beta_family, FAMILIES)
        raise DesignError(f"unknown family {beta_family!r:.60}; {hint}", "beta_family")
    if beta_gamma is not None and name not in spending.RANGES:
        raise DesignError("belongs to the beta family bsKD or bsHSD", "beta_gamma")
    if name is None:
        if beta is not None:
            raise DesignError(f"is required with beta: {', '.join(FAMILIES)}", "beta_family")
        return None
    if beta is None:
        raise DesignError(f"is required by the beta family {beta_family}", "beta")
    if family not in spending.SPENDING_FAMILIES:
        known = ", ".join(spending.SPENDING_FAMILIES)
        raise DesignError(f"needs a family that spends alpha: {known}", "beta_family")
    if has_futility:
        raise DesignError("follows from beta spending; give one of the two", "futility_z")
    level = checks.between(beta, 1e-4, 0.5, "beta")
    if name not in spending.RANGES:
        return Beta(level, Family(name))
    if beta_gamma is None:
        raise DesignError(f"is required by the beta family {beta_family}", "beta_gamma")
    gamma = checks.between(beta_gamma, *spending.RANGES[name], "beta_gamma")
    return Beta(level, Family(name, gamma))


@lru_cache(maxsize=256)
def solved(
    family: Family, beta: Beta, information: tuple[float, ...], terms: Terms
) -> tuple[tuple[float, ...], BetaSpending]:
    """The futility bounds, at the drift for which the last would meet the last critical value."""
    rates, interims = np.array(information), len(information) - 1
    steps, spreads = steps_of(rates), np.sqrt(rates)
    log_alpha = family.log_spent(terms.alpha, rates)
    log_beta = beta.family.log_spent(beta.level, rates)

    def outcome(drift: float) -> tuple[list[float], list[float]]:
        """The futility bounds, and the chance of rejecting at each look."""
        # Futility is an upward exit of the mean less z.
        null, mirrored, means = Spender(steps), Spender(steps), drift * spreads
        futility, critical = [], [float(null.spend(log_alpha[0])[0])]
        for look, mean in enumerate(means[:interims]):
            bound = min(float(mean - mirrored.spend(log_beta[look])[0]), critical[look])
            futility.append(bound)
            mirrored.go_on(mean - critical[look], mean - bound)
            null.go_on(bound if terms.binding else -np.inf, critical[look])
            critical.append(float(null.spend(log_alpha[look + 1])[0]))
        lower, upper = (futility - means[:-1]) * spreads[:-1], (critical - means) * spreads
        return futility, [float(p[0]) for p in exits(steps, lower[None], upper[None])]

    drift = root(lambda drift: sum(outcome(drift)[1]) - (1 - beta.level), 0.0, _MAX_DRIFT)
    futility, rejections = outcome(drift)
    return tuple(futility), BetaSpending(
        drift=drift,
        inflation_factor=(drift / (z_of_level(terms.alpha) + z_of_level(beta.level))) ** 2,
        beta_spent=(*np.exp(log_beta[:-1]).tolist(), beta.level),
        power=tuple(np.cumsum(rejections).tolist()),
    )
