"""Cumulative: the usual statistic on all the data, with a boundary that guards against the rule."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from msadapt.data.sojourns import Cut, Window
from msadapt.design.methods.base import MARKOV, Method, no_benefit
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.errors import DesignError
from msadapt.model.time import Time, just_after, just_before
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.resolved import Resolved

OWN_DERIVATION = (
    "The guard is msadapt's own derivation: it is checked by simulation, and is not peer reviewed."
)


def choices(design: Resolved) -> list[Plan]:
    """The plans that the last interim may pick."""
    listed = [*design.rules[-1].listed_plans().values(), design.original]
    return [plan for plan in dict.fromkeys(listed) if plan]


def is_guarded(design: Resolved) -> bool:
    """Whether there is a plan or an arm to choose."""
    return isinstance(design.method, Cumulative) and len(choices(design)) * len(design.arms) > 1


class Cumulative(Method):
    """With nothing to choose, it is the classical group sequential test."""

    name, title = "cumulative", "cumulative"
    summary = (
        "Every analysis tests all the data up to its cut. Where the interim has a choice, the "
        "final critical value is raised by a guard, so that the level holds even for the worst "
        f"choice. {OWN_DERIVATION}"
    )
    keys, derived = ("original",), ("stage1_share",)
    free_rule = takes_scores = chooses_once = pools = True
    most_interims, most_arms_kept = 9, 1

    def interim_enrolment_end(self, timeline: Timeline) -> Time:
        return np.minimum(just_before(timeline.cut.at), just_after(timeline.open_until))

    def enrolment_end(self, timeline: Timeline) -> Time:
        own = super().enrolment_end(timeline)
        if not timeline.is_final:
            return own
        return np.maximum(own, self.interim_enrolment_end(timeline.at_stage(timeline.stage - 1)))

    def visible(self, timeline: Timeline) -> tuple[Cut, ...]:
        return (Cut(timeline.cut.at),)

    def new_follow_up(self, timeline: Timeline) -> dict[str, Window]:
        return {f"Stage {timeline.stage}": replace(self.pooled(timeline), seen=timeline.cuts[:-1])}

    def check_design(self, design: Resolved) -> None:
        test, hypothesis, stated = self.test, design.hypotheses[0], design.design
        if test.boundary != "inverse_normal":
            raise DesignError("cumulative has its own; patient_wise takes any", "test.boundary")
        if isinstance(stated.rule, tuple):
            raise DesignError("under cumulative only the last interim chooses; give one", "rule")
        if not design.rules[-1].listed_plans():
            raise DesignError("under cumulative a rule must list its plans", "rule.plans")
        if any(plan.next_interim for plan in design.plans):
            raise DesignError("cumulative cannot move an interim; delayed_entry can", "rule")
        if design.stages > 2 and not hypothesis.is_score:
            raise DesignError(
                "under cumulative only the log-rank test has several; delayed_entry takes them",
                "interim",
            )
        if len(design.arms) > 1 and (test.alpha1 or test.family):
            raise DesignError(
                "under cumulative an interim that chooses an arm cannot reject; under "
                "delayed_entry it can",
                "test.family" if test.family else "test.alpha1",
            )
        if is_guarded(design):
            if hypothesis.margin:
                raise DesignError(
                    "under cumulative a margin needs one plan and one experimental arm; "
                    "patient_wise takes several",
                    "hypothesis.margin",
                )
            if stated.accrual is None or not stated.scenarios:
                raise DesignError(
                    "is required: the guard for a choice of plans or arms comes from expected "
                    "counts. patient_wise needs none",
                    "scenarios" if stated.accrual else "accrual",
                )

    def check_hypothesis(self, hypothesis: Hypothesis) -> None:
        if len(hypothesis.shares) > 1:
            raise DesignError("cumulative tests one statistic; patient_wise takes several", "name")

    def check_plan(self, timeline: Timeline, calendar: Calendar) -> None:
        """Recruitment may have ended."""

    def check_unplanned(self, design: Resolved, plan: Plan) -> None:
        if plan not in (listed := choices(design)):
            raise DesignError(
                f"under cumulative the level holds for the listed plans only: "
                f"{'; '.join(map(str, listed))}. patient_wise takes any"
            )

    def assumptions(self) -> Iterator[str]:
        yield "Any choice was among the listed plans and arms."
        yield f"For a guard only: {MARKOV[0].lower()}{MARKOV[1:]}"

    def settings(self) -> str:
        return f"The original plan is to {self.test.original}." if self.test.original else ""

    def null(self, hypothesis: Hypothesis, when: str) -> str:
        if hypothesis.margin:
            return no_benefit(hypothesis, when)
        return f"No difference in {hypothesis.description.quantity} {when}."

    def why_no_interval(self, stages: int) -> str | None:
        return None

    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        if len(cohorts) > 1:
            yield "Each stage's counts and estimates include the earlier ones'."
