"""Conditional power: the chance of rejecting later, under an assumed effect."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Sojourns
from msadapt.design.checks.effects import check_effect, follows_trend
from msadapt.design.checks.looks import check_look
from msadapt.design.groups import CONTROL, Group
from msadapt.design.rules import OBSERVED, OBSERVED_PFS
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Option, Timeline
from msadapt.errors import DesignError, keyed
from msadapt.model.accrual import Accrual
from msadapt.model.process import with_pfs_ratio
from msadapt.runner.sources import Expected
from msadapt.runner.sources.continued import Continued
from msadapt.runner.tester import Progress, Tester
from msadapt.runner.timing import as_expected, dated

# The hazard ratios of PFS that the observed surrogate may be taken to stand for.
PFS_RATIOS = np.geomspace(0.1, 4, 400)
# Expected statistics are smooth in the log ratio: a polynomial through a few gives the rest.
_COMPUTED = np.exp(np.log(0.1) + np.log(40) * (1 + chebyshev.chebpts2(10)) / 2)


class InterimResults(NamedTuple):
    """These are the results of an interim that conditional power is conditional on.

    Each has a row for every trial of a batch. `control_surrogate` is None where a rule may not use
    it, or where it is not known.
    """

    progress: Progress
    log_surrogate: Floats
    control_surrogate: Floats | None = None


class RealCourse(NamedTuple):
    """This is how a real trial has run: its looks, its enrolment and each group's patients.

    `accrual` is None if the enrolment has kept to the plan. `seen_until` is the study time
    to which the look has seen each patient.
    """

    timeline: Timeline
    accrual: Accrual | None
    patients: Mapping[Group, Sojourns]
    seen_until: float

    def continued(self, expected: Expected) -> Expected:
        """Return what a scenario expects of this trial from its present look on."""
        keys: dict[str, Any] = vars(expected) | {"accrual": self.accrual or expected.accrual}
        return Continued(**keys, cut=Cut(self.timeline.cut.at, self.seen_until), real=self.patients)


class PowerCalculator:
    """This gives conditional power, and keeps the expected statistics of each plan and effect.

    Without a `real` course, the trial is taken to keep to its schedule.
    """

    def __init__(self, tester: Tester, real: RealCourse | None = None) -> None:
        self.tester, self.prepared, self.real = tester, tester.prepared, real
        self._drifts: dict[tuple[Hashable, Plan, str], Floats] = {}
        self._surrogates: dict[Hashable, Floats | None] = {}
        self._possible: dict[tuple[Hashable, Plan], bool] = {}

    def effect(self, stated: str | None) -> str:
        """Return the effect to assume: as stated, or as planned, or the observed PFS."""
        check_effect(self.prepared, stated, "effect")
        if follows_trend(self.prepared, stated):
            return OBSERVED
        if stated is not None:
            return stated
        planning = str(self.prepared.test.planning)
        differs = self.prepared.scenarios.has_effect(planning) or self._beats_reference(planning)
        return planning if differs else OBSERVED_PFS

    def _beats_reference(self, scenario: str) -> bool:
        """Say whether a single arm's scenario departs from its reference."""
        prepared = self.prepared
        if prepared.reference is None:
            return False
        expected = prepared.scenarios.expected(scenario)
        stage = self.tester.statistics(prepared.typical_after(), expected)
        return any(abs(z[0]) > 0.05 for z in stage.z.values())

    def at(self, results: InterimResults) -> Callable[[Plan | None, str | None], Floats]:
        """Return conditional power as a function of the plan and the effect.

        With several tests it is the power of the weakest, which bounds the chance of making every
        claim.
        """
        now, standing = results.progress, results.progress.standing

        @cache
        def power(stated: Plan | None, effect: str | None) -> Floats:
            plan, tests = stated or self.prepared.original_plan, self.tester.procedure.power_tests()
            if not self._can_follow(now.timeline, plan):
                return np.zeros(len(standing.z))
            later = self.prepared.to_the_end(now.timeline, plan)
            drift = self._drift(now.timeline, plan, effect, results)
            chances = [
                self.tester.later_power(now, test, later, drift[:, :, column])
                for column, test in enumerate(tests)
            ]
            return np.where(standing.crossed.T[tests], 1.0, chances).min(axis=0)

        return power

    def pfs_ratio(self, results: InterimResults) -> Floats:
        """Return the hazard ratio of PFS that the log surrogate stands for, between 0.1 and 4.

        It is measured against the control arm's own log surrogate. Where a rule may not use
        that, or the control has no event, the planning scenario's control stands in.
        """
        surrogate, control = results.log_surrogate, results.control_surrogate
        if (key := _course(results.progress.timeline)) not in self._surrogates:
            self._surrogates[key] = self._expected_surrogates(results.progress.timeline)
        if (table := self._surrogates[key]) is None:  # the surrogate is the ratio's reciprocal
            return np.clip(np.exp(-surrogate), PFS_RATIOS[0], PFS_RATIOS[-1])
        values, planned = table.T
        if control is not None:
            scale = np.divide(planned[0], control, out=np.ones(len(control)), where=control != 0)
            surrogate = surrogate * np.abs(scale)
        order = np.argsort(values)
        return np.interp(surrogate, values[order], PFS_RATIOS[order])

    def _expected_surrogates(self, now: Timeline) -> Floats | None:
        """Return the log surrogate and the control's part of it, at each of `PFS_RATIOS`."""
        timeline, rows = self.prepared.typical(*self._so_far(now)), []
        for expected in self._by_pfs_ratio:
            whole = self.tester.statistics(timeline, expected).log_surrogate(
                self.prepared.read_by(self.prepared.rules[-1])
            )
            if whole is None:
                return None
            rows.append((whole.value[0], np.sum(whole.arm(CONTROL).level)))
        return _fill_in(np.array(rows))

    def _so_far(self, now: Timeline) -> tuple[Timeline, int]:
        """Return the trial up to the present interim, and how many of its cuts are real."""
        if self.real:
            return self.real.timeline, self.real.timeline.stage
        return self._on_schedule(now), 0

    def _on_schedule(self, now: Timeline) -> Timeline:
        planned = [self.prepared.calendar.cut(look.proposed.at).at for look in now.looks]
        return Timeline(now.looks).with_times(planned)

    def _can_follow(self, now: Timeline, plan: Plan) -> bool:
        """Say whether a plan is still possible. A late cut can overtake one that was."""
        if (key := (_course(now), plan)) not in self._possible:
            prepared, on_schedule = self.prepared, self._on_schedule(now)
            with keyed("plan"):  # a plan that could never follow is an error
                if not any(look.is_extra for look in now.looks):
                    check_look(prepared, prepared.next_look(on_schedule, Option(plan)))
            try:
                check_look(prepared, prepared.next_look(self._so_far(now)[0], Option(plan)))
                self._possible[key] = True
            except DesignError:
                self._possible[key] = False
        return self._possible[key]

    def _drift(
        self, now: Timeline, plan: Plan, effect: str | None, results: InterimResults
    ) -> Floats:
        """Return the tester's `later_means`. The shape is (batch or 1, means, tests)."""
        assumed = self.effect(effect)
        if follows_trend(self.prepared, effect):
            later = self.prepared.to_the_end(now, plan)
            return self.tester.trend_means(results.progress, later)[:, :, None]
        is_pfs = assumed == OBSERVED_PFS
        if (key := (_course(now), plan, assumed)) not in self._drifts:
            scenarios = self._by_pfs_ratio if is_pfs else [self._expected(assumed)]
            means = np.array([self._means(now, plan, expected) for expected in scenarios])
            self._drifts[key] = _fill_in(means) if is_pfs else means
        if is_pfs:
            return _at_ratio(self._drifts[key], self.pfs_ratio(results))
        return self._drifts[key]

    def _expected(self, scenario: str, arm: str | None = None) -> Expected:
        planned = self.prepared.scenarios.expected(scenario, arm)
        return replace(planned, accrual=(self.real and self.real.accrual) or planned.accrual)

    @cached_property
    def _by_pfs_ratio(self) -> list[Expected]:
        """The planning scenario's control, against each of a few hazard ratios of PFS."""
        null, found = self._expected(str(self.prepared.test.planning), CONTROL), []
        for factor in _COMPUTED.tolist():
            processes = {
                group: process if group.arm == CONTROL else with_pfs_ratio(process, factor)
                for group, process in null.processes.items()
            }
            found.append(replace(null, processes=processes, cells=1000))
        return found

    def _means(self, now: Timeline, plan: Plan, expected: Expected) -> list[Floats]:
        """Return the tester's `later_means` for a trial that keeps one plan to its end."""
        prepared, (so_far, known), later = self.prepared, self._so_far(now), []
        expected = self.real.continued(expected) if self.real else expected
        timeline = as_expected(prepared, so_far, expected, known)
        while not timeline.is_final:
            timeline = prepared.next_look(timeline, Option(plan))
            expected = expected.following(timeline)
            timeline = dated(prepared, timeline, expected)
            later.append(timeline)
            plan = plan.replace(next_interim=None)
        return self.tester.later_means(later, expected)


def _course(timeline: Timeline) -> Hashable:
    """Return what two trials have in common if they held the same looks under the same plans."""
    return timeline.plans, tuple(look.number for look in timeline.looks)


def _at_ratio(table: Floats, ratios: Floats) -> Floats:
    """Interpolate a table with a row for each of `PFS_RATIOS` at each trial's own ratio."""
    columns = table.reshape(len(table), -1).T
    found = [np.interp(np.log(ratios), np.log(PFS_RATIOS), column) for column in columns]
    return np.transpose(found).reshape(-1, *table.shape[1:])


def _fill_in(table: Floats) -> Floats:
    """Turn a table with a row for each computed ratio into one for each of `PFS_RATIOS`."""
    nodes = chebyshev.chebpts2(len(table))
    coefficients = chebyshev.chebfit(nodes, table.reshape(len(table), -1), len(table) - 1)
    filled = chebyshev.chebval(np.linspace(-1, 1, len(PFS_RATIOS)), coefficients)
    return np.asarray(filled.T, float).reshape(-1, *table.shape[1:])
