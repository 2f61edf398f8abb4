"""Probabilities and critical values of the cumulative z, at the information that was observed.

Every row has its own information, on any scale. A look whose information is not positive has no
z, and is passed over. One that adds no information sees the z of the look before.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.boundaries import spending
from msadapt.design.boundaries.numerics import VALUES_AT_ONCE
from msadapt.design.boundaries.walk import Walk, exits, row_size, sharpness, steps_of

# A smaller relative rise counts as none: it would take thousands of nodes to resolve.
_MIN_RISE = 2e-4


def crossing(information: Floats, lower: Floats, upper: Floats) -> Floats:
    """The null probability, shape (B,), that z reaches an upper bound before a lower one.

    Parameters
    ----------
    information, upper
        Shape (B, k).
    lower
        Shape (B, k − 1). A trial goes on while lower ≤ z < upper. Bounds may be infinite.
    """
    lower = np.column_stack([lower, np.full(len(upper), -np.inf)])
    new = _new_looks(information)
    lower, upper = _merged(information, new, lower, upper)
    total = np.zeros(len(upper))
    for rows, looks, rates in _alike(information, new):
        cells, spreads = np.ix_(rows, looks), np.sqrt(rates)
        total[rows] = sum(exits(steps_of(rates), lower[cells] * spreads, upper[cells] * spreads))
    return np.minimum(total, 1.0)


def continuing(
    information: Floats, lower: Floats, upper: Floats, ahead: float = 0.1
) -> tuple[Floats, Floats]:
    """Nodes and weights for look k's z under the null, over the paths that crossed no bound.

    Parameters
    ----------
    information, lower, upper
        Shape (k,).
    ahead
        The rule resolves the conditional error of a later look that adds at least this
        multiple of look k's information. A larger one gives fewer nodes.
    """
    information, lower, upper = (np.array([v], dtype=float) for v in (information, lower, upper))
    new = _new_looks(information)
    lower, upper = _merged(information, new, lower, upper)
    rates, lower, upper = information[new], lower[new], upper[new]
    if not new.any():
        rates, lower, upper = np.ones(1), np.array([-np.inf]), np.array([np.inf])
    walk = Walk(steps_of(np.append(rates / rates[-1], 1 + max(ahead, _MIN_RISE))))
    for low, high in zip(lower, upper, strict=True):
        walk.go_on(low * walk.spread, high * walk.spread)
    return walk.position[0], walk.probability[0]


def critical_values(
    information: Floats, fixed: Sequence[float], log_spent: Floats, futility: Sequence[float]
) -> Floats:
    """`spending.by_look` for any rows. A look that cannot spend has inf, and saves its share."""
    if not len(information):
        return np.empty(information.shape)
    distinct, copies = _distinct(np.hstack([information, log_spent]))
    information, log_spent = np.hsplit(distinct, 2)
    # A look with no bound at all need not be integrated over.
    for look, (low, high) in enumerate(zip(futility, fixed, strict=False)):
        if (low, high) == (-np.inf, np.inf):
            information[:, look] = 0.0
    critical = np.full(information.shape, np.inf)
    for rows, looks, rates in _alike(information, _new_looks(information)):
        cells = np.ix_(rows, looks)
        # Leaving out the futility bound of a look that is passed over only lowers the level.
        kept = [fixed[look] for look in looks if look < len(fixed)]
        lower = [futility[look] for look in looks[:-1]]
        critical[cells] = spending.by_look(rates, kept, log_spent[cells], lower)
    return np.where(critical > -np.inf, critical, np.inf)[copies]


def _new_looks(information: Floats) -> Bools:
    """Which looks add information."""
    new, reached = np.empty(information.shape, dtype=bool), np.zeros(len(information))
    for look, column in enumerate(information.T):
        new[:, look] = np.isfinite(column) & (column > reached * (1 + _MIN_RISE))
        reached = np.where(new[:, look], column, reached)
    return new


def _merged(information: Floats, new: Bools, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, with those of each look that adds nothing folded into the look before."""
    seen = information > 0
    lower, upper = np.where(seen, lower, -np.inf), np.where(seen, upper, np.inf)
    for look in range(new.shape[1] - 1, 0, -1):
        same = ~new[:, look]
        low, high = lower[same, look - 1], upper[same, look - 1]
        upper[same, look - 1] = np.minimum(high, np.maximum(upper[same, look], low))
        lower[same, look - 1] = np.maximum(low, lower[same, look])
    return lower, upper


def _alike(information: Floats, new: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Rows, their new looks and the rates at those, in batches that need about as many nodes."""
    patterns = new @ 2 ** np.arange(new.shape[1])
    for pattern in np.unique(patterns[patterns > 0]):
        rows = np.flatnonzero(patterns == pattern)
        looks = np.flatnonzero(new[rows[0]])
        rates = information[np.ix_(rows, looks)]
        rates = np.maximum(rates / rates[:, -1:], 1e-200 * 2.0**looks)  # no underflow to 0
        steps = steps_of(rates)
        grades = np.ceil(2 * np.log2(sharpness(steps).max(axis=1, initial=1.0)))
        for grade in np.unique(grades):
            members = np.flatnonzero(grades == grade)
            size = max(VALUES_AT_ONCE // row_size(steps[members]), 1)
            for start in range(0, len(members), size):
                batch = members[start : start + size]
                yield rows[batch], looks, rates[batch]


def _distinct(table: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and where each row is among them; `np.unique` is slower at this."""
    order = np.lexsort(table.T)
    ordered = table[order]
    first = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    copies = np.empty(len(table), dtype=np.int64)
    copies[order] = np.cumsum(first) - 1
    return ordered[first], copies
