"""Fits, counts and dates as a scenario's hazards and a design's accrual lead one to expect them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Window
from msadapt.design.groups import EVERYONE, Group, Population
from msadapt.design.timeline import Timeline
from msadapt.estimation.expected import (
    CELLS,
    covering,
    endpoint_cells,
    expected_endpoint,
    expected_fit,
)
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual, date_of, scaled_after
from msadapt.model.graph import States
from msadapt.model.process import Process, time_until


@dataclass(frozen=True)
class Expected:
    """An expected source is a batch of one trial, in which every count is its expectation.

    Attributes
    ----------
    processes
        Each group's hazards.
    knots
        Study times at which the grid of every fit has an edge.
    cells
        How many cells that grid has.
    narrowed_at, recruiting
        From this calendar time on, only this population recruits.
    surplus
        By how many the expected events exceed a real trial's at its interim. Counts that lie
        ahead are that much further on.
    """

    processes: Mapping[Group, Process]
    accrual: Accrual
    knots: tuple[float, ...]
    cells: int = CELLS
    narrowed_at: float = np.inf
    recruiting: Population = EVERYONE
    surplus: float = 0.0

    @property
    def groups(self) -> list[Group]:
        """The groups, in the design's order."""
        return list(self.processes)

    @property
    def hazards(self) -> tuple[object, ...]:
        """A value that is equal for two sources exactly when their hazards are."""
        return tuple((process.hazards, process.dropout) for process in self.processes.values())

    def following(self, timeline: Timeline) -> Expected:
        """Return the expectations for a trial that recruits only what its timeline has kept."""
        return replace(self, narrowed_at=timeline.narrowed_at, recruiting=timeline.population)

    def accrual_of(self, group: Group) -> Accrual:
        """Return the accrual that all groups together would have if they recruited as this one."""
        accrual, own = self.accrual, self.processes[group].dropout
        accrual = accrual if own is None else accrual.replace(dropout=own)
        if self.recruiting == EVERYONE:
            return accrual
        factor = self._speed_up if group in self.recruiting else 0.0
        return scaled_after(accrual, float(self.narrowed_at), factor)

    @property
    def _speed_up(self) -> float:
        """Arms that go on share the whole rate between them. Strata keep their own share of it."""
        return 1 / sum(each.share for each in Population(self.recruiting.arms).among(self.groups))

    def fits(self, window: Window, population: Population = EVERYONE) -> dict[Group, Fit]:
        """Return the expected transitions in a window, for each group of a population."""
        return {group: self._fit([group], window) for group in population.among(self.groups)}

    def stratum_fits(self, window: Window) -> list[Fit]:
        """Return the expected transitions in a window, for the arms of each stratum together."""
        strata = dict.fromkeys(group.stratum for group in self.groups)
        return [self._fit([g for g in self.groups if g.stratum == s], window) for s in strata]

    def endpoint_fits(
        self, window: Window, states: States, population: Population = EVERYONE
    ) -> dict[Group, Fit]:
        """Return the expected first entries into some states, for each group of a population."""
        return {
            group: expected_endpoint(process, group.share, self.accrual_of(group), window, states)
            for group, process in self.processes.items()
            if group in population
        }

    def events(self, states: States, at: float, until: float) -> dict[Group, Floats]:
        """Return each group's events by calendar time `at`, among those enrolled by `until`."""
        found = {}
        for group in self.groups:
            span = self._span([other for other in self.groups if other.arm == group.arm])
            found[group] = np.array([self._curve(states, group, until, span)(at)])
        return found

    def events_over_time(
        self, states: States, until: float, population: Population = EVERYONE
    ) -> Callable[[float], float]:
        """Return a population's events as a function of the date, if it recruits until `until`."""
        groups = population.among(self.groups)
        curves = [self._curve(states, group, until, self._span(groups)) for group in groups]
        return lambda at: sum(curve(at) for curve in curves)

    def event_date(
        self, events: float, states: States, until: float, population: Population
    ) -> float:
        """Return when so many events are expected, of those enrolled by `until`; inf if never."""
        from scipy.optimize import brentq

        by, wanted = self.events_over_time(states, until, population), events + self.surplus
        if by(np.inf) <= wanted:
            return np.inf
        if wanted <= 0:
            return 0.0
        high = 1.0
        while by(high) < wanted:
            high *= 4
        return brentq(lambda at: by(at) - wanted, high // 4, high, rtol=1e-9)

    def last_date(self, states: States, until: float, population: Population) -> float:
        """Return when all but a thousandth of the events are expected to have come."""
        total = self.events_over_time(states, until, population)(np.inf)
        if not total:
            return until
        return self.event_date(0.999 * total - self.surplus, states, until, population)

    def patient_date(self, patients: int) -> float:
        """Return when so many patients are expected to have enrolled."""
        if self.recruiting.strata is None:
            return date_of(self.accrual, patients)
        share = sum(group.share for group in self.recruiting.among(self.groups))
        return date_of(scaled_after(self.accrual, float(self.narrowed_at), share), patients)

    def _fit(self, groups: Sequence[Group], window: Window) -> Fit:
        arms = [(self.processes[group], group.share) for group in groups]
        return expected_fit(arms, self.accrual_of(groups[0]), window, self.knots, self.cells)

    def _span(self, groups: Sequence[Group]) -> float:
        """Return the follow-up after which next to nothing more happens in these groups."""
        return max(time_until(self.processes[group], 1e-4) for group in groups)

    def _curve(
        self, states: States, group: Group, until: float, span: float
    ) -> Callable[[float], float]:
        times, _, events = endpoint_cells(self.processes[group], states, span, 1500)
        accrual = self.accrual_of(group)

        def by(at: float) -> float:
            followed = covering(Window(Cut(at), enrolled_until=until), accrual, times)
            return group.share * float(followed @ events)

        return by
