"""The testers of claims under a graph. Each method keeps its statistics, and the graph decides."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.boundaries import Boundary, TwoStageBoundary
from msadapt.design.boundaries.group_sequential import single_look
from msadapt.design.claims import Claim
from msadapt.design.groups import CONTROL
from msadapt.design.timeline import Timeline
from msadapt.model.accrual import as_it_ran
from msadapt.model.time import just_before
from msadapt.notices import Notice
from msadapt.runner.evidence.history import Evidence, History
from msadapt.runner.methods.claims.combined import CombinedTest
from msadapt.runner.methods.claims.own_test import OwnTest
from msadapt.runner.methods.claims.pooled import FinalState, PooledTest
from msadapt.runner.methods.cumulative.guards import fitted_process
from msadapt.runner.methods.cumulative.pooling import with_pooled_look
from msadapt.runner.methods.patient_wise import PatientWiseTester
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import NO_LIMITS, Limits, Standing
from msadapt.runner.procedures.graph import Graph, GraphStanding
from msadapt.runner.reading import Reading, StageStatistics
from msadapt.runner.recorded import ClaimLook, RecordedLook
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Inverse, Progress, RealPatients, Tester


class GraphTester(Tester):
    """This tester gives the graph each claim's combination test. Delayed entry needs no more.

    Attributes
    ----------
    own
        Each claim's own test.
    watched
        The claim that the rule reads, and that conditional power is about.
    """

    procedure: Graph
    own_test: Callable[[PreparedDesign, Claim], OwnTest] = CombinedTest

    def __init__(self, prepared: PreparedDesign) -> None:
        assert prepared.graph is not None
        self.watched = prepared.read_by(prepared.rules[-1])
        Tester.__init__(self, prepared, Graph(prepared.claims, prepared.graph, self.watched))
        self.own = {claim: type(self).own_test(prepared, claim) for claim in prepared.claims}

    def standing_after(self, now: Progress, z: Floats) -> Standing:
        def rejects(claim: Claim, level: float, rows: Ints) -> Bools:
            return self.own[claim].rejects(now, level, rows)

        def by_claim(answers: Iterator[Bools | bool]) -> Bools:
            return np.column_stack([np.broadcast_to(each, len(z)) for each in answers])

        has_look_left = by_claim(own.has_look_left(now) for own in self.own.values())
        is_low = by_claim(own.is_low(now) for own in self.own.values())
        return self.procedure.advance(now.standing, z, rejects, has_look_left, is_low)

    def limits(self, progress: Progress, test: int) -> Limits:
        """A claim's limits depend on its level, so the graph asks `own` instead."""
        return NO_LIMITS

    def level(self, progress: Progress, claim: Claim) -> Floats:
        """Return the level that a claim holds in each trial, or held when it was made."""
        assert isinstance(progress.standing, GraphStanding)
        return progress.standing.levels[:, self.procedure.own_test(claim)]

    @property
    def boundary(self) -> Boundary:
        """The fixed test at the whole level, which no claim's bound is below."""
        return single_look(self.prepared.test.alpha)

    @property
    def plane(self) -> TwoStageBoundary | None:
        return None

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        # The 0 gives a claim with no look left an array of means all the same.
        means = self.own[self.watched].later_means(self, timelines, expected)
        return list(np.append(means, 0.0)[:, None])

    def later_power(self, now: Progress, test: int, later: Timeline, means: Floats) -> Floats:
        own, levels = self.own[self.watched], self.level(now, self.watched)
        power, means = np.zeros(len(levels)), np.broadcast_to(means, (len(levels), means.shape[1]))
        for level in np.unique(levels[levels > 0]).tolist() if means.shape[1] > 1 else ():
            rows = np.flatnonzero(levels == level)
            power[rows] = own.later_power(now.take(rows), level, later, means[rows, :-1])
        return power

    def p_values(self, progress: Progress) -> list[float]:
        """Return each claim's own p-value, which is not yet adjusted for the others."""
        return [own.p_value(progress) for own in self.own.values()]

    def inverse(
        self, progress: Progress, claim: Claim, stages: Callable[[], Sequence[StageStatistics]]
    ) -> Inverse:
        return _AtLevel(self.own[claim], progress, float(self.level(progress, claim)[0]))

    def shown(self, progress: Progress, reading: Reading, test: int) -> dict[str, Any]:
        by_claim = {
            claim.label: ClaimLook(events=own.events[0], correlation=own.correlation[0])
            for claim, own in progress.history.looks[-1].items()
        }
        return {"by_claim": by_claim, "critical": None, "futility": None, "conditional_error": None}

    def left_to_next_look(self, progress: Progress) -> dict[str, Any]:
        return {}

    def resumed(self, look: RecordedLook) -> None:
        """No state is carried from one look to the next."""


