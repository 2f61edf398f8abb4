"""From sojourns to a fit: clip to the window, sort the event times, count who is at risk."""

import numpy as np
from numba import njit

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.fit import Fit
from msadapt.model.time import TOLERANCE, just_after

_TIED = 1 + TOLERANCE


def count(sojourns: Sojourns, window: Window, group: int = 0, groups: int = 1) -> Fit:
    """The fit of one group, or of `groups` neighbouring ones together, in every trial."""
    model = sojourns.model
    cuts = np.array([[just_after(time) for time in cut] for cut in (*window.seen, window.cut)])
    offsets, state, transition, entry, exit, times, events, starting = _clip(
        np.ascontiguousarray(sojourns.bounds[:, group]),
        np.ascontiguousarray(sojourns.bounds[:, group + groups]),
        sojourns.first,
        sojourns.state,
        sojourns.transition,
        sojourns.enrolled,
        sojourns.entry,
        sojourns.exit,
        cuts,
        float(window.enrolled_after),
        float(window.enrolled_until),
        len(model.states),
    )
    times.sort(axis=1)
    distinct = _merge_ties(times, events)
    times = np.ascontiguousarray(times[:, : distinct.max(initial=1)])
    dN, dA, Y = _tally(
        offsets, state, transition, entry, exit, times, distinct, model.sources, len(model.states)
    )
    return Fit(model, np.minimum(times, window.cut.horizon, out=times), dN, dA, Y, starting)


@njit(cache=True)
def _clip(
    starts: Ints,
    stops: Ints,
    first: Bools,
    state: Ints,
    transition: Ints,
    enrolled: Floats,
    entry: Floats,
    exit: Floats,
    cuts: Floats,
    enrolled_after: float,
    enrolled_until: float,
    states: int,
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats, Ints, Floats]:
    """The rows inside the window, and each trial's event times, padded with infinity."""
    trials, rows = len(starts), (stops - starts).sum()
    offsets, events = np.zeros(trials + 1, np.int64), np.zeros(trials, np.int64)
    new_state, new_transition = np.empty(rows + 1, np.int16), np.empty(rows + 1, np.int16)
    new_entry, new_exit = np.empty(rows + 1), np.empty(rows + 1)
    times = np.empty((trials, (stops - starts).max() + 1))
    starting = np.zeros((trials, states))
    kept = 0
    for b in range(trials):
        found, counted = 0, False
        for r in range(starts[b], stops[b]):
            if not enrolled_after < enrolled[r] <= enrolled_until:
                continue
            low = 0.0
            for k in range(len(cuts) - 1):
                low = max(low, min(cuts[k, 0] - enrolled[r], cuts[k, 1]))
            high = min(cuts[-1, 0] - enrolled[r], cuts[-1, 1])
            # Always write, and advance only for rows that count: branches here are unpredictable.
            new_entry[kept], new_exit[kept] = max(entry[r], low), min(exit[r], high)
            inside = new_entry[kept] < new_exit[kept]
            is_event = inside & (transition[r] >= 0) & (exit[r] <= high)
            new_state[kept] = state[r]
            new_transition[kept] = (transition[r] + 1) * is_event - 1
            times[b, found] = exit[r]
            counted &= not first[r]
            starting[b, state[r]] += inside & (not counted)
            counted |= inside
            found += is_event
            kept += inside
        offsets[b + 1], events[b] = kept, found
    padded = np.full((trials, max(events.max(), 1)), np.inf)
    for b in range(trials):
        for i in range(events[b]):
            padded[b, i] = times[b, i]
    return offsets, new_state, new_transition, new_entry, new_exit, padded, events, starting


@njit(cache=True)
def _merge_ties(times: Floats, events: Ints) -> Ints:
    """Keep the first of each run of tied times, in place; pad with the last. Returns how many."""
    distinct = np.zeros(len(times), np.int64)
    for b in range(len(times)):
        kept, last = 0, 0.0
        for i in range(events[b]):
            if times[b, i] > last * _TIED:
                last = times[b, kept] = times[b, i]
                kept += 1
        times[b, kept:] = last
        distinct[b] = kept
    return distinct


@njit(cache=True, inline="always")
def _rank(time: float, times: Floats, n: int, buckets: Ints, scale: float) -> int:
    """How many of the first n event times are at or before `time`, ties included."""
    time *= _TIED
    if time < times[0]:
        return 0
    if time >= times[n - 1]:
        return n
    bucket = int(time * scale)
    low, high = buckets[bucket], buckets[bucket + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    return low + (times[low] <= time)


@njit(cache=True, error_model="numpy")
def _tally(
    offsets: Ints,
    state: Ints,
    transition: Ints,
    entry: Floats,
    exit: Floats,
    times: Floats,
    distinct: Ints,
    src: Ints,
    states: int,
) -> tuple[Floats, Floats, Floats]:
    trials, width = times.shape
    dN, dA = np.zeros((trials, width, len(src))), np.zeros((trials, width, len(src)))
    Y = np.zeros((trials, width, states))
    # An index of equal-width buckets finds a time's rank in a step or two.
    buckets = np.empty(2 * width + 2, np.int32)
    change = np.empty((width + 1, states), np.int32)
    for b in range(trials):
        n, row = distinct[b], times[b]
        if n == 0:
            continue
        scale = 2 * n / row[n - 1]
        buckets[: 2 * n + 2] = 0
        for i in range(n):
            buckets[int(row[i] * scale) + 1] += 1
        for i in range(2 * n + 1):
            buckets[i + 1] += buckets[i]
        change[: n + 1] = 0
        for r in range(offsets[b], offsets[b + 1]):
            enters = _rank(entry[r], row, n, buckets, scale)
            leaves = _rank(exit[r], row, n, buckets, scale)
            if transition[r] >= 0:
                dN[b, leaves - 1, transition[r]] += 1
                enters = min(enters, leaves - 1)  # a stay shorter than the tolerance still counts
            change[enters, state[r]] += 1
            change[leaves, state[r]] -= 1
        for i in range(n):
            for j in range(states):
                Y[b, i, j] = change[i, j]
                change[i + 1, j] += change[i, j]
            for e in range(len(src)):
                dA[b, i, e] = dN[b, i, e] / max(Y[b, i, src[e]], 1.0)
    return dN, dA, Y
