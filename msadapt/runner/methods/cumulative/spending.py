"""The group sequential bounds of one claim's pooled z, at the events that its looks really had."""

from functools import cached_property

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries import Boundary
from msadapt.design.claims import Claim
from msadapt.design.testspec import information_rates, observed_critical, solve_at
from msadapt.errors import keyed
from msadapt.runner.methods.cumulative.choices import events_by_look, expected_final
from msadapt.runner.prepared import PreparedDesign


class Spending:
    """This gives one claim's bounds as the design's family spends its level over the looks."""

    def __init__(self, prepared: PreparedDesign, claim: Claim) -> None:
        self._prepared, self._test, self._claim = prepared, prepared.test, claim
        self._planned_events = prepared.original_plan.events
        test = prepared.test
        self._has_stated_rates = bool(test.information) or "stage1_share" in test.model_fields_set

    @cached_property
    def rates(self) -> tuple[float, ...]:
        """The share of the final information that each look is planned to have."""
        prepared, counts = self._prepared, [interim.events for interim in self._prepared.interims]
        if self._has_stated_rates:
            return information_rates(self._test, prepared.stages)
        if self._planned_events and all(counts):
            shares = np.array(counts) / self._planned_events
        elif prepared.scenarios.typical and prepared.design.accrual:
            shares = self._expected_shares(prepared.scenarios.typical)
        else:
            return information_rates(self._test, prepared.stages)
        return *np.clip(shares, 0.01, 0.99).tolist(), 1.0

    def _expected_shares(self, scenario: str) -> Floats:
        prepared, claim = self._prepared, self._claim
        expected = prepared.scenarios.expected(scenario)
        timeline, source = expected_final(prepared, expected, prepared.original_plan, claim)
        if timeline.cut.horizon < np.inf and not self._planned_events:
            # A quantity at a horizon does not gain information in step with the events.
            (component,) = prepared.components_of(claim)
            interim, final = (
                component.statistic(each, component.fits(source, prepared.method.pooled(each)))
                for each in (timeline.at_stage(1), timeline)
            )
            return final.nested_correlation(interim) ** 2
        events = events_by_look(timeline, source, claim)
        return events[:-1] / (self._planned_events or events[-1])

    @cached_property
    def planned(self) -> Boundary:
        """The boundary at the planned rates."""
        with keyed("test"):
            return solve_at(self._test, self.rates)

    def interim_weight(self, events: Floats) -> Floats:
        """Return v, the last interim's share of the variance of the guard's T, from its events."""
        if self._has_stated_rates or not self._planned_events:
            return np.full(events.shape, self.rates[-2])
        return np.clip(events / self._planned_events, 1e-3, 0.999)

    def critical_values(self, events: Floats, information: Floats, is_last: bool) -> Floats:
        """Return the critical value at each look so far. Every shape is (batch, looks).

        If the latest look `is_last`, it spends all of the level that is left.
        """
        times = np.broadcast_to(self.rates[: events.shape[1]], events.shape)
        if self._planned_events:
            times = events / self._planned_events
        return observed_critical(self._test, self.rates, times, information, is_last)

    def futility(self, events: Floats) -> Floats | float:
        """Return the latest look's futility bound, given each look's events: (batch, looks).

        Beta is spent at the observed events. Binding bounds stay as planned, since every
        critical value rests on them.
        """
        test, look = self._test, events.shape[1] - 1
        planned = (*self.planned.futility, -np.inf)[look]
        if test.binding or not (test.beta_family and self._planned_events) or planned == -np.inf:
            return planned
        rates = np.clip(events / self._planned_events, 0.01, 0.99)
        # Each distinct row costs a solution, and earlier looks matter little: a batch shares them.
        if len(rates) > 1:
            rates[:, :-1] = rates.mean(axis=0)[:-1].round(2)
        distinct, copies = np.unique(rates, axis=0, return_inverse=True)
        bounds = []
        for *earlier, now in distinct.tolist():
            seen = [rate for rate in sorted(set(earlier)) if rate < now - 0.005]
            ahead = [rate for rate in self.rates[look + 1 : -1] if rate > now + 0.005]
            course = (*seen, now, *ahead, 1.0)
            is_solvable = not test.spent or len(course) == len(test.spent)
            bounds.append(solve_at(test, course).futility[len(seen)] if is_solvable else planned)
        return np.array(bounds)[copies.ravel()]
