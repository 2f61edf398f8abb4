"""A rule's regions in the plane of z1 and the log surrogate, found by asking the rule."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, Ints

Choice = Callable[[Floats, Floats], Ints]

_Z_REACH = 7.0
# Log surrogates, finest near 0 where thresholds usually lie.
_SCAN = 0.1 * np.sinh(np.linspace(-5, 5, 241))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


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
