"""The cumulative method: a pooled z at every look, against a boundary at the observed events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats, Ints, ratio
from msadapt.design.boundaries.base import Boundary
from msadapt.design.boundaries.observed import crossing
from msadapt.design.boundaries.two_stages import TwoStageBoundary
from msadapt.design.methods.cumulative import is_guarded
from msadapt.design.testspec import information_rates, observed_critical, solve_at
from msadapt.design.timeline import Timeline
from msadapt.errors import DataError, keyed
from msadapt.runner.closed_test import TestState, to_tests
from msadapt.runner.contrasts.contrast import NEARLY_ONE, increment, nested_correlation
from msadapt.runner.inversion import Looks
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.methods.guard import (
    Guard,
    as_planned,
    expected_events,
    fitted_guards,
    options,
    planned_guards,
)
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected, Source
from msadapt.runner.statistics import DecisionInputs, StageStatistics
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.stage import Pooled, Stage, contradiction

if TYPE_CHECKING:
    from msadapt.runner.stages import Branch, Step


class History(NamedTuple):
    """Each look so far, by trial and arm. Shape (batch, looks, arms)."""

    events: Floats
    variance: Floats

    def plus(self, events: Floats, variance: Floats) -> History:
        """With one more look."""
        return History(
            *(
                np.concatenate([a, b[:, None]], axis=1)
                for a, b in zip(self, (events, variance), strict=True)
            )
        )


class CumulativeRunner(StageRunner):
    """Its tests hold the pooled z, and its state is a `History`.

    Attributes
    ----------
    fitted
        The guards under each arm's fitted hazards, at a real final analysis.
    """

    def __init__(self, prepared: PreparedDesign) -> None:
        super().__init__(prepared)
        self.guarded, self.original = is_guarded(prepared.parts), prepared.parts.original
        self.fitted: list[Guard] = []
        self.unguarded = False  # set to find what the guard costs

    @cached_property
    def rates(self) -> tuple[float, ...]:
        """The planned information rates."""
        prepared, test = self.prepared, self.prepared.test
        assert self.original is not None
        stated = test.information or "stage1_share" in test.model_fields_set
        counts = [interim.events for interim in prepared.interims]
        if stated or not (self.original.events and all(counts)):
            if stated or not (prepared.typical and prepared.design.accrual):
                return information_rates(test, prepared.stages)
            expected = prepared.expected(prepared.typical)
            timeline, source = as_planned(prepared, expected, self.original)
            if not (prepared.is_score or self.original.events):
                rho = self.statistics(timeline, source).rho
                assert rho is not None
                return float(np.clip(rho[0, 0] ** 2, 0.01, 0.99)), 1.0
            found = expected_events(prepared, timeline, source)[:, 0]
            found = found[:-1] / (self.original.events or found[-1])
        else:
            found = np.array(counts) / self.original.events
        return *np.clip(found, 0.01, 0.99).tolist(), 1.0

    @cached_property
    def planned(self) -> Boundary:
        """The group sequential boundary at the planned rates."""
        with keyed("test"):
            return solve_at(self.prepared.test, self.rates)

    @cached_property
    def guards(self) -> list[Guard]:
        """One for each distinct set of arm hazards in the design's scenarios."""
        return planned_guards(self) if self.guarded else []

    @cached_property
    def planned_k(self) -> float:
        """The final critical value of T, before any data."""
        return max((guard.k for guard in self.guards), default=self.planned.critical_values[-1])

    @property
    def k(self) -> float:
        """The largest of all."""
        if self.unguarded:
            return max((guard.unguarded_k for guard in self.guards), default=self.planned_k)
        return max([self.planned_k, *(guard.k for guard in self.fitted)])

    @cached_property
    def boundary(self) -> Boundary:
        changes: dict[str, Any] = {"critical_values": (*self.planned.critical_values[:-1], self.k)}
        if isinstance(self.planned, TwoStageBoundary):
            changes["k"] = self.k
        return replace(self.planned, **changes)

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        stage = super().statistics(timeline, source)
        if self.prepared.is_score or not timeline.is_final:
            return stage
        first = replace(timeline.at_stage(1), dropped=timeline.dropped)
        pairs = zip(super().statistics(first, source).statistics, stage.statistics, strict=True)
        return replace(stage, rho=np.column_stack([nested_correlation(*pair) for pair in pairs]))

    def share(self, events: Floats) -> Floats:
        """v, the last interim's weight in T, from its events."""
        test = self.prepared.test
        assert self.original is not None
        if test.information or "stage1_share" in test.model_fields_set or not self.original.events:
            return np.full(events.shape, self.rates[-2])
        return np.clip(events / self.original.events, 1e-3, 0.999)

    def critical_values(self, events: Floats, final: bool, rho: Floats | None = None) -> Floats:
        """Of the pooled z at each look, for one arm's events of shape (batch, looks)."""
        assert self.original is not None
        fractions = np.broadcast_to(self.rates[: events.shape[1]], events.shape)
        if self.original.events:
            fractions = events / self.original.events
        information = self.information(events, rho)
        return observed_critical(self.prepared.test, self.rates, fractions, information, final)

    def information(self, events: Floats, rho: Floats | None) -> Floats:
        """What gives the looks' correlations."""
        if self.prepared.is_score:
            return events
        first = np.ones(len(events)) if rho is None else np.maximum(rho, 1e-3) ** 2
        return np.column_stack([first, np.ones(len(events))])[:, : events.shape[1]]

    def _history(self, state: History | None, inputs: DecisionInputs) -> History:
        assert inputs.statistics is not None
        events = np.column_stack([inputs.events_of(arm) for arm in self.prepared.arms])
        errors = np.column_stack([s.standard_error for s in inputs.statistics.statistics])
        return _extended(state, events, np.broadcast_to(errors**2, events.shape))

    def _rho(self, history: History, inputs: DecisionInputs) -> Floats:
        """With the look before. Shape (batch, arms)."""
        if inputs.statistics and inputs.statistics.rho is not None:
            return np.broadcast_to(inputs.statistics.rho, inputs.z.shape)
        return _rho(history.variance[:, -2], history.variance[:, -1])

    def advance(self, tests: TestState, state: Any, inputs: DecisionInputs) -> TestState:
        history, final = self._history(state, inputs), inputs.timeline.is_final
        events, rho = history.events[:, :, 0], self._rho(history, inputs) if final else None
        if rho is not None and self.guarded:
            z1, v = tests.z[:, -1], self.share(history.events[:, -2])
            critical = rho * z1 + np.sqrt(1 - rho**2) * _c2(z1, v, self.k)
        else:
            critical = self.critical_values(events, final, None if rho is None else rho[:, 0])[
                :, -1:
            ]
        if inputs.overrun is not None:
            critical[inputs.overrun] = self.critical_values(events[inputs.overrun], True)[:, -1:]
        z = to_tests(self.prepared, inputs.z, None, inputs.timeline.dropped)
        return self._after(tests, z, critical, events)

    def _after(self, tests: TestState, z: Floats, critical: Floats, events: Floats) -> TestState:
        critical, floor = (np.broadcast_to(b, z.shape) for b in (critical, self._futility(events)))
        return tests.after(z, critical, floor, self.planned.binding)

    def _futility(self, events: Floats) -> Floats:
        """At the latest look. Beta is spent at the observed events, unless the bounds bind."""
        assert self.original is not None
        test, look = self.prepared.test, events.shape[1] - 1
        planned = (*self.planned.futility, -np.inf)[look]
        if test.binding or not (test.beta_family and self.original.events) or planned == -np.inf:
            return np.full((1, 1), planned)
        rates = np.clip(events / self.original.events, 0.01, 0.99)
        if len(rates) > 1:  # earlier looks matter little, and each distinct row is a solution
            rates[:, :-1] = rates.mean(axis=0)[:-1].round(2)
        distinct, copies = np.unique(rates, axis=0, return_inverse=True)
        bounds = []
        for row in distinct.tolist():
            seen = [rate for rate in sorted(set(row[:-1])) if rate < row[-1] - 0.005]
            ahead = [rate for rate in self.rates[look + 1 : -1] if rate > row[-1] + 0.005]
            rates_now = (*seen, row[-1], *ahead, 1.0)
            fits = not test.spent or len(rates_now) == len(test.spent)
            bounds.append(solve_at(test, rates_now).futility[len(seen)] if fits else planned)
        return np.array(bounds)[copies.ravel(), None]

    def after_interim(
        self, state: Any, inputs: DecisionInputs, trials: Ints, choice: int
    ) -> History:
        return History(*(values[trials] for values in self._history(state, inputs)))

    def replay(self, branch: Branch, timeline: Timeline, stage: Stage) -> tuple[TestState, Any]:
        if stage.pooled is None:
            raise contradiction(stage)
        errors = [stage.tested[component.label][1] for component in self.prepared.components]
        history = _extended(branch.state, np.array([stage.pooled.events]), np.square([errors]))
        if stage.pooled.planned_k is not None:
            self.planned_k = stage.pooled.planned_k
        critical = self.critical_values(history.events[:, :, 0], False)[:, -1:]
        z = np.array([stage.tests])
        return self._after(branch.tests, z, critical, history.events[:, :, 0]), history

    def warnings(self) -> Iterator[str]:
        prepared = self.prepared
        if not self.guarded:
            return
        expected = prepared.expected(str(prepared.typical), "control")
        found, _, interim = options(prepared, expected)
        v = float(self.share(expected_events(prepared, interim, expected)[-1:, 0])[0])
        # The margin allows for V, which is not quite proportional to the events.
        if short := [option for option in found if option.rho**2 > v + 0.03]:
            yield (
                f"Under the plan to {short[0].plan}, the interim has {short[0].rho ** 2:.0%} of "
                f"the information but {v:.0%} of the weight. A worse interim result then helps to "
                "reject, so a rejection need not show benefit. Let plans only enlarge the "
                "original, or raise test.stage1_share."
            )

    def stage_warnings(self, step: Step) -> Iterator[str]:
        test, history = self.prepared.test, self._history(step.branch.state, step.inputs)
        kept = next(i for i, a in enumerate(self.prepared.arms) if a not in step.timeline.dropped)
        events, assumed = history.events[0, :, kept], self.original and self.original.events
        if not step.timeline.is_final:
            planned = self.rates[len(events) - 1] * (assumed or 0)
            if test.binding and test.beta_family and abs(events[-1] - planned) > 0.1 * planned > 0:
                yield (
                    f"The binding futility bound stays that of {planned:.0f} events, although this "
                    f"interim has {events[-1]:.0f}. Cut the data at the planned count if you can."
                )
        elif self.guarded:
            if events[-1] <= events[-2]:
                raise DataError("there is no event since the interim; wait for a later cut")
            information = self._rho(history, step.inputs)[0, kept] ** 2
            if information > (v := self.share(events[-2:-1])[0]) + 0.15:
                yield (
                    f"The interim has {information:.0%} of the final information but {v:.0%} of "
                    "the weight, so the few events since then count for too much, and a rejection "
                    "need not show benefit. Wait for the original plan's events."
                )

    def settle(self, timeline: Timeline, data: DataCut, state: Any) -> None:
        if self.guarded and timeline.is_final:
            self.fitted = fitted_guards(self, timeline, data, state.events[0])

    def presented(self, step: Step, test: int) -> dict[str, Any]:
        history, final = self._history(step.branch.state, step.inputs), step.timeline.is_final
        z, critical = step.tests.z[0, :, test], step.tests.critical[0, test]
        found: dict[str, Any] = {}
        pooled: dict[str, Any] = {"z": z[-1], "events": history.events[0, -1].tolist()}
        pooled["critical"] = critical if critical < np.inf else None
        pooled["futility"] = floor if (floor := step.tests.floor[0, test]) > -np.inf else None
        if len(z) > 1:
            rho = pooled["correlation"] = self._rho(history, step.inputs)[0, test]
            own = np.array([z[-1], critical, step.tests.floor[0, test]])
            shown = [x if np.isfinite(x) else None for x in increment(own, z[-2], rho)]
            found = dict(zip(("z", "critical", "futility"), shown, strict=True))
            if final:
                found["conditional_error"] = 0.0 if shown[1] is None else ndtr(-shown[1])
        if self.guarded and len(z) >= self.prepared.stages - 1:
            pooled["share"] = self.share(history.events[0, self.prepared.stages - 2])[test]
            pooled["planned_k"] = self.planned_k
            pooled["fitted_k"] = max((guard.k for guard in self.fitted), default=None)
        if len(z) == self.prepared.stages - 1 and not step.ends[0]:
            error = self.later_power(z[None], np.zeros((1, 1)), history.events[:, -1, test])
            found["conditional_error"] = error[0]
        return {**found, "pooled": Pooled(**pooled)}

    def recorded(self, tests: TestState, state: Any) -> dict[str, Any]:
        return {}

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """The drift of all that is still to come. Any looks in between are left out."""
        now = timelines[-1].at_stage(timelines[0].stage - 1)
        first, last = (
            StageRunner.statistics(self, t, expected).statistics[0] for t in (now, timelines[-1])
        )
        return [increment(last.z, first.z, nested_correlation(first, last))]

    def later_power(self, z: Floats, means: Floats, events: Floats | None) -> Floats:
        assert self.original is not None
        v = np.full(len(z), self.rates[z.shape[1] - 1])
        if events is not None and self.guarded and z.shape[1] == self.prepared.stages - 1:
            v = self.share(events)
        elif events is not None and self.prepared.is_score and self.original.events:
            v = np.clip(events / self.original.events, 1e-3, 0.999)
        return ndtr(means[:, 0] - _c2(z[:, -1], v, self.k))

    def _looks(self, looks: Looks) -> tuple[Floats, Floats | None, Floats]:
        """One arm's events, its last correlation, and each look's critical value."""
        step = looks.step
        history, final = self._history(step.branch.state, step.inputs), step.timeline.is_final
        events = history.events[:, :, looks.component]
        rho = self._rho(history, step.inputs)[:, looks.component] if final else None
        critical = self.critical_values(events, False, rho)
        critical[:, -1] = step.tests.critical[:, looks.component]
        return events, rho, critical

    def excess(self, looks: Looks, z: Floats, information: Floats) -> Floats:
        events, rho, critical = looks.kept(self._looks)
        if not (self.guarded and z.shape[1] == self.prepared.stages):
            return z[:, -1] - critical[:, z.shape[1] - 1]
        rho = _rho(information[:, -2], information[:, -1]) if self.prepared.is_score else rho
        v = self.share(events[:, -2])
        return np.sqrt(v) * z[:, -2] + np.sqrt(1 - v) * increment(z[:, -1], z[:, -2], rho) - self.k

    def extremeness(self, looks: Looks, z: Floats, shifted: Floats) -> Floats | None:
        if self.guarded and (looks.step.timeline.is_final or len(self.prepared.arms) > 1):
            return None
        events, rho, critical = looks.kept(self._looks)
        drift = (z - shifted)[:, :-1]
        lower = np.array(self.planned.binding_futility[: drift.shape[1]]) - drift
        upper = np.column_stack([critical[:, :-1] - drift, shifted[:, -1]])
        return crossing(np.maximum(self.information(events, rho), 1e-9), lower, upper)

    def p_values(self, step: Step) -> list[float]:
        found = []
        for index, arm in enumerate(self.prepared.arms):
            looks, z = Looks(step, index, []), step.tests.z[:, :, index]
            ordered = self.extremeness(looks, z, z)
            if ordered is not None or arm in step.timeline.dropped or not step.timeline.is_final:
                found.append(1.0 if ordered is None else float(ordered[0]))
                continue
            variance = self._history(step.branch.state, step.inputs).variance[:, :, index]
            combined = self.excess(looks, z, variance)[0] + self.k
            found.append(max(guard.level(combined) for guard in (*self.guards, *self.fitted)))
        return found


def _extended(history: History | None, events: Floats, variance: Floats) -> History:
    return (
        history.plus(events, variance) if history else History(events[:, None], variance[:, None])
    )


def _rho(earlier: Floats, later: Floats) -> Floats:
    return np.minimum(np.sqrt(ratio(earlier, later)), NEARLY_ONE)


def _c2(z1: Floats, v: Floats, k: float) -> Floats:
    return (k - np.sqrt(v) * z1) / np.sqrt(1 - v)
