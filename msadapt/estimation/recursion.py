"""The forward recursion for rows of the Aalen–Johansen estimate and their covariance."""

import numpy as np

from msadapt.arrays import Floats, Ints, uint64
from msadapt.compiled import kernel

NO_COVARIANCE, DIAGONAL, FULL = 0, 1, 2


@kernel(lazy=True, error_model="numpy")
def recurse(
    dN: Floats,
    Y: Floats,
    sources: Ints,
    targets: Ints,
    rows: Floats,
    covariance: Floats,
    stops: Ints,
    greenwood: bool,
    values: Floats,
    spread: Floats,
) -> None:
    """Carry `rows` (R, S) and their `covariance` (R·S, R·S) through the event times.

    After each of the increasing numbers of steps in `stops`, `values` gets the rows, flattened.
    `spread` gets as much of their covariance as it is wide: none, the diagonal or all.
    A step touches only the states that somebody leaves or enters. It is one function, with
    unsigned indices, because calls and checks for negative positions would double its time.
    """
    src, dst = sources.astype(np.uint64), targets.astype(np.uint64)
    size, edges = uint64(rows.size), uint64(len(src))
    offsets = np.arange(0, rows.size, rows.shape[1]).astype(np.uint64)
    p, C = rows.copy().ravel(), covariance.copy()
    output = (spread.shape[1] > 0) + (spread.shape[1] > rows.size)
    active, dA = np.empty(len(src) + 1, np.uint64), np.empty(len(src))
    moved, flow = np.empty((len(src), rows.size)), np.empty(len(src))
    done = uint64(0)
    for out in range(uint64(len(stops))):
        for i in range(done, uint64(stops[out])):
            n = uint64(0)
            for e in range(edges):
                active[n] = e
                n += uint64(dN[i, e] > 0)
            for a in range(n):
                dA[a] = dN[i, active[a]] / Y[i, src[active[a]]]

            if output != NO_COVARIANCE:
                # C becomes (I + dA)ᵀ C (I + dA): first its rows, then its columns.
                for r in offsets:
                    for a in range(n):
                        j = r + src[active[a]]
                        for x in range(size):
                            moved[a, x] = C[j, x] * dA[a]
                    for a in range(n):
                        j, k = r + src[active[a]], r + dst[active[a]]
                        for x in range(size):
                            C[j, x] -= moved[a, x]
                            C[k, x] += moved[a, x]
                for r in offsets:
                    for a in range(n):
                        j = r + src[active[a]]
                        for x in range(size):
                            moved[a, x] = C[x, j] * dA[a]
                    for a in range(n):
                        j, k = r + src[active[a]], r + dst[active[a]]
                        for x in range(size):
                            C[x, j] -= moved[a, x]
                            C[x, k] += moved[a, x]
                # Then it gains this time's noise, given the rows just before it.
                for a in range(n):
                    j, k = src[active[a]], dst[active[a]]
                    for c in range(n):
                        if src[active[c]] != j:
                            continue
                        m, noise = dst[active[c]], ((a == c) - dA[c]) * dA[a]
                        if greenwood:
                            noise /= Y[i, j]
                        else:
                            noise = noise / (Y[i, j] - 1) if Y[i, j] > 1 else 1.0
                        for r in offsets:
                            for q in offsets:
                                share = p[r + j] * p[q + j] * noise
                                C[r + j, q + j] += share
                                C[r + k, q + m] += share
                                C[r + j, q + m] -= share
                                C[r + k, q + j] -= share

            for r in offsets:
                for a in range(n):
                    flow[a] = p[r + src[active[a]]] * dA[a]
                for a in range(n):
                    p[r + src[active[a]]] -= flow[a]
                    p[r + dst[active[a]]] += flow[a]
        done = uint64(stops[out])
        for x in range(size):
            values[out, x] = min(max(p[x], 0.0), 1.0)
            if output == DIAGONAL:
                spread[out, x] = max(C[x, x], 0.0)
            elif output == FULL:
                for y in range(size):
                    spread[out, x * size + y] = C[x, y]
