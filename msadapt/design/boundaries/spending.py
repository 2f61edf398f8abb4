"""The families of group sequential critical values: how each spends the level.

A family is one entry in `_SHAPES` or in `_SPENDING`. Both take the information rates t and the
family's parameter, and are solved against the same function, the level that each stage uses.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries import checks
from msadapt.design.boundaries.base import Terms
from msadapt.design.boundaries.numerics import root, z_of_level, z_of_surprise
from msadapt.errors import DesignError

# Every critical value, from the one constant c that is solved for.
_SHAPES: dict[str, Callable[[float, Floats, float], Floats]] = {
    "OF": lambda c, t, _: c * t**-0.5,
    "P": lambda c, t, _: np.full_like(t, c),
    "WT": lambda c, t, delta: c * t ** (delta - 0.5),
}
# The logarithm of the spending function, which itself can underflow at an early look.
_SPENDING: dict[str, Callable[[float, Floats, float], Floats]] = {
    "asOF": lambda alpha, t, _: np.log(2) + log_ndtr(-z_of_level(alpha / 2) / np.sqrt(t)),
    "asP": lambda alpha, t, _: np.log(alpha * np.log1p(np.expm1(1) * t)),
}
FAMILIES = (*_SHAPES, *_SPENDING)
# Below this the quadrature cannot resolve a stage's level, and the nominal level is used.
_NEGLIGIBLE_LEVEL = 1e-12

Exits = Callable[[Sequence[float]], list[float]]


def checked_delta(family: str, delta: float | None) -> float:
    """The family's parameter; 0 if it has none."""
    if family != "WT":
        if delta is not None:
            raise DesignError(f"belongs to the family WT, not {family}", "delta")
        return 0.0
    if delta is None:
        raise DesignError("is required by the family WT", "delta")
    if not -0.5 <= checks.number(delta, "delta") <= 1:
        raise DesignError(f"should be between -0.5 and 1, not {delta:g}", "delta")
    return float(delta)


def critical_values(
    family: str, parameter: float, rates: Floats, terms: Terms, exits: Exits
) -> list[float]:
    """One for each stage. `exits` gives the level that each uses, for the first few or all."""
    if shape := _SHAPES.get(family):
        c = root(lambda c: sum(exits(list(shape(c, rates, parameter)))) - terms.alpha, 0, 100)
        return shape(c, rates, parameter).tolist()
    log_spent = _SPENDING[family](terms.alpha, rates, parameter)
    critical: list[float] = []
    for log_share in log_spent + np.log1p(-np.exp(-np.diff(log_spent, prepend=-np.inf))):
        share, nominal = np.exp(log_share), float(z_of_surprise(-log_share))

        def excess(value: float, share: float = share) -> float:
            return exits([*critical, value])[-1] - share

        checks.require_futility_below(terms.binding_futility, critical)
        if not critical or share < _NEGLIGIBLE_LEVEL:
            critical.append(nominal)
        elif excess(-10.0) > 0:
            critical.append(root(excess, -10.0, nominal + 1))
        else:
            raise checks.futility_too_high(terms.alpha)
    return critical
