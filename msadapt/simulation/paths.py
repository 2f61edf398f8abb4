"""The compiled loops that draw patients' enrolment and paths."""

from itertools import pairwise

import numpy as np

from msadapt.arrays import Bools, Floats, Ints, uint64
from msadapt.compiled import kernel

_STEPS = 1024


@kernel(inline="always")
def _piece(table: Floats, row: int, value: float, low: int, high: int) -> int:
    """The last position in [low, high) at which a row of the table is at most `value`."""
    size = high - low
    while size > 1:  # with no branch on the comparison, which cannot be predicted
        half = size >> 1
        low += half * (table[row, uint64(low + half)] <= value)
        size -= half
    return low


def guide_to(pieces: Floats, runs: Ints) -> tuple[Floats, Ints]:
    """For each hazard's starts and integrals: a scale, and the piece at each of equal steps.

    A search then needs a step or two, where hazard ratios give thousands of pieces.
    """
    scales, guide = np.zeros((len(runs) - 1, 3)), np.zeros((len(runs) - 1, 3, _STEPS + 2), np.int32)
    for h, (low, high) in enumerate(pairwise(runs)):
        for row in (0, 2) if high > low else ():
            values = pieces[row, low:high]
            scales[h, row] = _STEPS / values[-1] if values[-1] > 0 else 0.0
            steps = np.linspace(0, values[-1], _STEPS + 1)
            guide[h, row] = low + np.searchsorted(values, [*steps, np.inf], side="right") - 1
    return scales, guide


@kernel(inline="always")
def _guided(pieces: Floats, scales: Floats, guide: Ints, h: int, row: int, value: float) -> int:
    step = uint64(int(min(value * scales[h, row], _STEPS)))
    return _piece(pieces, row, value, guide[h, row, step], guide[h, row, step + uint64(1)] + 1)


@kernel(inline="always")
def _piecewise_time(
    pieces: Floats, scales: Floats, guide: Ints, h: int, now: float, amount: float
) -> float:
    """When the integral of hazard `h` has grown by `amount` since `now`."""
    target = amount
    if now > 0:
        i = uint64(_guided(pieces, scales, guide, h, 0, now))
        target += pieces[2, i] + pieces[1, i] * (now - pieces[0, i])
    i = uint64(_guided(pieces, scales, guide, h, 2, target))
    return pieces[0, i] + (target - pieces[2, i]) / pieces[1, i] if pieces[1, i] > 0 else np.inf


@kernel(error_model="numpy")
def draw_paths(
    stream: np.random.Generator,
    trials: int,
    capacity: int,
    shares: Floats,
    accrual: Floats,
    patients: float,
    dropout: Floats,
    end: float,
    longest: float,
    frailty: float,
    src: Ints,
    dst: Ints,
    weibull: Floats,
    pieces: Floats,
    scales: Floats,
    guide: Ints,
    semi_markov: bool,
) -> tuple[bool, Ints, Bools, Ints, Ints, Floats, Floats, Floats]:
    """Whether the rows fitted `capacity`, and the columns of their `Sojourns`."""
    bounds = np.zeros((trials, len(shares) + 1), np.int64)
    first = np.empty(capacity, np.bool_)
    state, transition = np.empty(capacity, np.int16), np.empty(capacity, np.int16)
    enrolled, entry, exit = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    edges, states = len(src), max(src.max(), dst.max()) + 1
    leaving, exits = np.empty((states, edges), np.int64), np.zeros(states, np.int64)
    for e in range(edges):
        leaving[src[e], exits[src[e]]] = e
        exits[src[e]] += 1
    mean = 1 / weibull[:, 0]
    row = uint64(0)
    for b in range(trials):
        bounds[b, 0] = row
        for g in range(len(shares)):
            piece, spacing = 0, 1 / shares[g]
            for slot in range(int(np.ceil(patients * shares[g]))):
                place = (slot + stream.random()) * spacing
                if place >= patients:
                    break
                while piece + 1 < accrual.shape[1] and accrual[2, piece + 1] <= place:
                    piece += 1
                start = accrual[0, piece] + (place - accrual[2, piece]) / accrual[1, piece]
                last, pace = min(end - start, longest), 1.0
                if frailty > 0:
                    pace = 1 / max(stream.standard_gamma(1 / frailty) * frailty, 1e-100)
                if dropout[g] > 0:
                    last = min(last, stream.standard_exponential() / dropout[g])
                here, now = 0, 0.0
                while exits[uint64(here)] > 0:
                    if row == uint64(capacity):
                        return False, bounds, first, state, transition, enrolled, entry, exit
                    origin = now if semi_markov else 0.0
                    soonest, taken = last, -1
                    for k in range(uint64(exits[uint64(here)])):
                        e = leaving[uint64(here), k]
                        h, amount = uint64(g * edges + e), stream.standard_exponential() * pace
                        if weibull[h, 1] == 1:
                            time = now + amount * mean[h]
                        elif weibull[h, 1] > 0:
                            grown = (now - origin) ** weibull[h, 1] + amount * mean[h]
                            time = origin + grown ** (1 / weibull[h, 1])
                        else:
                            time = origin + _piecewise_time(
                                pieces, scales, guide, h, now - origin, amount
                            )
                        taken = e if time < soonest else taken
                        soonest = time if time < soonest else soonest
                    # A stay lost to rounding would lose its transition.
                    soonest = max(soonest, now * (1 + 4e-9) + 1e-100)
                    first[row], state[row], transition[row] = now == 0, here, taken
                    enrolled[row], entry[row], exit[row] = start, now, soonest
                    row += uint64(1)
                    if taken < 0:
                        break
                    here, now = dst[uint64(taken)], soonest
            bounds[b, g + 1] = row
    return True, bounds, first, state, transition, enrolled, entry, exit


@kernel(error_model="numpy")
def enrol_sooner(
    bounds: Ints, enrolled: Floats, cuts: Floats, going: Bools, share: float, accrual: Floats
) -> None:
    """After each trial's cut, the `going` groups, which had `share` of the accrual, have it all."""
    pieces = accrual.shape[1]
    for b in range(len(bounds)):
        i = _piece(accrual, 0, cuts[b, 0], 0, pieces)
        before = accrual[2, i] + accrual[1, i] * (cuts[b, 0] - accrual[0, i])
        for g in range(len(going)):
            for r in range(bounds[b, g], bounds[b, g + 1]):
                if enrolled[r] <= cuts[b, 0]:
                    continue
                i = _piece(accrual, 0, enrolled[r], 0, pieces)
                place = accrual[2, i] + accrual[1, i] * (enrolled[r] - accrual[0, i])
                place = before + (place - before) * share
                i = _piece(accrual, 2, place, 0, pieces)
                sooner = accrual[0, i] + (place - accrual[2, i]) / accrual[1, i]
                enrolled[r] = sooner if going[g] else np.inf
