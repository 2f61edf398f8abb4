"""The group sequential bounds of one claim's pooled z. All bounds of a trial come from here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries import Boundary, TwoStageBoundary
from msadapt.design.boundaries.observed import crossing
from msadapt.design.claims import Claim
from msadapt.design.schedule import bare
from msadapt.design.testspec import information_rates, observed_critical, solve_at
from msadapt.design.timeline import Timeline, TrialLook
from msadapt.errors import keyed
from msadapt.runner.methods.cumulative.choices import events_by_look, expected_final
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected

Shares = tuple[float, ...]


class Spending:
    """This gives one claim's bounds as the design's family spends its level over the looks.

    A look has a spending time, which says how much of the level it may have used, and an
    information, which gives its correlation with other looks. The two need not be equal.
    """

    def __init__(self, prepared: PreparedDesign, claim: Claim) -> None:
        self._prepared, self._test, self._claim = prepared, prepared.test, claim
        self._component = prepared.components_of(claim)[0]
        self._stated_events = bare(prepared.original_plan.events)
        test = prepared.test
        self._has_stated_weight = bool(test.information) or "stage1_share" in test.model_fields_set
        # Earlier releases took a stated weight for the planned rates, and fixed no spending time.
        self._is_earlier = prepared.begun_in < 3

    # The trial as it is planned

    @cached_property
    def _expected(self) -> tuple[Timeline, Expected] | None:
        """The original plan under the typical scenario, if the design has one to go by."""
        prepared = self._prepared
        if not (prepared.scenarios.typical and prepared.design.accrual):
            return None
        expected = prepared.scenarios.expected(prepared.scenarios.typical)
        return expected_final(prepared, expected, prepared.original_plan, self._claim)

    @cached_property
    def total_events(self) -> float | None:
        """The events at which the spending time is 1: the original plan's, or those it expects."""
        if self._stated_events or self._is_earlier or not self._expected:
            return self._stated_events
        return float(events_by_look(*self._expected, self._claim)[-1])

    @cached_property
    def event_shares(self) -> Shares:
        """The share of the final events that each look is planned to have."""
        counts = [bare(interim.events) for interim in self._prepared.interims]
        if self._stated_events and all(counts):
            return _shares(np.array(counts) / self._stated_events)
        if self._expected:
            events = events_by_look(*self._expected, self._claim)
            return _shares(events[:-1] / (self._stated_events or events[-1]))
        stages = self._prepared.stages
        return self._test.information or _shares(np.arange(1, stages) / stages)

    @cached_property
    def rates(self) -> Shares:
        """The share of the final information that each look is planned to have."""
        if self._is_earlier and self._has_stated_weight:
            return information_rates(self._test, self._prepared.stages)
        by_count = self._is_earlier and self._stated_events
        if self._component.gains_with_events or by_count or not self._expected:
            return self.event_shares
        (timeline, source), component = self._expected, self._component
        looks = [timeline.at_stage(stage + 1) for stage in range(timeline.stage)]
        *interims, final = (
            component.statistic(each, component.fits(source, self._prepared.method.pooled(each)))
            for each in looks
        )
        return _shares(np.array([final.nested_correlation(each)[0] ** 2 for each in interims]))

    @cached_property
    def times(self) -> Shares:
        """The spending time that each look is planned to have."""
        if self._is_earlier:
            return self.rates
        by_events = self._test.has_spending_function or self._stated_events
        return self._test.information or (self.event_shares if by_events else self.rates)

    @cached_property
    def planned(self) -> Boundary:
        """The bounds that a trial on schedule will be given."""
        with keyed("test"):
            nominal = solve_at(self._test, self.times)
        if np.allclose(self.times, self.rates):
            return nominal
        times, rates = np.array([self.times]), np.array([self.rates])
        critical = observed_critical(self._test, self.times, times, rates, final=True)
        lower = np.array([nominal.binding_futility])
        spent = [
            float(crossing(rates[:, : k + 1], lower[:, :k], critical[:, : k + 1])[0])
            for k in range(len(self.times))
        ]
        return with_critical_values(
            replace(nominal, alpha_spent=tuple(spent)), critical[0].tolist()
        )

    def interim_weight(self, events: Floats) -> Floats:
        """Return v, the last interim's share of the variance of the guard's T, from its events."""
        if self._has_stated_weight:
            return np.full(events.shape, information_rates(self._test, self._prepared.stages)[-2])
        if not self._stated_events:
            return np.full(events.shape, self.rates[-2])
        return np.clip(events / self._stated_events, 1e-3, 0.999)

    def information_at(self, events: Floats) -> Floats:
        """Return the information that the plan expects at some numbers of events, on any scale."""
        if self._component.gains_with_events or not self.total_events:
            return events
        shares = events / self.total_events
        within = np.interp(shares, (0, *self.event_shares), (0, *self.rates))
        return within * np.maximum(shares, 1)

    # The looks as they really are. `events` and `information` have shape (batch, looks).

    def spending_times(self, looks: Sequence[TrialLook], events: Floats) -> Floats:
        """Return each look's spending time, which never falls."""
        total, is_stated = self.total_events, self._test.information and not self._is_earlier
        times = np.empty(events.shape)
        for k, look in enumerate(looks):
            if total and (look.is_extra or not is_stated):
                times[:, k] = events[:, k] / total
            else:
                times[:, k] = (0.0, *self.times)[look.number]
        return np.maximum.accumulate(times, axis=1)

    def critical_values(
        self, looks: Sequence[TrialLook], events: Floats, information: Floats
    ) -> Floats:
        """Return the critical value at each look. A trial's last look spends all that is left."""
        # Without a spending function, only a look after a stop can be an extra one.
        spends_rest = looks[-1].is_last or (
            looks[-1].is_extra and not self._test.has_spending_function
        )
        if len(looks) > 1 and looks[-2].is_last:  # nothing is left for data after the last look
            earlier = self.critical_values(looks[:-1], events[:, :-1], information[:, :-1])
            return np.column_stack([earlier, np.full(len(events), np.inf)])
        numbers = [None if look.is_extra else look.number for look in looks]
        times = self.spending_times(looks, events)
        return observed_critical(self._test, self.times, times, information, spends_rest, numbers)

    def binding_futility(self, looks: Sequence[TrialLook]) -> Floats:
        """Return the futility bound of each look where those bind, and -inf elsewhere."""
        planned = (*self.planned.binding_futility, -np.inf)
        return np.array([-np.inf if look.is_extra else planned[look.number - 1] for look in looks])

    def futility(self, looks: Sequence[TrialLook], events: Floats) -> Floats | float:
        """Return the latest look's futility bound.

        Beta is spent at the spending times. Binding bounds stay as planned, since every critical
        value rests on them.
        """
        test, look = self._test, looks[-1]
        planned = -np.inf if look.is_extra else (*self.planned.futility, -np.inf)[look.number - 1]
        if test.binding or not (test.beta_family and self.total_events) or planned == -np.inf:
            return planned
        times = np.clip(self.spending_times(looks, events), 0.01, 0.99)
        times = times[:, [not each.is_extra for each in looks]]
        # Each distinct row costs a solution, and earlier looks matter little: a batch shares them.
        if len(times) > 1:
            times[:, :-1] = times.mean(axis=0)[:-1].round(2)
        distinct, copies = np.unique(times, axis=0, return_inverse=True)
        bounds = []
        for *earlier, now in distinct.tolist():
            seen = [time for time in sorted(set(earlier)) if time < now - 0.005]
            ahead = [time for time in self.times[look.number : -1] if time > now + 0.005]
            course = (*seen, now, *ahead, 1.0)
            is_solvable = not test.spent or len(course) == len(test.spent)
            bounds.append(solve_at(test, course).futility[len(seen)] if is_solvable else planned)
        return np.array(bounds)[copies.ravel()]


def _shares(of_interims: Floats) -> Shares:
    return *np.clip(of_interims, 0.01, 0.99).tolist(), 1.0


def with_critical_values(boundary: Boundary, values: Sequence[float]) -> Boundary:
    """Return a boundary with other critical values."""
    if isinstance(boundary, TwoStageBoundary):
        boundary = replace(boundary, k=values[-1])
    return replace(boundary, critical_values=tuple(values))
