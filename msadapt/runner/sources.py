"""The two sources of fits and dates: sojourns, real or simulated, and expected counts.

Lists of fits have one for each group. That of a dropped arm may be None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msadapt.arrays import Floats, Ints, by_trial
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.estimation import endpoint
from msadapt.estimation.counting import count, count_aligned
from msadapt.estimation.expected import (
    CELLS,
    covering,
    endpoint_cells,
    expected_endpoint,
    expected_fit,
)
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual, date_of, scaled_after
from msadapt.model.process import Process, time_until
from msadapt.model.time import Time, just_after
from msadapt.runner.contrasts.contrast import Group

States = tuple[str, ...]


def _open(groups: Sequence[Group], dropped: States) -> list[int]:
    return [g for g, group in enumerate(groups) if group.arm not in dropped]


@dataclass(frozen=True)
class Observed:
    """Patients' sojourns in a batch of trials.

    Attributes
    ----------
    aligned
        Whether the arms of a stratum need the same event times.
    by_endpoint
        The rows of `first_entry` for some sets of states, kept once made.
    enrolment
        Each `patient_date`, likewise.
    """

    sojourns: Sojourns
    groups: Sequence[Group]
    aligned: bool = False
    by_endpoint: dict[States, Sojourns] = field(default_factory=dict)
    enrolment: dict[int, Floats] = field(default_factory=dict)

    def take(self, trials: Ints) -> Observed:
        """Some of the trials."""
        kept = {states: rows.take(trials) for states, rows in self.by_endpoint.items()}
        dates = {patients: each[trials] for patients, each in self.enrolment.items()}
        return replace(self, sojourns=self.sojourns.take(trials), by_endpoint=kept, enrolment=dates)

    def _strata(self, dropped: States) -> Iterator[list[int]]:
        wanted = _open(self.groups, dropped)
        for stratum in dict.fromkeys(group.stratum for group in self.groups):
            yield [g for g in wanted if self.groups[g].stratum == stratum]

    def fits(self, window: Window, together: int = 1, dropped: States = ()) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        if together > 1:
            firsts = range(0, len(self.groups), together)
            return [count(self.sojourns, window, first, together) for first in firsts]
        found: dict[int, Any] = dict.fromkeys(range(len(self.groups)))
        for each in (
            self._strata(dropped) if self.aligned else ([g] for g in _open(self.groups, dropped))
        ):
            fits = count_aligned(self.sojourns, window, [(g, g + 1) for g in each])
            found.update(zip(each, fits, strict=True))
        return list(found.values())

    def rows(self, states: States) -> Sojourns:
        """The times to first entering some states."""
        if states not in self.by_endpoint:
            self.by_endpoint[states] = endpoint.first_entry(self.sojourns, states)
        return self.by_endpoint[states]

    def endpoint_fits(self, window: Window, states: States, dropped: States = ()) -> list[Fit]:
        """Of first entries into some states, at the same times within a stratum."""
        found: dict[int, Any] = dict.fromkeys(range(len(self.groups)))
        for each in self._strata(dropped):
            found.update(
                zip(each, endpoint.count_endpoint(self.rows(states), window, each), strict=True)
            )
        return list(found.values())

    def _event_dates(self, states: States, groups: list[int], until: Time) -> Floats:
        rows = self.sojourns
        if states in self.by_endpoint or not set(states) <= set(rows.model.absorbing):
            return endpoint.dates(self.rows(states), groups, np.ones(1, bool), until)
        return endpoint.dates(rows, groups, endpoint.entering(rows.model, states), until)

    def event_date(self, events: int, states: States, until: Time, dropped: States = ()) -> Time:
        """Of that event among those enrolled by `until`; infinite where there are fewer."""
        return _nth(self._event_dates(states, _open(self.groups, dropped), until), events)

    def last_date(self, states: States, until: Time, dropped: States = ()) -> Time:
        """Of the last event, after which more follow-up adds nothing."""
        found = self._event_dates(states, _open(self.groups, dropped), until)
        return found.max(axis=1, where=np.isfinite(found), initial=0)

    def patient_date(self, patients: int) -> Time:
        """Of that patient's enrolment; infinite where there are fewer."""
        if patients not in self.enrolment:
            everyone = endpoint.dates(self.sojourns, _open(self.groups, ()), None, np.inf)
            self.enrolment[patients] = _nth(everyone, patients)
        return self.enrolment[patients]

    def events(self, states: States, at: Time, until: Time) -> dict[str, Floats]:
        """By arm: the events by calendar time `at` of those enrolled by `until`."""
        cut, found = by_trial(len(self.sojourns.bounds), just_after(at)), {}
        for arm in dict.fromkeys(group.arm for group in self.groups):
            own = [g for g, group in enumerate(self.groups) if group.arm == arm]
            found[arm] = 1.0 * np.count_nonzero(
                self._event_dates(states, own, until) <= cut, axis=1
            )
        return found


