"""Quadrature and root finding shared by the boundaries."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats

# A normal variable lies further than this from its mean with probability 3e-14.
REACH = 7.5
# Stands in for an infinite statistic wherever two infinities could meet.
HUGE = 1e6

_ROWS_AT_ONCE = 1024


def finite(values: Floats) -> Floats:
    """`values` with infinities replaced by numbers that give the same probabilities."""
    return np.clip(values, -HUGE, HUGE)


def density(z: Floats) -> Floats:
    """The standard normal density."""
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def mass(lower: Floats, upper: Floats) -> Floats:
    """The standard normal probability of [lower, upper); zero if that is empty."""
    return np.maximum(ndtr(-lower) - ndtr(-upper), 0.0)


@cache
def legendre(count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def legendre_crowded_right(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1] for an integrand whose slope is unbounded at 1."""
    nodes, weights = legendre(count)
    return 1 - nodes**3, 3 * nodes**2 * weights


def in_chunks(function: Callable[..., Floats], *columns: Floats) -> Floats:
    """Apply `function` to a few rows at a time, so that its work arrays stay small."""
    result = np.empty(len(columns[0]))
    for start in range(0, len(result), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        result[rows] = function(*(column[rows] for column in columns))
    return result


def root(function: Callable[[float], float], lower: float, upper: float) -> float:
    """The zero of a function that changes sign between `lower` and `upper`."""
    from scipy.optimize import brentq

    return float(brentq(function, lower, upper, xtol=1e-13, maxiter=500))
