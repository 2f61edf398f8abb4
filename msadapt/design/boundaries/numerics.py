"""Normal probabilities, quadrature and root finding shared by the boundaries."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from msadapt.arrays import Floats

# A normal variable lies further than this from its mean with probability 3e-14.
REACH = 7.5
# Stands in for an infinite statistic wherever two infinities could meet.
HUGE = 1e6

VALUES_AT_ONCE = 2**16


def finite(values: Floats) -> Floats:
    """`values` with infinities replaced by numbers that give the same probabilities."""
    return np.clip(values, -HUGE, HUGE)


def density(z: Floats) -> Floats:
    """The standard normal density."""
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def mass(lower: Floats, upper: Floats) -> Floats:
    """The standard normal probability of [lower, upper); zero if that is empty."""
    return np.maximum(ndtr(-lower) - ndtr(-upper), 0.0)


def surprise(z: Floats | float) -> Floats:
    """Minus the logarithm of z's one-sided p-value."""
    return -log_ndtr(np.negative(z))


def z_of_surprise(value: Floats | float) -> Floats:
    """The inverse of `surprise`; -inf where the value is not positive."""
    return -ndtri_exp(np.minimum(np.negative(value), 0.0))


def z_of_level(level: float) -> float:
    """The z whose one-sided p-value is `level`."""
    return -float(ndtri(level))


@cache
def legendre(count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def legendre_crowded_right(count: int, power: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1] for an integrand whose slope is unbounded at 1."""
    nodes, weights = legendre(count)
    return 1 - nodes**power, power * nodes ** (power - 1) * weights


def in_chunks(function: Callable[..., Floats], *columns: Floats, row_size: int = 64) -> Floats:
    """Apply `function`, which works on `row_size` values a row, to a few rows at a time."""
    result = np.empty(len(columns[0]))
    step = max(VALUES_AT_ONCE // row_size, 1)
    for start in range(0, len(result), step):
        rows = slice(start, start + step)
        result[rows] = function(*(column[rows] for column in columns))
    return result


def root(function: Callable[[float], float], lower: float, upper: float) -> float:
    """The zero of a function that changes sign between `lower` and `upper`."""
    from scipy.optimize import brentq

    return float(brentq(function, lower, upper, xtol=1e-13, maxiter=500))
