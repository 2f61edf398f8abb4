"""What every method says of a design, before there are data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from msadapt.data.sojourns import Cut, Window
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.errors import DesignError
from msadapt.model.accrual import Accrual
from msadapt.model.time import Time, just_after, just_before
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.resolved import Resolved
    from msadapt.design.testspec import TestSpec


MARKOV = (
    "The process is Markov: a patient's hazards depend on the present state and the time since "
    "enrolment, and not on when that state was entered."
)


class Method(ABC):
    """One value of `test.method`. Its statistics are in `runner/methods/`.

    Attributes
    ----------
    title, summary
        Its name in a sentence. How the stages are formed, for an analysis plan.
    keys
        The keys of `[test]` that only this method uses.
    derived
        Keys of `[test]` whose default it replaces by a value of its own.
    separate_stages
        Each stage estimates the quantity from follow-up of its own, as two hypotheses need.
    free_rule
        A rule may use anything that the interim sees. A margin is possible too.
    takes_scores
        It is valid for a statistic whose increments the patients' states foretell.
    most_interims, most_arms_kept
        The latter is 0 where there can be only one experimental arm.
    chooses_once
        Only the last interim chooses a plan.
    pools
        The last analysis uses data from before the interim's cut, late reports included.
    model_free
        Its stages are independent whether or not the process is Markov.
    calibrated
        The last boundary is adjusted to a rule that is fixed in advance and sees only z1 and the
        surrogate. The design's own boundary is then nominal.
    boundary_name
        Set where the method has a boundary of its own, in place of `test.boundary`.
    caveat
        What a rejection shows, where that is not benefit.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()
    separate_stages: ClassVar[bool] = False
    free_rule: ClassVar[bool] = False
    takes_scores: ClassVar[bool] = False
    most_interims: ClassVar[int] = 1
    most_arms_kept: ClassVar[int] = 0
    chooses_once: ClassVar[bool] = False
    pools: ClassVar[bool] = False
    model_free: ClassVar[bool] = False
    calibrated: ClassVar[bool] = False
    boundary_name: ClassVar[str | None] = None
    caveat: ClassVar[str | None] = None

    def __init__(self, test: TestSpec, calendar: Calendar | None = None) -> None:
        self.test, self.calendar = test, calendar or Calendar("days")

    @property
    def boundary_keys(self) -> TestSpec:
        """`[test]`, less the keys that the method's own boundary overrides."""
        return self.test

    @abstractmethod
    def interim_enrolment_end(self, timeline: Timeline) -> Time:
        """The last enrolment time that an interim includes."""

    def enrolment_end(self, timeline: Timeline) -> Time:
        """The last enrolment time that an analysis includes."""
        if not timeline.is_final:
            return self.interim_enrolment_end(timeline)
        last, at = just_after(timeline.accrual_end), self.analysis_time(timeline)
        # Who enrols on the day of a cut is left out, unless the plan recruits until just then.
        on_schedule = not timeline.plans[-1].events and np.all(
            timeline.accrual_end <= just_after(at)
        )
        return last if on_schedule else np.minimum(last, just_before(at))

    def analysis_time(self, timeline: Timeline) -> Time:
        """When a stage's data are complete."""
        return timeline.cut.at

    def tested(self, timeline: Timeline) -> tuple[Timeline, ...]:
        """The stages whose z this analysis settles."""
        return (timeline,)

    def visible(self, timeline: Timeline) -> tuple[Cut, ...]:
        """The cuts whose union is all that an analysis may see."""
        return (Cut(self.analysis_time(timeline)),) if timeline.is_final else timeline.cuts

    def pooled(self, timeline: Timeline) -> Window:
        """All follow-up up to this stage's horizon, whichever stage it belongs to."""
        return Window(timeline.cut, enrolled_until=self.enrolment_end(timeline))

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        """The window of each fit that a stage's statistic is made from."""
        return (self.pooled(timeline),)

    def new_follow_up(self, timeline: Timeline) -> dict[str, Window]:
        """What a stage adds to the earlier ones, by name."""
        return {f"Stage {timeline.stage}": self.windows(timeline)[0]}

    def check_design(self, design: Resolved) -> None:
        """Refuse tables that the method cannot honour."""

    def check_hypothesis(self, hypothesis: Hypothesis) -> None:
        """Refuse a statistic that the method cannot test. Keys are those of `[hypothesis]`."""

    def check_timeline(self, timeline: Timeline, calendar: Calendar) -> None:
        """Refuse a stage that could not estimate what it is to test.

        Keys are those of the interim in stage 1, and of the plan in force after that.
        """
        (at, horizon), plan, show = timeline.cut, timeline.plan, calendar.show
        moved = "" if plan is None or timeline.is_final else "next_interim."
        if at <= 0 and plan is None:
            raise DesignError(f"must be after the trial's start, {calendar.start}", "at")
        nobody = plan is None and self.enrolment_end(timeline) <= just_after(at) - at
        if horizon < inf and (horizon > just_after(at) or nobody):
            raise DesignError(
                f"nobody enrolled after time 0 is followed for {horizon:g} "
                f"by calendar time {show(at)}; choose a shorter horizon, or a later analysis",
                f"{moved}horizon",
            )
        if plan is None:
            return
        previous = timeline.cuts[-2]
        if timeline.is_final and plan.next_interim:
            raise DesignError("the last interim has no next one", "next_interim")
        if at <= just_after(previous.at) < inf:
            key = f"{moved}at" if moved else "events" if plan.events else "final_at"
            raise DesignError(f"must be after the interim at {show(previous.at)}", key)
        if plan.accrual_end and calendar.time(plan.accrual_end) > just_after(
            calendar.cut(plan.final_at).at
        ):
            raise DesignError("must not be after final_at", "accrual_end")
        self.check_plan(timeline, calendar)

    @abstractmethod
    def check_plan(self, timeline: Timeline, calendar: Calendar) -> None:
        """The method's own conditions on the plan in force."""

    def check_unplanned(self, design: Resolved, plan: Plan) -> None:
        """Refuse a plan in place of the rule's, if the level would not hold under it."""

    def check_accrual(self, timeline: Timeline, calendar: Calendar, accrual: Accrual) -> None:
        """Refuse a planned accrual that leaves a stage after the first without patients."""

    def warnings(self) -> Iterator[str]:
        """On keys that hold the level and still invite a wrong decision."""
        yield from ()

    def assumptions(self) -> Iterator[str]:
        """What the level rests on, beyond what every method assumes."""
        yield MARKOV
        yield "Nobody who chose the plan saw more of the data than the interim analysis does."

    @abstractmethod
    def settings(self) -> str:
        """A sentence on the method's own keys."""

    @abstractmethod
    def null(self, hypothesis: Hypothesis, when: str) -> str:
        """The null for which the level holds. `when` names the horizons."""

    def why_no_interval(self, stages: int) -> str | None:
        """Why so many stages give no adjusted interval, if they give none."""
        if stages > 1 and not self.separate_stages:
            return "This method's stages do not estimate one quantity."
        return None

    @abstractmethod
    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        """How to read a table of stages, given how many cohorts each has patients in."""


def no_benefit(hypothesis: Hypothesis, when: str) -> str:
    """The one-sided null, in words."""
    quantity = hypothesis.description.quantity
    if hypothesis.margin:
        return f"Worse by {hypothesis.margin_in_words} in {quantity} {when}."
    return f"No {'increase' if hypothesis.sign > 0 else 'decrease'} in {quantity} {when}."
