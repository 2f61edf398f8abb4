"""The level that stage 2 spends in each of a rule's regions, which are found by asking the rule."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.compiled import kernel

Choice = Callable[[Floats, Floats], Ints]

_Z_REACH = 7.0
# Log surrogates, finest near 0 where thresholds usually lie.
_SCAN = 0.1 * np.sinh(np.linspace(-5, 5, 241))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_COARSE = np.array(np.polynomial.legendre.leggauss(6))
_FINE = np.array(np.polynomial.legendre.leggauss(32))
_FAR = 8.5


class Regions(NamedTuple):
    """Quadrature nodes in z1; at each, the intervals of the log surrogate and their plans.

    Attributes
    ----------
    z, weights : (nodes,) array
        The weights include the normal density.
    edges : (nodes, intervals + 1) array
    plans : (nodes, intervals) array
    """

    z: Floats
    weights: Floats
    edges: Floats
    plans: Ints


def find_regions(choose: Choice | None, low: float, high: float, panel: float) -> Regions:
    """Cover low ≤ z1 < high with panels at most `panel` wide. No `choose` means one plan."""
    low, high = max(low, -_Z_REACH), min(high, _Z_REACH)
    jumps = [] if choose is None else _jumps_in_z(choose, low, high)
    pieces = pairwise([low, *jumps, high])
    cuts = np.unique(
        np.concatenate([np.linspace(a, b, 1 + int(np.ceil((b - a) / panel))) for a, b in pieces])
    )
    half = np.diff(cuts)[:, None] / 2
    z = (cuts[:-1, None] + half * (1 + _NODES)).ravel()
    weights = (half * _WEIGHTS).ravel() * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    if choose is None:
        whole = np.tile([-np.inf, np.inf], (len(z), 1))
        return Regions(z, weights, whole, np.zeros((len(z), 1), np.int64))
    return Regions(z, weights, *_intervals(choose, z))


def _scan(choose: Choice, z: Floats) -> Ints:
    return choose(np.repeat(z, len(_SCAN)), np.tile(_SCAN, len(z))).reshape(len(z), -1)


def _jumps_in_z(choose: Choice, low: float, high: float) -> list[float]:
    """Where the choice changes for a whole stretch of surrogates at once."""
    z = np.linspace(low, high, 161)
    rows = _scan(choose, z)
    changed = (rows[1:] != rows[:-1]).sum(axis=1)
    suspects = np.array([i for i in np.argsort(-changed, kind="stable")[:12] if changed[i] >= 4])
    if not len(suspects):
        return []
    left, right = z[suspects], z[suspects + 1]
    left_rows, right_rows = rows[suspects], rows[suspects + 1]
    for _ in range(26):
        middle = (left + right) / 2
        found = _scan(choose, middle)
        below = (found != left_rows).sum(axis=1) <= (found != right_rows).sum(axis=1)
        left[below], left_rows[below] = middle[below], found[below]
        right[~below], right_rows[~below] = middle[~below], found[~below]
    return sorted(right[(left_rows != right_rows).sum(axis=1) >= 3].tolist())


def _intervals(choose: Choice, z: Floats) -> tuple[Floats, Ints]:
    rows = _scan(choose, z)
    changes = rows[:, 1:] != rows[:, :-1]
    node, step = np.nonzero(changes)
    left, right = _SCAN[step], _SCAN[step + 1]
    for _ in range(32 if len(node) else 0):
        middle = (left + right) / 2
        same = choose(z[node], middle) == rows[node, step]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    position = changes.cumsum(axis=1)[node, step]
    edges = np.full((len(z), changes.sum(axis=1).max() + 2), np.inf)
    edges[:, 0], edges[node, position] = -np.inf, right
    plans = np.zeros((len(z), edges.shape[1] - 1), np.int64)
    plans[:, 0], plans[node, position] = rows[:, 0], rows[node, step + 1]
    return edges, plans


@kernel(inline="always")
def _phi(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel(inline="always")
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


@kernel(error_model="numpy")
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
