"""The time to first entering some states: its sojourns, counts and calendar dates.

An endpoint is a model of two states, so its fits are ordinary ones with a single transition.
"""

from collections.abc import Collection, Sequence

import numpy as np

from msadapt.arrays import Bools, Floats, Ints, by_trial, uint64
from msadapt.compiled import kernel
from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.counting import count_aligned
from msadapt.estimation.fit import Fit
from msadapt.model.graph import Model
from msadapt.model.time import TOLERANCE, Time, just_after

TWO_STATES = Model(states=("at risk", "event"), transitions=(("at risk", "event"),))
_TIED = 1 + TOLERANCE


def entering(model: Model, states: Collection[str]) -> Bools:
    """Which transitions enter the states from outside them."""
    return np.array([a not in states and b in states for a, b in model.transitions])


def first_entry(sojourns: Sojourns, states: Collection[str]) -> Sojourns:
    """One row a patient. Any other absorbing state censors; who starts in `states` has no row."""
    model, room = sojourns.model, int(np.ptp(sojourns.bounds, axis=1).sum()) + 1
    transition, times = np.empty(room, np.int16), np.empty((3, room))
    bounds = _first_entry(
        np.ascontiguousarray(sojourns.bounds),
        sojourns.first,
        sojourns.state,
        sojourns.transition,
        sojourns.enrolled,
        sojourns.entry,
        sojourns.exit,
        np.isin(model.states, list(states)),
        np.append(entering(model, states), False),
        transition,
        times,
    )
    rows = bounds[-1, -1]
    first, state = np.ones(rows, bool), np.zeros(rows, np.int16)
    return Sojourns(TWO_STATES, bounds, first, state, transition[:rows], *times[:, :rows])


@kernel(lazy=True)
def _first_entry(
    bounds: Ints,
    first: Bools,
    state: Ints,
    transition: Ints,
    enrolled: Floats,
    entry: Floats,
    exit: Floats,
    is_event: Bools,
    enters: Bools,
    outcome: Ints,
    times: Floats,
) -> Ints:
    found, row = np.zeros_like(bounds), uint64(0)
    for b in range(len(bounds)):
        found[b, 0] = row
        for g in range(bounds.shape[1] - 1):
            over, began = False, 0.0
            for r in range(uint64(bounds[b, g]), uint64(bounds[b, g + 1])):
                over = (over & ~first[r]) | is_event[uint64(state[r])]
                if not over:
                    row += uint64(first[r])
                    began = entry[r] if first[r] else began
                    at = row - uint64(1)
                    times[0, at], times[1, at], times[2, at] = enrolled[r], began, exit[r]
                    outcome[at] = enters[transition[r]] - 1
            found[b, g + 1] = row
    return found


def count_endpoint(rows: Sojourns, window: Window, groups: Sequence[int]) -> list[Fit]:
    """What `count_aligned` gives for `first_entry`'s rows. Without late entry one sort does it."""
    if window.seen or rows.entry.any():
        return count_aligned(rows, window, [(g, g + 1) for g in groups])
    trials, (starts, stops) = len(rows.bounds), _runs(rows, groups)
    limits = *map(just_after, window.cut), window.enrolled_after, window.enrolled_until
    # A time's last four bits, far below the tolerance, carry its group and whether it is an event.
    times = np.full((trials, (stops - starts).sum(axis=1).max() + 1), np.inf)
    keys, starting = times.view(np.uint64), np.zeros((len(groups), trials, 2))
    columns = rows.transition, rows.enrolled, rows.exit
    width = _exits(starts, stops, *columns, by_trial(trials, *limits), times, keys, starting)
    times.sort(axis=1)
    at, Y = np.empty((trials, width)), np.zeros((len(groups), trials, width, 2))
    dN, dA = np.zeros((2, len(groups), trials, width, 1))
    _risk_sets(times, keys, starting, at, dN, dA, Y)
    return [Fit(TWO_STATES, at, *counts) for counts in zip(dN, dA, Y, starting, strict=True)]


def _runs(rows: Sojourns, groups: Sequence[int]) -> tuple[Ints, Ints]:
    starts, stops = (rows.bounds.take(np.add(groups, step), axis=1) for step in (0, 1))
    return starts, stops