class PatientWiseGraphTester(GraphTester, PatientWiseTester):
    """This tester gives the graph combination tests whose stage 1 is settled at the end."""


class PooledGraphTester(GraphTester):
    """This tester gives the graph each claim's test of all the data, as cumulative has it."""

    own_test = PooledTest

    def pooled_test(self, claim: Claim) -> PooledTest:
        """Return a claim's own test."""
        own = self.own[claim]
        assert isinstance(own, PooledTest)
        return own

    def extended(
        self, history: History, evidence: Mapping[Claim, Evidence], stage: StageStatistics | None
    ) -> History:
        return with_pooled_look(self.prepared, history, evidence, stage)

    def test(self, before: Progress, reading: Reading) -> Progress:
        """Ending early because one claim was made would raise the level of the others."""
        timeline, prepared = reading.timeline, self.prepared
        if timeline.is_final and not timeline.look.spends_rest:
            targets = prepared.targets(timeline.look.proposed, timeline.population)
            if targets:
                is_short = ~reading.events.reach(targets, 0.9)
            else:
                is_short = (
                    timeline.cut.at < 0.9 * prepared.calendar.cut(timeline.look.proposed.at).at
                )
            is_held_back = before.standing.made.any(axis=1) & is_short
            before = replace(
                before, state=(before.state or FinalState())._replace(is_held_back=is_held_back)
            )
        return super().test(before, reading)

    def trend_means(self, now: Progress, later: Timeline) -> Floats:
        means = self.pooled_test(self.watched).trend_means(now, later)
        return np.column_stack([means, np.zeros(len(means))])

    def has_interval(self, progress: Progress, claim: Claim) -> Bools:
        return progress.history.of(claim)[-1].variance > 0

    def with_patients(self, progress: Progress, patients: RealPatients) -> Progress:
        """Solve each guard again at the final analysis, under the hazards that the data show."""
        prepared, final = self.prepared, progress.timeline
        has_chosen = (
            final.is_final and final.stage > 1 and final.looks[-2].number == len(prepared.interims)
        )
        guarded = (
            list(filter(prepared.has_guard, prepared.open_claims(final))) if has_chosen else []
        )
        if not guarded:
            return progress
        planned, until = (
            prepared.scenarios.expected(str(prepared.scenarios.typical)),
            float(final.previous_time),
        )
        # After the interim the enrolment is one plan's, so the others' has to be as planned.
        early = patients.enrolled[patients.enrolled <= just_before(until)]
        deaths = prepared.design.model.absorbing
        processes = {
            group: fitted_process(rows, deaths) for group, rows in patients.by_group.items()
        }
        dates = replace(
            planned, processes=processes, accrual=as_it_ran(planned.accrual, early, until, 1.0)
        )

        def shared(arm: str) -> Expected:
            own = {
                group.stratum: process for group, process in processes.items() if group.arm == arm
            }
            return replace(dates, processes={group: own[group.stratum] for group in processes})

        fitted = {
            claim: [
                self.pooled_test(claim).basis(shared(arm), dates, progress)
                for arm in (CONTROL, claim.arm)
            ]
            for claim in guarded
        }
        return replace(progress, state=FinalState(fitted=fitted))

    def look_notices(self, progress: Progress) -> Iterator[Notice]:
        is_held_back = (progress.state or FinalState()).is_held_back
        if is_held_back is not None and is_held_back[0] and not progress.standing.made.all():
            yield Notice(
                "level_held_back",
                "A claim was made at an interim, and this final analysis is short of nine tenths "
                "of its plan. So each open claim spends only what its events so far allow: ending "
                "early because of a result would raise their level. If the trial ended for another "
                "reason, declare that with --spend-rest (spend_rest=True).",
            )


@dataclass(frozen=True, eq=False)
class _AtLevel(Inverse):
    """This is one claim's own test at the level that it holds."""

    own: OwnTest
    progress: Progress
    level: float

    def excess(self, z: Floats, variance: Floats) -> Floats:
        tested, critical = self.own.path(self.progress, self.level, z=z)
        return tested[:, -1] - critical[:, -1]

    def extremeness(self, z: Floats, shifted: Floats) -> None:
        """Results under a graph have no stage-wise order."""
