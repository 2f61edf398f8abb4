"""Fits, counts and dates from the sojourns of real or simulated patients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.sojourns import Sojourns, Window
from msadapt.design.groups import EVERYONE, Group, Population
from msadapt.estimation import endpoint
from msadapt.estimation.counting import count, count_aligned
from msadapt.estimation.fit import Fit
from msadapt.model.graph import States
from msadapt.model.time import Time, just_after


@dataclass(frozen=True)
class Observed:
    """An observed source holds the patients of a batch of trials. A real trial is a batch of one.

    Attributes
    ----------
    groups
        The group of each run of `sojourns`.
    aligned
        Whether the arms of a stratum need fits at the same event times.
    by_endpoint
        One row a patient, for the time to first entering some states. Each is kept once made.
    enrolment
        The result of each `patient_date`, likewise kept.
    """

    sojourns: Sojourns
    groups: Sequence[Group]
    aligned: bool = False
    by_endpoint: dict[States, Sojourns] = field(default_factory=dict)
    enrolment: dict[int, Floats] = field(default_factory=dict)

    def take(self, trials: Ints) -> Observed:
        """Return the source of some of the batch's trials."""
        kept = {states: rows.take(trials) for states, rows in self.by_endpoint.items()}
        dates = {patients: each[trials] for patients, each in self.enrolment.items()}
        return replace(self, sojourns=self.sojourns.take(trials), by_endpoint=kept, enrolment=dates)

    def fits(self, window: Window, population: Population = EVERYONE) -> dict[Group, Fit]:
        """Count every transition in a window, for each group of a population."""
        together = self._strata(population)
        if not self.aligned:
            together = ([position] for position in self._positions(population))
        found: dict[Group, Fit] = {}
        for positions in together:
            fits = count_aligned(self.sojourns, window, [(g, g + 1) for g in positions])
            found.update(zip((self.groups[g] for g in positions), fits, strict=True))
        return found

    def stratum_fits(self, window: Window) -> list[Fit]:
        """Count every transition in a window, for all the arms of each stratum together."""
        return [count(self.sojourns, window, each[0], len(each)) for each in self._strata(EVERYONE)]

    def endpoint_fits(
        self, window: Window, states: States, population: Population = EVERYONE
    ) -> dict[Group, Fit]:
        """Count first entries into some states, at the same event times within each stratum."""
        found: dict[Group, Fit] = {}
        for positions in self._strata(population):
            fits = endpoint.count_endpoint(self.rows(states), window, positions)
            found.update(zip((self.groups[g] for g in positions), fits, strict=True))
        return found

    def rows(self, states: States) -> Sojourns:
        """Return each patient's time to first entering some states, as one row."""
        if states not in self.by_endpoint:
            self.by_endpoint[states] = endpoint.first_entry(self.sojourns, states)
        return self.by_endpoint[states]

    def events(self, states: States, at: Time, until: Time) -> dict[Group, Floats]:
        """Count each group's events by calendar time `at`, among those enrolled by `until`."""
        counts = endpoint.events_by(*self._event_rows(states), just_after(at), until)
        return dict(zip(self.groups, counts, strict=True))

    def event_date(self, events: int, states: States, until: Time, population: Population) -> Time:
        """Return the date of that event among those enrolled by `until`; infinite if never."""
        return _nth(self._event_dates(states, until, population), events)

    def last_date(self, states: States, until: Time, population: Population) -> Time:
        """Return the date of the last event, after which more follow-up adds nothing."""
        dates = self._event_dates(states, until, population)
        return dates.max(axis=1, where=np.isfinite(dates), initial=0)

    def patient_date(self, patients: int) -> Time:
        """Return the date of that patient's enrolment; infinite where there are fewer."""
        if patients not in self.enrolment:
            everyone = endpoint.dates(self.sojourns, self._positions(EVERYONE), None, np.inf)
            self.enrolment[patients] = _nth(everyone, patients)
        return self.enrolment[patients]

    def _positions(self, population: Population) -> list[int]:
        return [g for g, group in enumerate(self.groups) if group in population]

    def _strata(self, population: Population) -> Iterator[list[int]]:
        """Yield the positions of a population's groups, stratum by stratum."""
        positions = self._positions(population)
        for stratum in dict.fromkeys(self.groups[g].stratum for g in positions):
            yield [g for g in positions if self.groups[g].stratum == stratum]

    def _event_rows(self, states: States) -> tuple[Sojourns, Bools]:
        """Return rows that hold the first entries into some states, and which transitions do."""
        model = self.sojourns.model
        if states in self.by_endpoint or not set(states) <= set(model.absorbing):
            return self.rows(states), np.ones(1, bool)
        # An absorbing state is entered only once, so the sojourns will do as they are.
        return self.sojourns, endpoint.entering(model, states)

    def _event_dates(self, states: States, until: Time, population: Population) -> Floats:
        rows, counted = self._event_rows(states)
        return endpoint.dates(rows, self._positions(population), counted, until)


def _nth(dates: Floats, number: int) -> Floats:
    """Return each row's `number`th smallest date. Every row ends in at least one infinity."""
    if number > dates.shape[1]:
        return np.full(len(dates), np.inf)
    if number == dates.shape[1] - 1:  # the last that there is room for, before the padding
        return dates[:, :-1].max(axis=1)
    dates.partition(number - 1, axis=1)
    return dates[:, number - 1].copy()
