"""From sojourns to a fit: clip to the window, sort the event times, count who is at risk.

The kernels compute where they could branch, since which row is an event cannot be predicted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints, by_trial, uint64
from msadapt.compiled import kernel
from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.fit import Fit
from msadapt.model.indices import Indices, loop_bounds
from msadapt.model.time import TOLERANCE, just_after, just_before

_TIED = 1 + TOLERANCE
_ONE = uint64(1)


def count(sojourns: Sojourns, window: Window, group: int = 0, groups: int = 1) -> Fit:
    """The fit of one group, or of `groups` neighbouring ones together, in every trial."""
    return count_aligned(sojourns, window, [(group, group + groups)])[0]


def count_aligned(sojourns: Sojourns, window: Window, runs: Sequence[tuple[int, int]]) -> list[Fit]:
    """A fit for each run (first, stop) of groups, all at the event times of any of them."""
    model = sojourns.model
    clipped = [_inside(sojourns, window, *run) for run in runs]
    _, _, padded, events, _ = zip(*clipped, strict=True)
    times = np.concatenate(padded, axis=1) if len(runs) > 1 else padded[0]
    times.sort(axis=1)
    distinct = _merge_ties(times, np.sum(events, axis=0))
    times = np.ascontiguousarray(times[:, : distinct.max(initial=1)])
    fits = []
    for (state, transition, entry, exit), offsets, _, _, starting in clipped:
        # numpy, unlike numba, asks for huge pages, which keeps the time linear in large fits.
        shape = (*times.shape, len(model.transitions))
        dN, dA, Y = np.zeros(shape), np.empty(shape), np.empty((*times.shape, len(model.states)))
        _fill(
            offsets,
            state,
            transition,
            entry,
            exit,
            times,
            distinct,
            *loop_bounds(model)[::2],
            dN,
            dA,
            Y,
        )
        fits.append(Fit(model, times, dN, dA, Y, starting, _rows=(offsets, state, entry, exit)))
    np.minimum(times, window.cut.horizon, out=times)
    return fits


def at_risk_on_grid(fit: Fit, horizon: float, cells: int) -> Floats:
    """Risk sets in the middle of equal cells, event or not. Shape (batch, cells, states)."""
    if fit._rows is not None:
        offsets, state, entry, exit = fit._rows
        return _on_grid(offsets, state, entry, exit, cells / horizon, cells, len(fit.model.states))
    middles = (np.arange(cells) + 0.5) * horizon / cells
    return np.array([np.interp(middles, fit.times[0], y) for y in fit.Y[0].T]).T[None]


@kernel(lazy=True)
def _on_grid(
    offsets: Ints, state: Ints, entry: Floats, exit: Floats, scale: float, cells: int, states: int
) -> Floats:
    counts = np.zeros((len(offsets) - 1, cells + 1, states))
    for b in range(uint64(len(counts))):
        for r in range(offsets[b], offsets[b + _ONE]):
            counts[b, uint64(min(int(entry[r] * scale + 0.5), cells)), state[r]] += 1
            counts[b, uint64(min(int(exit[r] * scale + 0.5), cells)), state[r]] -= 1
        for i in range(uint64(cells)):
            for j in range(uint64(states)):
                counts[b, i + _ONE, j] += counts[b, i, j]
    return counts[:, :cells]


def _inside(sojourns: Sojourns, window: Window, first: int, stop: int) -> tuple[Any, ...]:
    """The rows of some groups that lie in the window, and then what `_clip` returns."""
    trials = len(sojourns.bounds)
    limits = [(*map(just_after, cut), just_before(cut.at)) for cut in (*window.seen, window.cut)]
    cuts = np.stack([by_trial(trials, *each) for each in limits], axis=1)
    starts, stops = (np.ascontiguousarray(sojourns.bounds[:, g]) for g in (first, stop))
    room = (stops - starts).sum() + 1
    kept = np.empty(room, np.uint16), np.empty(room, np.int16), np.empty(room), np.empty(room)
    rows = sojourns.first, sojourns.state, sojourns.transition
    times = sojourns.enrolled, sojourns.entry, sojourns.exit
    enrolment = by_trial(trials, window.enrolled_after, window.enrolled_until)
    states = len(sojourns.model.states)
    return kept, *_clip(starts, stops, *rows, *times, cuts, enrolment, states, kept, np.empty(room))


@kernel(lazy=True)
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
    enrolment: Floats,
    states: int,
    out: tuple[Ints, Ints, Floats, Floats],
    times: Floats,
) -> tuple[Ints, Floats, Ints, Floats]:
    """Put the rows inside the window into `out`; `times` is room to work in.

    Returns where each trial's rows begin, its event times padded with infinity, their number,
    and its patients by starting state.
    """
    trials = len(starts)
    offsets, events = np.zeros(trials + 1, np.uint64), np.zeros(trials, np.int64)
    new_state, new_transition, new_entry, new_exit = out
    starting = np.zeros((trials, states), np.int64)
    earlier = uint64(cuts.shape[1] - 1)
    kept = found = uint64(0)
    for b in range(trials):
        before, counted, initial = found, False, 0
        at, horizon = cuts[b, -1, 0], cuts[b, -1, 1]
        enrolled_after, enrolled_until = enrolment[b, 0], enrolment[b, 1]
        for r in range(uint64(starts[b]), uint64(stops[b])):
            since = enrolled[r]
            if not enrolled_after < since <= enrolled_until:
                continue
            enters = entry[r]
            for k in range(earlier):
                if since <= cuts[b, k, 2]:  # a patient enrolled at a cut was not seen by it
                    enters = _larger(enters, _smaller(cuts[b, k, 0] - since, cuts[b, k, 1]))
            leaves = _smaller(exit[r], _smaller(at - since, horizon))
            inside = enters < leaves
            is_event = inside & (transition[r] >= 0) & (exit[r] == leaves)
            new_entry[kept], new_exit[kept], times[found] = enters, leaves, leaves
            new_state[kept] = state[r]
            new_transition[kept] = (transition[r] + 1) * is_event - 1
            counted &= ~first[r]
            # Nearly all start in the initial state, whose count stays in a register.
            initial += inside & ~counted
            if inside & ~counted & (state[r] != 0):
                starting[uint64(b), uint64(state[r])] += 1
                initial -= 1
            counted |= inside
            found += uint64(is_event)
            kept += uint64(inside)
        starting[b, 0] = initial
        offsets[b + 1], events[b] = kept, found - before
    padded = np.full((trials, max(events.max(), 1)), np.inf)
    found = uint64(0)
    for b in range(trials):
        for i in range(uint64(events[b])):
            padded[uint64(b), i] = times[found + i]
        found += uint64(events[b])
    return offsets, padded, events, starting.astype(np.float64)


@kernel(inline="always")
def _smaller(a: float, b: float) -> float:
    return a if a < b else b


@kernel(inline="always")
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@kernel(lazy=True)
def _merge_ties(times: Floats, events: Ints) -> Ints:
    """Keep the first of each run of tied times, in place; pad with the last. Returns how many."""
    distinct = np.zeros(len(times), np.int64)
    for b in range(uint64(len(times))):
        kept, last = uint64(0), 0.0
        for i in range(uint64(events[b])):
            if times[b, i] > last * _TIED:
                last = times[b, kept] = times[b, i]
                kept += _ONE
        times[b, kept:] = last
        distinct[b] = kept
    return distinct


@kernel(error_model="numpy")
def _rank(
    values: Floats, first: int, stop: int, times: Floats, buckets: Ints, scale: float, out: Ints
) -> None:
    """For rows `first` to `stop`: how many of `times` are at or before each, ties included.

    `times` ends with two infinities, and `buckets[int(t * scale)]` counts those below t's bucket.
    """
    latest = times[-3]
    for r in range(first, stop):
        time = _smaller(values[r] * _TIED, latest)
        bucket = uint64(int(time * scale))
        low, high = uint64(buckets[bucket]), uint64(buckets[bucket + _ONE])
        while high - low > uint64(2):
            middle = (low + high) >> _ONE
            if times[middle] <= time:
                low = middle
            else:
                high = middle
        out[r - first] = low + uint64(times[low] <= time) + uint64(times[low + _ONE] <= time)


@kernel(lazy=True, error_model="numpy")
def _fill(
    offsets: Ints,
    state: Ints,
    transition: Ints,
    entry: Floats,
    exit: Floats,
    times: Floats,
    distinct: Ints,
    src: Indices,
    states: Indices,
    dN: Floats,
    dA: Floats,
    Y: Floats,
) -> None:
    """Add the events to `dN`, which holds zeros, and fill `dA` and `Y`."""
    trials, width = times.shape
    # An index of equal-width buckets finds a time's rank in a step or two.
    buckets, row = np.empty(3 * width + 2, np.uint32), np.empty(width + 2)
    change = np.empty((width + 1, len(states)), np.int32)
    most = (offsets[1:] - offsets[:-1]).max()
    enters, leaves = np.empty(most, np.uint32), np.empty(most, np.uint32)
    for b in range(uint64(trials)):
        n, first, stop = distinct[b], offsets[b], offsets[b + _ONE]
        dA[b, n:], Y[b, n:] = 0.0, 0.0
        if n == 0:
            continue
        scale = 3 * n / times[b, n - 1]
        buckets[: 3 * n + 2] = 0
        for i in range(uint64(n)):
            row[i] = times[b, i]
            buckets[uint64(int(row[i] * scale)) + _ONE] += 1
        row[n] = row[n + 1] = np.inf
        below = uint64(0)
        for i in range(uint64(3 * n + 2)):
            below += buckets[i]
            buckets[i] = below
        _rank(entry, first, stop, row[: n + 2], buckets, scale, enters)
        _rank(exit, first, stop, row[: n + 2], buckets, scale, leaves)

        change[: n + 1] = 0
        for r in range(first, stop):
            is_event, last = uint64(transition[r] >= 0), uint64(leaves[r - first])
            # A stay shorter than the tolerance is still at risk of its own event.
            change[min(uint64(enters[r - first]), last - is_event), state[r]] += 1
            change[last, state[r]] -= 1
            dN[b, (last - _ONE) * is_event, uint64(transition[r]) * is_event] += is_event
        for i in range(uint64(n)):
            for j in range(len(states)):
                Y[b, i, j] = change[i, j]
                change[i + _ONE, j] += change[i, j]
            for e in range(len(src)):
                dA[b, i, e] = dN[b, i, e] / _larger(Y[b, i, src[e]], 1.0)
