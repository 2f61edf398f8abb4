"""What every method says of a design, before there are data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar

from msadapt.data.sojourns import Cut, Window
from msadapt.design.timeline import Calendar, Timeline
from msadapt.errors import DesignError
from msadapt.model.accrual import Accrual
from msadapt.model.time import just_after
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.resolved import Resolved
    from msadapt.design.testspec import TestSpec


class Method(ABC):
    """One value of `test.method`. Its statistics are in `runner/methods/`.

    Attributes
    ----------
    summary
        How the stages are formed, for an analysis plan.
    keys
        The keys of `[test]` that only this method uses.
    separate_stages
        Each stage estimates the quantity from follow-up of its own. Several interims, two
        hypotheses, a margin, rules that count patients and an adjusted interval all need that.
    calibrated
        The last boundary is adjusted to a rule that is fixed in advance and sees only z1 and the
        surrogate. The design's own boundary is then nominal.
    boundary_name
        Set where the method has a boundary of its own, in place of `test.boundary`.
    caveat
        What a rejection shows, where that is not benefit.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    separate_stages: ClassVar[bool] = False
    calibrated: ClassVar[bool] = False
    boundary_name: ClassVar[str | None] = None
    caveat: ClassVar[str | None] = None

    def __init__(self, test: TestSpec) -> None:
        self.test = test

    @property
    def boundary_keys(self) -> TestSpec:
        """`[test]`, less the keys that the method's own boundary overrides."""
        return self.test

    @abstractmethod
    def interim_enrolment_end(self, timeline: Timeline) -> float:
        """The last enrolment time that an interim includes."""

    def enrolment_end(self, timeline: Timeline) -> float:
        """The last enrolment time that an analysis includes."""
        final = timeline.is_final
        return just_after(timeline.accrual_end) if final else self.interim_enrolment_end(timeline)

    def visible(self, timeline: Timeline) -> tuple[Cut, ...]:
        """The cuts whose union is all that an analysis may see."""
        return (Cut(timeline.cut.at),) if timeline.is_final else timeline.cuts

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
        if horizon > just_after(at) or nobody:
            raise DesignError(
                f"nobody enrolled after time 0 is followed for {horizon:g} "
                f"by calendar time {show(at)}",
                f"{moved}horizon",
            )
        if plan is None:
            return
        previous = timeline.cuts[-2]
        if timeline.is_final and plan.next_interim:
            raise DesignError("the last interim has no next one", "next_interim")
        if at <= just_after(previous.at):
            key = f"{moved}at" if moved else "final_at"
            raise DesignError(f"must be after the interim at {show(previous.at)}", key)
        if timeline.accrual_end > just_after(calendar.cut(plan.final_at, horizon).at):
            raise DesignError("must not be after final_at", "accrual_end")
        self.check_plan(timeline, calendar)

    @abstractmethod
    def check_plan(self, timeline: Timeline, calendar: Calendar) -> None:
        """The method's own conditions on the plan in force."""

    def check_accrual(self, timeline: Timeline, calendar: Calendar, accrual: Accrual) -> None:
        """Refuse a planned accrual that leaves a stage after the first without patients."""

    def warnings(self) -> Iterator[str]:
        """On keys that hold the level and still invite a wrong decision."""
        yield from ()

    def assumptions(self) -> Iterator[str]:
        """What the level rests on, beyond what every method assumes."""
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
            return f"The stages of {self.name} do not estimate one quantity."
        return None

    @abstractmethod
    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        """How to read a table of stages, given how many cohorts each has patients in."""
