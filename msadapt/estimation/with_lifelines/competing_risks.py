"""lifelines' estimates, from data arranged so that it is sound.

lifelines jitters tied causes with the global random generator, counts a patient who enters at an
event time as at risk of it, and drops events at time 0. These estimators depend only on the order
of the times, so it is given that order, with no such coincidence left in it.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.patients import CENSORED
from msadapt.estimation.ties import Ranked, count_up_to


@contextmanager
def _lifelines() -> Iterator[Any]:
    """The package, without its warnings about the logarithm of 0 at the ends of a curve."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        import lifelines

        yield lifelines


def log_rank_chi_square(
    durations: Sequence[Floats], events: Sequence[Bools], powers: tuple[int, int] | None = None
) -> float:
    """Return the log-rank chi-square of two arms that are observed from time 0.

    With `powers`, the test has Fleming–Harrington weights.
    """
    weights = {"weightings": "fleming-harrington", "p": powers[0], "q": powers[1]} if powers else {}
    with _lifelines() as lifelines:
        return float(
            lifelines.statistics.logrank_test(*durations, *events, **weights).test_statistic
        )


@dataclass(frozen=True, eq=False)
class CompetingRisks:
    """Row r is at risk at the event times `times[entry[r]:exit[r]]`."""

    times: Floats
    entry: Ints
    exit: Ints
    cause: Ints

    @classmethod
    def of(cls, ranked: Ranked, cause: Ints, rows: Bools | slice = slice(None)) -> CompetingRisks:
        """Some rows, on the clock of their own events."""
        entry, exit, cause = ranked.entry[rows], ranked.exit[rows], cause[rows]
        events = np.unique(exit[cause != CENSORED])
        entry, exit = count_up_to(events, entry), count_up_to(events, exit)
        at_risk = entry < exit
        return cls(ranked.times[events - 1], entry[at_risk], exit[at_risk], cause[at_risk])

    def tied_with(self, cause: int) -> bool:
        """Whether this cause and another occur at one time."""
        other = (self.cause != cause) & (self.cause != CENSORED)
        return bool(np.isin(self.exit[self.cause == cause], self.exit[other]).any())

    def cumulative_hazard(self, cause: int) -> Floats:
        """Nelson–Aalen, at each of `times`."""
        entry, exit = self._positions()
        with _lifelines() as lifelines:
            fitter = lifelines.NelsonAalenFitter(nelson_aalen_smoothing=False)
            fitter.fit(exit, self.cause == cause, entry=entry)
        return self._at_events(fitter.cumulative_hazard_)

    def survival(self) -> Floats:
        """Kaplan–Meier for all causes together, at each of `times`."""
        return self._at_events(self._kaplan_meier().survival_function_)

    def survival_band(self) -> Floats:
        """The same with its 95% log-log limits, which are NaN once it is 0. Shape (3, times)."""
        fitter = self._kaplan_meier()
        curves = fitter.survival_function_.join(fitter.confidence_interval_)
        found = np.array([self._at_events(curves[column]) for column in curves])
        found[1:, found[0] <= 0] = np.nan
        return found

    def _kaplan_meier(self) -> Any:
        risks = self._while_any_survive()
        entry, exit = risks._positions()
        with _lifelines() as lifelines:
            return lifelines.KaplanMeierFitter().fit(exit, risks.cause != CENSORED, entry=entry)

    def restricted_mean(self, horizons: Floats) -> Floats:
        """The area under the Kaplan–Meier curve up to each horizon."""
        risks, clock = self._while_any_survive(), np.r_[0, self.times, 2 * self.times[-1]]
        entry, exit = (np.interp(at, np.arange(len(clock)), clock) for at in risks._positions())
        with _lifelines() as lifelines:
            fitter = lifelines.KaplanMeierFitter().fit(exit, risks.cause != CENSORED, entry=entry)
            area = lifelines.utils.restricted_mean_survival_time
            return np.array([area(fitter, t=horizon) for horizon in horizons], float)

    def incidence(self, cause: int) -> tuple[Floats, Floats]:
        """The cumulative incidence and its variance, which is NaN once survival reaches 0."""
        risks = self._while_any_survive()
        entry, exit = risks._positions()
        competing = (risks.cause != cause) & (risks.cause != CENSORED)
        # Taking tied causes one after the other changes neither the estimate nor its variance.
        exit, codes = exit + 0.25 * competing, (risks.cause == cause) + 2 * competing
        with _lifelines() as lifelines:
            fitter = lifelines.AalenJohansenFitter().fit(exit, codes, 1, entry=entry)
        return self._at_events(fitter.cumulative_density_), self._at_events(fitter.variance_)

    def _positions(self) -> tuple[Floats, Floats]:
        """Event k is at k; entries and censoring fall halfway between events."""
        entry = np.where(self.entry > 0, self.entry + 0.5, 0.0)
        return entry, self.exit + 0.5 * (self.cause == CENSORED)

    def _while_any_survive(self) -> CompetingRisks:
        """Without those who enter after survival has reached 0, whom lifelines refuses."""
        size = len(self.times) + 1
        change = np.bincount(self.entry, minlength=size) - np.bincount(self.exit, minlength=size)
        events = np.bincount(self.exit[self.cause != CENSORED], minlength=size)
        emptied = np.flatnonzero(np.cumsum(change)[:-1] == events[1:])
        rows = self.entry <= emptied.min(initial=size)
        return CompetingRisks(self.times, self.entry[rows], self.exit[rows], self.cause[rows])

    def _at_events(self, curve: Any) -> Floats:
        steps = np.searchsorted(curve.index, np.arange(len(self.times)) + 1.4) - 1
        return np.asarray(curve, float).ravel()[steps]
