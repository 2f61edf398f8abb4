"""The paper's test: cohort 1's increment after the interim's horizon, with cohort 2."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msadapt.data.sojourns import Window
from msadapt.design.methods.base import Figure
from msadapt.design.methods.cohorts import CohortMethod, has_cohort2
from msadapt.design.outline import Outline
from msadapt.design.rules import FixedRule, Rule
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.model.time import just_before
from msadapt.notices import Notice
from msadapt.plugin.hypothesis import Hypothesis


class Increments(CohortMethod):
    """The increment carries some of stage 1's error over, for which the boundary is calibrated."""

    name, title = "increments", "increments between horizons"
    summary = (
        "Cohort 1 is those enrolled at least one horizon before the interim, which sees only them, "
        "up to that horizon. Stage 2 combines cohort 1's increment after it with cohort 2."
    )
    keys = ("cohort1_share",)
    adjustment = "The analysis adjusts stage 2's boundary for the carry-over from stage 1."
    caveat = (
        "This shows a difference at one of the horizons. It does not show benefit: "
        "early harm that later fades can also lead to rejection."
    )

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        parts = self.new_follow_up(timeline).values()
        return tuple(replace(window, seen=()) for window in parts)

    def adopt(self, proposed: Rule) -> Rule:
        if self.test.planning is not None:
            return proposed
        # A choice between plans cannot be calibrated without a planning scenario.
        return FixedRule(name="fixed", plan=next(iter(proposed.listed_plans().values())))

    def shows(self, figure: Figure) -> bool:
        """Show nothing more: the boundary is calibrated to a rule on z1 and the surrogate."""
        return False

    def check_worst_rule(self) -> None:
        raise DesignError(
            "increments is calibrated to its own rule, and holds its level under no other",
            "worst_rule",
        )

    def check_design(self, design: Outline) -> None:
        plans = design.rules[0].listed_plans()
        if not plans:
            raise DesignError("under increments a rule must list its plans", "rule.plans")
        if (
            len(plans) > 1
            and self.test.planning is None
            and len(design.lead.hypothesis.shares) == 1
        ):
            raise DesignError(
                "under increments, a rule with several plans needs a planning scenario to share "
                "the level between them",
                "test.planning",
            )

    def check_plan(self, timeline: Timeline) -> None:
        super().check_plan(timeline)
        (at, horizon), split = timeline.cut, timeline.cuts[0].at - timeline.cuts[0].horizon
        if has_cohort2(timeline) and horizon >= just_before(at - split):
            raise DesignError(
                f"nobody in cohort 2, enrolled after {self.calendar.show(split)}, is followed for "
                f"{horizon:g} by calendar time {self.calendar.show(at)}",
                "horizon",
            )

    def check_unplanned(self, design: Outline, plan: Plan) -> None:
        raise DesignError(
            "the increments method cannot take an unplanned plan: its critical value is "
            "calibrated to the rule fixed in advance. delayed_entry can"
        )

    def takes_other_plan(self, design: Outline) -> bool:
        return False

    def notices(self) -> Iterator[Notice]:
        if self.test.boundary == "constant" and not self.test.futility_z:
            yield Notice(
                "constant_boundary",
                "A constant boundary with no futility bound ignores stage 1, so early harm that "
                "later fades can lead to a rejection. Set test.futility_z, or use another "
                "boundary.",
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
