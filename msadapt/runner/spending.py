"""The level that stage 2 of the increments method spends in each plan's region."""

import math

import numpy as np
from numba import njit

from msadapt.arrays import Floats, Ints

_COARSE = np.array(np.polynomial.legendre.leggauss(6))
_FINE = np.array(np.polynomial.legendre.leggauss(32))
_FAR = 8.5


@njit(cache=True, inline="always")
def _phi(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@njit(cache=True, inline="always")
def _both_below(h: float, k: float, arc: Floats, nodes: int) -> float:
    """The bivariate normal distribution function, by Sheppard's integral over the correlation."""
    if h < -_FAR or k < -_FAR:
        return 0.0
    if h > _FAR or k > _FAR:
        return _phi(min(h, k))
    total = _phi(h) * _phi(k)
    for i in range(nodes):
        total += arc[i, 2] * math.exp((arc[i, 0] * h * k - (h * h + k * k) / 2) * arc[i, 1])
    return total


@njit(cache=True, error_model="numpy")
def spend(
    c2: Floats,
    z: Floats,
    weights: Floats,
    edges: Floats,
    plans: Ints,
    plan: int,
    trials: Floats,
) -> Floats:
    """∫∫ φ(z, m; ρ) Φ((β·(z, m) − c2) / √(1 + r²)) over the region of one plan.

    `c2` has a row for each trial and a column for each node. A row of `trials` holds the log
    surrogate, its standard error, ρ, both elements of β, and r². The integral over m is exact.
    """
    spent = np.zeros(len(c2))
    arc = np.empty((_FINE.shape[1], 3))
    for b in range(len(c2)):
        observed, error, rho, on_z, on_m, residual = trials[b]
        free = max(math.sqrt(max(1 - rho * rho, 0.0)), 1e-12)
        spread = math.sqrt(1 + residual + (on_m * free) ** 2)
        angle = math.asin(-on_m * free / spread)
        nodes = _COARSE.shape[1] if abs(angle) < 0.5 else _FINE.shape[1]
        for i in range(nodes):
            node = _COARSE[0, i] if nodes == _COARSE.shape[1] else _FINE[0, i]
            weight = _COARSE[1, i] if nodes == _COARSE.shape[1] else _FINE[1, i]
            arc[i, 0] = math.sin(angle * (1 + node) / 2)
            arc[i, 1] = 1 / (1 - arc[i, 0] ** 2)
            arc[i, 2] = weight * angle / (4 * math.pi)
        error = max(error, 1e-100)
        for i in range(len(z)):
            reach = ((on_z + on_m * rho) * z[i] - c2[b, i]) / spread
            for cell in range(plans.shape[1]):
                if plans[i, cell] != plan or edges[i, cell] == np.inf:
                    continue
                low = ((edges[i, cell] - observed) / error - rho * z[i]) / free
                high = ((edges[i, cell + 1] - observed) / error - rho * z[i]) / free
                inside = _both_below(high, reach, arc, nodes) - _both_below(low, reach, arc, nodes)
                spent[b] += weights[i] * max(inside, 0.0)
    return spent
