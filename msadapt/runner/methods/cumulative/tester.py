"""How the cumulative method tests a look: against the spending's bounds, or against the guard."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Bools, Floats
from msadapt.design.boundaries import Boundary
from msadapt.design.claims import Claim
from msadapt.design.groups import CONTROL
from msadapt.design.schedule import bare
from msadapt.design.timeline import Timeline, TrialLook
from msadapt.notices import Notice
from msadapt.runner.evidence.history import Evidence, History, by_look
from msadapt.runner.evidence.statistic import increment
from msadapt.runner.methods.cumulative import guard
from msadapt.runner.methods.cumulative.choices import events_by_look
from msadapt.runner.methods.cumulative.guard import Guard
from msadapt.runner.methods.cumulative.guards import fitted_guards, planned_choices, planned_guards
from msadapt.runner.methods.cumulative.inverse import CumulativeInverse
from msadapt.runner.methods.cumulative.outlook import Ahead, chance_of_crossing, expected_ahead
from msadapt.runner.methods.cumulative.pooling import with_pooled_look
from msadapt.runner.methods.cumulative.spending import Spending, with_critical_values
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import NO_LIMITS, Limits, Procedure
from msadapt.runner.reading import Reading, StageStatistics
from msadapt.runner.recorded import Pooled, RecordedLook, contradiction
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Inverse, Progress, RealPatients, Tester


class RealGuards(NamedTuple):
    """This is the state of a real trial: what its record and its data add to the design's guards.

    Attributes
    ----------
    planned_k
        The critical value from the design's scenarios, as the last interim recorded it.
    fitted
        The guards under each arm's fitted hazards. Only the final analysis has them.
    """

    planned_k: float | None = None
    fitted: Sequence[Guard] = ()


class CumulativeTester(Tester):
    """This tester holds the z of all the data so far against a group sequential boundary.

    Where the last interim has a choice of plans or arms, the final analysis uses the guard of
    `guard.py` in place of that boundary. The guard covers the choice of an arm too, so each claim
    is tested alone.

    `is_unguarded` makes a tester that ignores what the interim foretells, to show what the guard
    costs.
    """

    def __init__(self, prepared: PreparedDesign, is_unguarded: bool = False) -> None:
        super().__init__(prepared, Procedure(prepared.claims, prepared.test.binding))
        self.spending, self.is_unguarded = Spending(prepared, prepared.lead), is_unguarded

    # The final critical value

    @property
    def guards(self) -> list[Guard]:
        """The guards under the design's scenarios. A design with no choice has none."""
        return planned_guards(self.prepared, self.spending) if self.prepared.is_guarded else []

    @cached_property
    def planned_k(self) -> float:
        """The final critical value before any data: the largest over the design's guards."""
        values = [each.unguarded_k if self.is_unguarded else each.k for each in self.guards]
        return max(values, default=self.spending.planned.critical_values[-1])

    def final_k(self, state: RealGuards | None) -> float:
        """Return the final critical value: the largest of the planned one and the fitted ones."""
        real = state or RealGuards()
        planned_k = self.planned_k if real.planned_k is None else real.planned_k
        return max([planned_k, *(each.k for each in real.fitted)])

    @cached_property
    def boundary(self) -> Boundary:
        planned = self.spending.planned
        return with_critical_values(planned, (*planned.critical_values[:-1], self.planned_k))

    def uses_guard(self, timeline: Timeline) -> bool:
        """Say whether the present look is a final analysis that follows a choice."""
        return timeline.is_final and timeline.stage > 1 and self._chooses(timeline.looks[-2])

    def _chooses(self, look: TrialLook) -> bool:
        """Say whether a look is the interim that chooses among several plans or arms."""
        is_last_interim = look.number == len(self.prepared.interims) and not look.is_extra
        return self.prepared.is_guarded and is_last_interim

    # Testing a look

    def extended(
        self, history: History, evidence: Mapping[Claim, Evidence], stage: StageStatistics | None
    ) -> History:
        return with_pooled_look(self.prepared, history, evidence, stage)

    def limits(self, progress: Progress, test: int) -> Limits:
        claim, timeline = self.prepared.claims[test], progress.timeline
        if claim not in progress.history.looks[-1]:  # its arm was dropped
            return NO_LIMITS
        evidence = progress.history.of(claim)
        if self.uses_guard(timeline):
            *_, interim, final = evidence
            v, k = self.spending.interim_weight(interim.events), self.final_k(progress.state)
            needed = guard.needed_z(interim.z, final.correlation, v, k)
            # With no new event there is no increment to test.
            return Limits(np.where(final.events > interim.events, needed, np.inf), -np.inf)
        events, information = by_look(evidence, "events"), by_look(evidence, "information")
        critical = self.spending.critical_values(timeline.looks, events, information)
        return Limits(critical[:, -1], self.spending.futility(timeline.looks, events))

    # What lies ahead

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """Return the fields of `Ahead`, one after the other."""
        ahead = expected_ahead(
            self,
            self.prepared.lead,
            timelines[0].at_stage(timelines[0].stage - 1),
            timelines,
            expected,
        )
        return list(np.hstack(ahead).T)

    def trend_means(self, now: Progress, later: Timeline) -> Floats:
        _, added, growth = self._as_planned(now, later)
        # The mean of z grows with the square root of the information.
        drift = now.standing.z[:, -1] * np.sqrt(np.diff(growth, axis=1, prepend=1.0))
        return np.hstack([drift, added, growth])

    def _as_planned(self, now: Progress, later: Timeline, claim: Claim | None = None) -> Ahead:
        """Return the looks ahead at their planned events, with no drift."""
        spending, look = self.spending, now.timeline.look
        events = np.maximum(now.history.of(claim or self.prepared.lead)[-1].events, 1e-3)
        total = spending.total_events or events / spending.event_shares[max(look.number, 1) - 1]
        planned = [
            np.maximum(
                bare(each.proposed.events) or total * spending.event_shares[each.number - 1], events
            )
            for each in later.looks[now.timeline.stage :]
        ]
        ahead = np.maximum.accumulate(np.column_stack(planned), axis=1)
        growth = spending.information_at(ahead) / spending.information_at(events)[:, None]
        return Ahead(np.zeros(ahead.shape), ahead - events[:, None], growth)

    def later_power(self, now: Progress, test: int, later: Timeline, means: Floats) -> Floats:
        z, spending, held = now.standing.z[:, -1, test], self.spending, now.timeline.stage
        ahead = Ahead(*np.hsplit(np.broadcast_to(means, (len(z), means.shape[1])), 3))
        claim = self.prepared.claims[test]
        evidence, k = now.history.of(claim), self.final_k(now.state)
        if self._chooses(now.timeline.look):
            v = spending.interim_weight(evidence[-1].events)
            return ndtr(ahead.drift[:, 0] - guard.needed_increment(z, v, k))
        events, information = by_look(evidence, "events"), by_look(evidence, "information")
        later_events, growth = events[:, -1:] + ahead.added_events, ahead.growth
        present = np.maximum(information[:, -1:], 1e-3)
        if self.prepared.components_of(claim)[0].gains_with_events:
            growth = later_events / present
        events, information = (
            np.hstack([events, later_events]),
            np.hstack([information, present * growth]),
        )
        upper = spending.critical_values(later.looks, events, information)[:, held:]
        if self.uses_guard(later):
            # T is the z that the trial would have if the last interim had the share v of it.
            growth = np.column_stack(
                [growth[:, :-1], growth[:, -2] / spending.interim_weight(events[:, -2])]
            )
            upper[:, -1] = k
        lower = spending.binding_futility(later.looks)[None, held:]
        return chance_of_crossing(z, ahead._replace(growth=growth), lower, upper)

    # Inference

    def inverse(
        self, progress: Progress, claim: Claim, stages: Callable[[], Sequence[StageStatistics]]
    ) -> Inverse:
        return self._inverse(progress, claim)

    def _inverse(self, progress: Progress, claim: Claim) -> CumulativeInverse:
        k = self.final_k(progress.state) if self.uses_guard(progress.timeline) else None
        return CumulativeInverse(self.prepared, self.spending, progress, claim, k)

    def has_interval(self, progress: Progress, claim: Claim) -> Bools:
        """An earlier look without events spends nothing, and takes nothing from a later one."""
        return progress.history.of(claim)[-1].variance > 0

    def p_values(self, progress: Progress) -> list[float]:
        return [self._p_value(progress, claim) for claim in self.prepared.claims]

    def _p_value(self, progress: Progress, claim: Claim) -> float:
        evidence = progress.history.of(claim)
        z = by_look(evidence, "z")
        if (ordered := self._inverse(progress, claim).extremeness(z, z)) is not None:
            return float(ordered[0])
        if not (self.uses_guard(progress.timeline) and claim in progress.history.looks[-1]):
            return 1.0  # its arm was dropped, or all arms stopped for futility
        # The p-value is the level that the worst rule would have if k were the observed T.
        *_, interim, final = evidence
        if final.events[0] <= interim.events[0]:
            return 1.0
        v = self.spending.interim_weight(interim.events)
        (observed,) = guard.weighted_sum(interim.z, final.z, final.correlation, v)
        fitted = (progress.state or RealGuards()).fitted
        return max(each.level(observed) for each in (*self.guards, *fitted))

    # A real trial

    def with_patients(self, progress: Progress, patients: RealPatients) -> Progress:
        """Solve the guard again at the final analysis, under the hazards that the data show."""
        if not self.uses_guard(progress.timeline):
            return progress
        (kept,) = self.prepared.open_claims(progress.timeline)
        events = by_look(progress.history.of(kept), "events")[0]
        fitted = fitted_guards(
            self.prepared, self.spending, kept, progress.timeline, patients, events
        )
        return replace(progress, state=(progress.state or RealGuards())._replace(fitted=fitted))

    def resumed(self, look: RecordedLook) -> RealGuards:
        if look.pooled is None:
            raise contradiction(look)
        if look.pooled.expected_events:  # which another version may expect a little differently
            self.spending.total_events = look.pooled.expected_events
        return RealGuards(look.pooled.planned_k)

    def shown(self, progress: Progress, reading: Reading, test: int) -> dict[str, Any]:
        prepared, standing, timeline = self.prepared, progress.standing, progress.timeline
        *earlier, latest = evidence = progress.history.of(prepared.claims[test])
        limits = np.array([standing.critical[0, test], standing.futility[0, test]])
        critical, futility = _finite_or_none(limits)
        events = [reading.events_of(claim)[0] for claim in prepared.claims]
        pooled = {"z": latest.z[0], "critical": critical, "futility": futility, "events": events}
        found: dict[str, Any] = {}
        if earlier:
            # The pooled z decides. The fields `z`, `critical` and `futility` of a `Stage` are
            # given the same test in terms of what this look adds to the one before.
            pooled["correlation"] = latest.correlation[0]
            own = increment(np.append(latest.z, limits), earlier[-1].z, latest.correlation)
            found["z"], found["critical"], found["futility"] = _finite_or_none(own)
            if timeline.is_final:
                found["conditional_error"] = ndtr(-own[1])
        if self.uses_guard(timeline) or self._chooses(timeline.look):
            state, interim = (
                progress.state or RealGuards(),
                evidence[-2 if timeline.is_final else -1],
            )
            pooled["share"] = self.spending.interim_weight(interim.events)[0]
            pooled["planned_k"] = self.final_k(state._replace(fitted=()))
            pooled["fitted_k"] = max((each.k for each in state.fitted), default=None)
        if not prepared.original_plan.events:
            pooled["expected_events"] = self.spending.total_events
        if not progress.ends[0]:
            later = prepared.to_the_end(timeline, prepared.original_plan)
            no_drift = np.hstack(self._as_planned(progress, later, prepared.claims[test]))
            error = self.later_power(progress, test, later, no_drift)[0]
            found["conditional_error"] = (
                0.0 if standing.futile[0, test] and prepared.test.binding else error
            )
        return {**found, "pooled": Pooled(**pooled)}

    def notices(self) -> Iterator[Notice]:
        prepared = self.prepared
        if not prepared.is_guarded:
            return
        null = prepared.scenarios.expected(str(prepared.scenarios.typical), CONTROL)
        choices = planned_choices(prepared, null)
        events = events_by_look(choices.interim, null, prepared.lead)
        v = float(self.spending.interim_weight(events[-1:])[0])
        # The margin allows for the variance, which is not quite proportional to the events.
        if short := [choice for choice in choices.each if choice.rho**2 > v + 0.03]:
            yield Notice(
                "interim_underweighted",
                f"Under the plan to {short[0].option.plan}, the interim has "
                f"{short[0].rho ** 2:.0%} of the information but {v:.0%} of the weight. A worse "
                "interim result then helps to reject, so a rejection need not show benefit. Let "
                "plans only enlarge the original, or raise test.stage1_share.",
            )

    def look_notices(self, progress: Progress) -> Iterator[Notice]:
        prepared, timeline = self.prepared, progress.timeline
        *earlier, latest = progress.history.of(prepared.open_claims(timeline)[0])
        events, test = latest.events[0], prepared.test
        if not (timeline.is_final or timeline.look.is_extra) and test.binding and test.beta_family:
            planned = self.spending.event_shares[timeline.look.number - 1] * (
                bare(prepared.original_plan.events) or 0
            )
            if abs(events - planned) > 0.1 * planned > 0:
                yield Notice(
                    "binding_bound_off_schedule",
                    f"The binding futility bound stays that of {planned:.0f} events, although this "
                    f"interim has {events:.0f}. Cut the data at the planned count if you can.",
                )
        if self.uses_guard(timeline):
            if events <= earlier[-1].events[0]:
                yield Notice(
                    "no_variance",
                    "There is no event since the interim, so this analysis cannot reject. If more "
                    "events are to come, wait for a later cut.",
                )
                return
            information = latest.correlation[0] ** 2
            if information > (v := self.spending.interim_weight(earlier[-1].events)[0]) + 0.15:
                yield Notice(
                    "interim_underweighted",
                    f"The interim has {information:.0%} of the final information but {v:.0%} of "
                    "the weight, so the few events since then count for too much, and a rejection "
                    "need not show benefit. Wait for the original plan's events.",
                )


def _finite_or_none(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]
