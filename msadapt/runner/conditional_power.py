"""Conditional power: the chance of rejecting later, under an assumed effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from msadapt.arrays import Floats, ratio
from msadapt.design.consistency import check_effect, follows_trend
from msadapt.design.rules import OBSERVED, OBSERVED_PFS
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError
from msadapt.model.accrual import Accrual
from msadapt.model.process import with_pfs_ratio
from msadapt.runner.closed_test import TestState
from msadapt.runner.sources import Expected
from msadapt.runner.timing import events_by_arm, schedule

if TYPE_CHECKING:
    from msadapt.runner.methods.base import StageRunner

PFS_RATIOS = np.geomspace(0.1, 4, 400)
# Expected statistics are smooth in the log ratio: a polynomial through a few gives the rest.
_COMPUTED = np.exp(np.log(0.1) + np.log(40) * (1 + chebyshev.chebpts2(10)) / 2)


class PowerCalculator:
    """Expected stage statistics for each plan and effect, kept once computed.

    A real trial gives the `times` of its cuts so far, its own `accrual`, and its `events`.
    """

    def __init__(
        self,
        runner: StageRunner,
        times: tuple[float, ...] = (),
        accrual: Accrual | None = None,
        events: float | None = None,
    ) -> None:
        self._times, self._accrual, self._events = times, accrual, events
        self.runner, self.prepared = runner, runner.prepared
        self._drifts: dict[tuple[tuple[Plan, ...], str], Floats] = {}
        self._surrogates: dict[tuple[Plan, ...], Floats] = {}
        self._by_ratio: list[Expected] = []
        self._possible: dict[tuple[Plan, ...], bool] = {}

    def effect(self, stated: str | None) -> str:
        """By default the planning scenario's effect or, if it has none, the observed PFS."""
        design = self.prepared.design
        check_effect(self.prepared.parts, stated, "effect")
        if follows_trend(self.prepared.parts, stated):
            return OBSERVED
        if stated is not None:
            return stated
        planning = str(design.test.planning)
        differs = self.prepared.has_effect(planning) or self._departs_from_reference(planning)
        return planning if differs else OBSERVED_PFS

    def _departs_from_reference(self, scenario: str) -> bool:
        prepared = self.prepared
        if prepared.hypotheses[0].reference is None:
            return False
        stage = self.runner.statistics(prepared.timeline(), prepared.expected(scenario))
        return bool(np.abs(stage.z).max() > 0.05)

    def at(
        self,
        plans: tuple[Plan, ...],
        tests: TestState,
        surrogate: Floats,
        control_surrogate: Floats | None = None,
        events: Floats | None = None,
    ) -> Callable[[Plan, str | None], Floats]:
        """Conditional power by plan and effect, at the interim that follows `plans`.

        With two hypotheses it is that of the weakest test, which bounds the chance of both claims.
        """
        known: dict[tuple[Plan, str | None], Floats] = {}

        def power(plan: Plan, effect: str | None) -> Floats:
            if not self._can_follow((*plans, plan)):
                return np.zeros(len(surrogate))
            if (plan, effect) not in known:
                assumed = self.effect(effect)
                if follows_trend(self.prepared.parts, effect):
                    assert events is not None
                    ahead = np.maximum(ratio((plan.events or 0) - events, events), 0)
                    drift = (tests.z[:, -1, 0] * np.sqrt(ahead))[:, None, None]
                else:
                    drift = self._drift((*plans, plan), assumed)
                if assumed == OBSERVED_PFS:
                    drift = _at_ratio(drift, self.pfs_ratio(plans, surrogate, control_surrogate))
                chances = [
                    self.runner.later_power(tests.z[:, :, test], drift[:, :, test], events)
                    for test in range(drift.shape[2])
                ]
                known[plan, effect] = np.where(tests.crossed.T, 1.0, chances).min(axis=0)
            return known[plan, effect]

        return power

    def _can_follow(self, plans: tuple[Plan, ...]) -> bool:
        """A late cut can overtake a plan that was possible on schedule."""
        if plans not in self._possible:
            self.prepared.timeline(plans)
            try:
                self._possible[plans] = bool(self.prepared.timeline(plans, self._times))
            except DesignError:
                self._possible[plans] = False
        return self._possible[plans]

    def pfs_ratio(
        self, plans: tuple[Plan, ...], surrogate: Floats, control_surrogate: Floats | None = None
    ) -> Floats:
        """The PFS hazard ratio that a log surrogate stands for, between 0.1 and 4.

        It is measured against the control arm's own log surrogate. Where a rule may not use
        that, or control has no event, the planning scenario's control stands in.
        """
        if self.prepared.is_score:
            return np.clip(np.exp(-surrogate), *PFS_RATIOS[[0, -1]])
        if plans not in self._surrogates:
            timeline = self.prepared.timeline(plans, self._times[: len(plans) + 1])
            (window,) = self.prepared.method.windows(timeline)
            found = [
                self.prepared.log_surrogate(expected.fits(window), timeline.cut.horizon)
                for expected in self._ratio_scenarios()
            ]
            self._surrogates[plans] = _fill_in(
                np.array([(s.value[0], np.sum(s.arm("control").level)) for s in found])
            )
        values, planned = self._surrogates[plans].T
        if control_surrogate is not None:
            scale = np.divide(
                planned[0],
                control_surrogate,
                out=np.ones(len(control_surrogate)),
                where=control_surrogate != 0,
            )
            surrogate = surrogate * np.abs(scale)
        order = np.argsort(values)
        return np.interp(surrogate, values[order], PFS_RATIOS[order])

    def _expected(self, scenario: str, arm: str | None = None) -> Expected:
        planned = self.prepared.expected(scenario, arm)
        return replace(planned, accrual=self._accrual or planned.accrual)

    def _ratio_scenarios(self) -> list[Expected]:
        if not self._by_ratio:
            null = self._expected(str(self.prepared.test.planning), "control")
            for factor in _COMPUTED.tolist():
                processes = [
                    with_pfs_ratio(process, factor) if group.arm == "experimental" else process
                    for group, process in zip(null.groups, null.processes, strict=True)
                ]
                self._by_ratio.append(replace(null, processes=processes, cells=1000))
        return self._by_ratio

    def _drift(self, plans: tuple[Plan, ...], effect: str) -> Floats:
        """Shape (1, later stages, tests); for the observed PFS, a row for each of `PFS_RATIOS`."""
        if (plans, effect) not in self._drifts:
            observed = effect == OBSERVED_PFS
            scenarios = self._ratio_scenarios() if observed else [self._expected(effect)]
            means = np.array([self._means(plans, each) for each in scenarios])
            self._drifts[plans, effect] = _fill_in(means) if observed else means
        return self._drifts[plans, effect]

    def _means(self, plans: tuple[Plan, ...], expected: Expected) -> list[Floats]:
        """If the last of `plans` is kept to the end."""
        prepared, timelines = self.prepared, []
        now = schedule(prepared, plans[:-1], expected, self._times)
        if self._events is not None:
            by_now = sum(count[0] for count in events_by_arm(prepared, now, expected).values())
            expected = replace(expected, surplus=by_now - self._events)
        while len(plans) < prepared.stages:
            now = schedule(prepared, plans, expected, now.times)
            timelines.append(now)
            plans = (*plans, plans[-1].replace(next_interim=None))
        return self.runner.later_means(timelines, expected)


def _at_ratio(table: Floats, ratio: Floats) -> Floats:
    columns = table.reshape(len(table), -1).T
    found = [np.interp(np.log(ratio), np.log(PFS_RATIOS), column) for column in columns]
    return np.transpose(found).reshape(-1, *table.shape[1:])


def _fill_in(table: Floats) -> Floats:
    """From a row for each computed ratio to one for each of `PFS_RATIOS`."""
    nodes = chebyshev.chebpts2(len(table))
    coefficients = chebyshev.chebfit(nodes, table.reshape(len(table), -1), len(table) - 1)
    filled = chebyshev.chebval(np.linspace(-1, 1, len(PFS_RATIOS)), coefficients)
    return np.asarray(filled.T, float).reshape(-1, *table.shape[1:])
