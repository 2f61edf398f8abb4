"""The paper's test: cohort 1's increment after the interim's horizon, with cohort 2."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from msadapt.data.sojourns import Window
from msadapt.design.methods.cohorts import CohortMethod, has_cohort2
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.errors import DesignError
from msadapt.model.time import just_before
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.resolved import Resolved


class Increments(CohortMethod):
    """The increment carries some of stage 1's error over, for which the boundary is calibrated."""

    name, title = "increments", "increments between horizons"
    summary = (
        "Cohort 1 is those enrolled at least one horizon before the interim, which sees only them, "
        "up to that horizon. Stage 2 combines cohort 1's increment after it with cohort 2."
    )
    keys = ("cohort1_share",)
    calibrated = True
    caveat = (
        "This shows a difference at one of the horizons. It does not show benefit: "
        "early harm that later fades can also lead to rejection."
    )

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        parts = self.new_follow_up(timeline).values()
        return tuple(replace(window, seen=()) for window in parts)

    def check_design(self, design: Resolved) -> None:
        plans = design.rules[0].listed_plans()
        if not plans:
            raise DesignError("under increments a rule must list its plans", "rule.plans")
        if len(plans) > 1 and self.test.planning is None and len(design.hypotheses[0].shares) == 1:
            raise DesignError(
                "under increments, a rule with several plans needs a planning scenario to share "
                "the level between them",
                "test.planning",
            )

    def check_plan(self, timeline: Timeline, calendar: Calendar) -> None:
        super().check_plan(timeline, calendar)
        (at, horizon), split = timeline.cut, timeline.cuts[0].at - timeline.cuts[0].horizon
        if has_cohort2(timeline) and horizon >= just_before(at - split):
            raise DesignError(
                f"nobody in cohort 2, enrolled after {calendar.show(split)}, is followed for "
                f"{horizon:g} by calendar time {calendar.show(at)}",
                "horizon",
            )

    def check_unplanned(self, design: Resolved, plan: Plan) -> None:
        raise DesignError(
            "the increments method cannot take an unplanned plan: its critical value is "
            "calibrated to the rule fixed in advance. delayed_entry can"
        )

    def warnings(self) -> Iterator[str]:
        if self.test.boundary == "constant" and not self.test.futility_z:
            yield (
                "A constant boundary with no futility bound ignores stage 1, so early harm that "
                "later fades can lead to a rejection. Set test.futility_z, or use another boundary."
            )

    def assumptions(self) -> Iterator[str]:
        yield from super().assumptions()
        yield "The rule was fixed in advance, and was followed."

    def settings(self) -> str:
        return f"The increment has {100 * self.test.cohort1_share:.4g}% of stage 2's variance."

    def null(self, hypothesis: Hypothesis, when: str) -> str:
        return f"No difference in {hypothesis.description.quantity} {when}."

    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        if len(cohorts) > 1:
            whose = "cohort 2's" if cohorts[1] > 1 else "cohort 1's, as there is no cohort 2"
            yield f"Stage 2's estimates are {whose}."
            yield "Its events are those that stage 1 did not count."
            yield "The conditional error is nominal: it leaves out the carry-over from stage 1."
        elif not ended:
            yield "The interim sees only cohort 1, up to the horizon."
