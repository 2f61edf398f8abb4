"""The forward recursion for rows of the Aalen–Johansen estimate and their covariance."""

import numpy as np
from numba import njit

from msadapt.arrays import Floats, Ints

NO_COVARIANCE, DIAGONAL, FULL = 0, 1, 2


@njit(cache=True, error_model="numpy")
def recurse(
    dN: Floats,
    Y: Floats,
    src: Ints,
    dst: Ints,
    rows: Floats,
    covariance: Floats,
    stops: Ints,
    greenwood: bool,
    output: int,
) -> tuple[Floats, Floats]:
    """Carry `rows` (R, S) and their `covariance` (R·S, R·S) through the event times.

    Both are reported, flattened, after each of the increasing numbers of steps in `stops`.
    A step touches only the states that somebody leaves or enters.
    """
    R, S = rows.shape
    size = R * S
    p, C = rows.copy().ravel(), covariance.copy()
    values = np.empty((len(stops), size))
    spread = np.empty((len(stops), (0, size, size * size)[output]))
    active, dA = np.empty(len(src), np.int64), np.empty(len(src))
    flow = np.empty(len(src))
    done = 0
    for out in range(len(stops)):
        for i in range(done, stops[out]):
            n = 0
            for e in range(len(src)):
                if dN[i, e] > 0:
                    active[n], dA[n] = e, dN[i, e] / Y[i, src[e]]
                    n += 1
            if output != NO_COVARIANCE:
                _transport(C, active, dA, n, src, dst, R, S, flow)
                _add_noise(C, p, dN[i], Y[i], active, n, src, dst, R, S, greenwood)
            for r in range(0, size, S):
                for a in range(n):
                    flow[a] = p[r + src[active[a]]] * dA[a]
                for a in range(n):
                    p[r + src[active[a]]] -= flow[a]
                    p[r + dst[active[a]]] += flow[a]
        done = stops[out]
        for x in range(size):
            values[out, x] = min(max(p[x], 0.0), 1.0)
            if output == DIAGONAL:
                spread[out, x] = max(C[x, x], 0.0)
            elif output == FULL:
                for y in range(size):
                    spread[out, x * size + y] = C[x, y]
    return values, spread


@njit(cache=True, inline="always")
def _transport(
    C: Floats, active: Ints, dA: Floats, n: int, src: Ints, dst: Ints, R: int, S: int, flow: Floats
) -> None:
    """C becomes (I + dA)ᵀ C (I + dA), block by block."""
    for r in range(0, R * S, S):
        for x in range(R * S):
            for a in range(n):
                flow[a] = C[x, r + src[active[a]]] * dA[a]
            for a in range(n):
                C[x, r + src[active[a]]] -= flow[a]
                C[x, r + dst[active[a]]] += flow[a]
    for r in range(0, R * S, S):
        for x in range(R * S):
            for a in range(n):
                flow[a] = C[r + src[active[a]], x] * dA[a]
            for a in range(n):
                C[r + src[active[a]], x] -= flow[a]
                C[r + dst[active[a]], x] += flow[a]


@njit(cache=True, inline="always")
def _add_noise(
    C: Floats,
    p: Floats,
    dN: Floats,
    Y: Floats,
    active: Ints,
    n: int,
    src: Ints,
    dst: Ints,
    R: int,
    S: int,
    greenwood: bool,
) -> None:
    """Add what this time's increments contribute, given the rows `p` just before it."""
    for a in range(n):
        e = active[a]
        j, at_risk = src[e], Y[src[e]]
        for c in range(n):
            f = active[c]
            if src[f] != j:
                continue
            noise = ((e == f) * at_risk - dN[f]) * dN[e] / at_risk**2
            if greenwood:
                noise /= at_risk
            else:
                noise = noise / (at_risk - 1) if at_risk > 1 else 1.0
            for r in range(0, R * S, S):
                for q in range(0, R * S, S):
                    share = p[r + j] * p[q + j] * noise
                    C[r + j, q + j] += share
                    C[r + dst[e], q + dst[f]] += share
                    C[r + j, q + dst[f]] -= share
                    C[r + dst[e], q + j] -= share
