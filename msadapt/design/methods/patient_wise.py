"""Patient-wise separation (Jenkins, Stone and Jennison, 2011): each patient is in one stage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from msadapt.data.sojourns import Cut, Window
from msadapt.design.methods.base import Method, no_benefit
from msadapt.design.timeline import Calendar, Timeline, show
from msadapt.errors import DesignError
from msadapt.model.accrual import Accrual
from msadapt.model.time import Time, just_after, just_before
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.resolved import Resolved


class PatientWise(Method):
    """The interim's z is provisional. Stage 1's own comes with the final analysis."""

    name, title = "patient_wise", "patient-wise separation"
    summary = (
        "Stage 1 is the patients enrolled before the interim, followed to a time fixed in advance. "
        "Stage 2 is those enrolled later. The two are independent whatever the interim saw."
    )
    keys = ("cohort1_until",)
    separate_stages = free_rule = takes_scores = pools = model_free = True
    most_arms_kept = 4

    @property
    def until(self) -> float:
        """The calendar time to which cohort 1 is followed."""
        return self.calendar.cut(self.test.cohort1_until).at

    def interim_enrolment_end(self, timeline: Timeline) -> Time:
        return np.minimum(just_before(timeline.cut.at), timeline.accrual_end)

    def analysis_time(self, timeline: Timeline) -> Time:
        return np.maximum(timeline.cut.at, self.until) if timeline.is_final else timeline.cut.at

    def tested(self, timeline: Timeline) -> tuple[Timeline, ...]:
        if not timeline.is_final:
            return ()
        at, horizon = timeline.cuts[0]
        # A simulated interim that is timed by events can fall after cohort 1's end.
        return Timeline(
            (Cut(np.maximum(self.until, at), horizon),), (), just_before(at), False
        ), timeline

    def visible(self, timeline: Timeline) -> tuple[Cut, ...]:
        return (Cut(self.analysis_time(timeline)),)

    def pooled(self, timeline: Timeline) -> Window:
        everyone = super().pooled(timeline)
        return replace(everyone, cut=Cut(self.analysis_time(timeline), timeline.cut.horizon))

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        own = super().pooled(timeline)
        if not timeline.is_final:
            return (own,)
        return (replace(own, enrolled_after=just_before(timeline.cuts[0].at)),)

    def new_follow_up(self, timeline: Timeline) -> dict[str, Window]:
        return {f"Stage {t.stage}": self.windows(t)[0] for t in self.tested(timeline)}

    def check_design(self, design: Resolved) -> None:
        test = self.test
        if test.cohort1_until is None:
            raise DesignError("is required under patient_wise", "test.cohort1_until")
        for key in ("alpha1", "family", "binding"):
            if getattr(test, key):
                raise DesignError(
                    "under patient_wise stage 1 is not complete at the interim, so the level "
                    "cannot depend on stopping there; under cumulative it can",
                    f"test.{key}",
                )

    def check_timeline(self, timeline: Timeline, calendar: Calendar) -> None:
        if timeline.plan is not None:
            super().check_timeline(timeline, calendar)
            return
        until, (at, horizon) = calendar.cut(self.test.cohort1_until).at, timeline.cut
        if until < just_before(at) < inf:
            raise DesignError(f"must not be after test.cohort1_until, {calendar.show(until)}", "at")
        super().check_timeline(replace(timeline, cuts=(Cut(until, horizon),)), calendar)

    def check_plan(self, timeline: Timeline, calendar: Calendar) -> None:
        (split, _), (at, horizon) = timeline.cuts
        if timeline.accrual_end <= just_after(split) < inf:
            raise DesignError(
                f"must be after the interim at {calendar.show(split)}: under patient_wise stage 2 "
                "is those who enrol later. The method cumulative needs none",
                "accrual_end" if timeline.plans[-1].accrual_end else "patients",
            )
        if max(horizon, split) < inf and horizon >= just_before(at - split):
            raise DesignError(
                f"nobody in cohort 2, enrolled after {calendar.show(split)}, is followed for "
                f"{horizon:g} by calendar time {calendar.show(at)}",
                "horizon",
            )

    def check_accrual(self, timeline: Timeline, calendar: Calendar, accrual: Accrual) -> None:
        if np.ptp(accrual.enrolled_by([timeline.cuts[0].at, timeline.recruited_until])) == 0:
            raise DesignError("is 0 after the interim, so stage 2 has no patients", "accrual.rate")

    def assumptions(self) -> Iterator[str]:
        yield "Cohort 1 was treated and followed to its end as planned, whatever the interim chose."

    def settings(self) -> str:
        assert self.test.cohort1_until is not None
        until, unit = self.test.cohort1_until, self.calendar.unit.removesuffix("s")
        when = f"{unit} {show(until)}" if isinstance(until, float) else show(until)
        return f"Stage 1's patients are followed until {when}, for which the final analysis waits."

    def null(self, hypothesis: Hypothesis, when: str) -> str:
        return no_benefit(hypothesis, when)

    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        if len(cohorts) > 1:
            yield f"Stage 1 is those enrolled before the interim. {self.settings()}"
        else:
            yield "This z is provisional: stage 1's patients are still being followed."