def _nth(dates: Floats, number: int) -> Floats:
    if number > dates.shape[1]:
        return np.full(len(dates), np.inf)
    if number == dates.shape[1] - 1:  # the last that there is room for, before the padding
        return dates[:, :-1].max(axis=1)
    dates.partition(number - 1, axis=1)
    return dates[:, number - 1].copy()


@dataclass(frozen=True)
class Expected:
    """What each group's process leads one to expect: a batch of one trial.

    Attributes
    ----------
    selection
        The time from which some arms recruit no more, and those arms.
    surplus
        By how many the expected events exceed a real trial's at its interim. Counts that lie
        ahead are that much further on.
    """

    groups: Sequence[Group]
    processes: Sequence[Process]
    accrual: Accrual
    knots: tuple[float, ...]
    cells: int = CELLS
    selection: tuple[float, States] = (np.inf, ())
    surplus: float = 0.0

    def accrual_of(self, group: int) -> Accrual:
        """That of all arms, if they recruited as this group does."""
        at, dropped = self.selection
        if not dropped:
            return self.accrual
        open_share = sum(self.groups[g].share for g in _open(self.groups, dropped))
        return scaled_after(self.accrual, at, (self.groups[group].arm not in dropped) / open_share)

    def fits(self, window: Window, together: int = 1, dropped: States = ()) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        arms = [(p, group.share) for p, group in zip(self.processes, self.groups, strict=True)]
        return [
            expected_fit(arms[g : g + together], self.accrual_of(g), window, self.knots, self.cells)
            for g in range(0, len(arms), together)
        ]

    def endpoint_fits(self, window: Window, states: States, dropped: States = ()) -> list[Fit]:
        """Of first entries into some states."""
        return [
            expected_endpoint(self.processes[g], group.share, self.accrual_of(g), window, states)
            for g, group in enumerate(self.groups)
        ]

    def _events_by(
        self, states: States, groups: list[int], until: float
    ) -> Callable[[float], float]:
        span = max(time_until(self.processes[g], 1e-4) for g in groups)
        cells = [
            (g, self.accrual_of(g), *endpoint_cells(self.processes[g], states, span, 1500))
            for g in groups
        ]

        def by(at: float) -> float:
            return sum(
                self.groups[g].share
                * float(covering(Window(Cut(at), enrolled_until=until), accrual, times) @ events)
                for g, accrual, times, _, events in cells
            )

        return by

    def events_over_time(self, states: States, until: float) -> Callable[[float], float]:
        """The events of all arms by a calendar time, among those enrolled by `until`."""
        return self._events_by(states, _open(self.groups, ()), until)

    def event_date(
        self, events: float, states: States, until: float, dropped: States = ()
    ) -> float:
        """When so many events are expected among those enrolled by `until`; infinite if never."""
        by, wanted = (
            self._events_by(states, _open(self.groups, dropped), until),
            events + self.surplus,
        )
        if by(np.inf) <= wanted:
            return np.inf
        from scipy.optimize import brentq

        high = 1.0
        while by(high) < wanted:
            high *= 4
        return brentq(lambda at: by(at) - wanted, high // 4, high, rtol=1e-9) if wanted > 0 else 0.0

    def last_date(self, states: States, until: float, dropped: States = ()) -> float:
        """When all but a thousandth of the events are expected to have come."""
        total = self._events_by(states, _open(self.groups, dropped), until)(np.inf)
        return (
            self.event_date(0.999 * total - self.surplus, states, until, dropped)
            if total
            else until
        )

    def patient_date(self, patients: int) -> float:
        """When so many are expected to have enrolled."""
        return date_of(self.accrual, patients)

    def events(self, states: States, at: float, until: float) -> dict[str, Floats]:
        """By arm: the events expected by calendar time `at` of those enrolled by `until`."""
        arms = {
            group.arm: [g for g, other in enumerate(self.groups) if other.arm == group.arm]
            for group in self.groups
        }
        return {
            arm: np.array([self._events_by(states, own, until)(at)]) for arm, own in arms.items()
        }


Source = Observed | Expected