@kernel(lazy=True)
def _exits(
    starts: Ints,
    stops: Ints,
    transition: Ints,
    enrolled: Floats,
    exit: Floats,
    limits: Floats,
    times: Floats,
    keys: Ints,
    starting: Floats,
) -> int:
    """Write each patient's marked exit. Returns the most events of any trial, and at least 1."""
    most = 1
    for b in range(len(starts)):
        at, horizon, after, until = limits[b]
        kept, events = uint64(0), 0
        for g in range(starts.shape[1]):
            before = kept
            for r in range(uint64(starts[b, g]), uint64(stops[b, g])):
                leaves = min(exit[r], at - enrolled[r], horizon)
                inside = (after < enrolled[r]) & (enrolled[r] <= until) & (leaves > 0)
                is_event = inside & (transition[r] >= 0) & (exit[r] == leaves)
                # Who is censored at an event's time is still at risk of it.
                times[b, kept] = leaves * (1.0 if is_event else _TIED)
                keys[b, kept] = (keys[b, kept] & ~uint64(15)) | uint64(2 * g + is_event)
                kept += uint64(inside)
                events += is_event
            starting[g, b, 0] = kept - before
        times[b, kept], most = np.inf, max(most, events)
    return most


@kernel(lazy=True, error_model="numpy")
def _risk_sets(
    times: Floats, keys: Ints, starting: Floats, at: Floats, dN: Floats, dA: Floats, Y: Floats
) -> None:
    groups = uint64(len(starting))
    for b in range(uint64(len(times))):
        left, row, last = starting[:, b, 0].copy(), uint64(0), 0.0
        for i in range(uint64(left.sum())):
            group = (keys[b, i] & uint64(15)) >> uint64(1)
            if keys[b, i] & uint64(1):
                if times[b, i] > last * _TIED:
                    last = at[b, row] = times[b, i]
                    for g in range(groups):
                        Y[g, b, row, 0] = left[g]
                    row += uint64(1)
                here = row - uint64(1)
                dN[group, b, here, 0] += 1
                dA[group, b, here, 0] = dN[group, b, here, 0] / Y[group, b, here, 0]
            left[group] -= 1
        at[b, row:] = last


def dates(rows: Sojourns, groups: Sequence[int], counted: Bools | None, until: Time) -> Floats:
    """For those enrolled by `until`: the calendar times of the `counted` transitions or, for
    None, of enrolment. Each trial's row is in no order, and is padded with infinity.
    """
    starts, stops = _runs(rows, groups)
    found = np.full((len(starts), (stops - starts).sum(axis=1).max() + 1), np.inf)
    columns = rows.first, rows.transition, rows.enrolled, rows.exit
    mask = np.zeros(0, bool) if counted is None else np.append(counted, False)
    width = _dates(starts, stops, *columns, mask, by_trial(len(starts), until), found)
    return found[:, : width + 1]


@kernel(lazy=True)
def _dates(
    starts: Ints,
    stops: Ints,
    first: Bools,
    transition: Ints,
    enrolled: Floats,
    exit: Floats,
    counted: Bools,
    until: Floats,
    found: Floats,
) -> int:
    most = uint64(0)
    for b in range(len(starts)):
        kept = uint64(0)
        for g in range(starts.shape[1]):
            for r in range(uint64(starts[b, g]), uint64(stops[b, g])):
                found[b, kept] = enrolled[r] + exit[r] if len(counted) else enrolled[r]
                wanted = counted[transition[r]] if len(counted) else first[r]
                kept += uint64(wanted & (enrolled[r] <= until[b, 0]))
        found[b, kept], most = np.inf, max(most, kept)
    return most


def events_by(rows: Sojourns, counted: Bools, at: Time, until: Time) -> Floats:
    """Count the `counted` transitions by calendar time `at`, among those enrolled by `until`.

    The shape is (groups, batch).
    """
    limits, bounds = by_trial(len(rows.bounds), at, until), np.ascontiguousarray(rows.bounds)
    # A censored row's transition is -1, which picks the appended False.
    mask = np.append(counted, False)
    return _events_by(bounds, rows.transition, rows.enrolled, rows.exit, mask, limits)


@kernel(lazy=True)
def _events_by(
    bounds: Ints, transition: Ints, enrolled: Floats, exit: Floats, counted: Bools, limits: Floats
) -> Floats:
    found = np.zeros((bounds.shape[1] - 1, len(bounds)))
    for b in range(len(bounds)):
        at, until = limits[b]
        for g in range(len(found)):
            events = 0
            for r in range(uint64(bounds[b, g]), uint64(bounds[b, g + 1])):
                in_time = (enrolled[r] <= until) & (enrolled[r] + exit[r] <= at)
                events += counted[transition[r]] & in_time
            found[g, b] = events
    return found
