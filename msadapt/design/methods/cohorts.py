"""What the paper's two methods share: an interim that sees one cohort, up to one horizon."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from msadapt.data.sojourns import Window
from msadapt.design.methods.base import Figure, Method, margin_refused
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.model.time import Time, just_after, just_before
from msadapt.plugin.hypothesis import Hypothesis


def cohort1_end(timeline: Timeline) -> Time:
    """Return the last enrolment time whose follow-up reaches the interim's horizon."""
    at, horizon = timeline.cuts[0]
    return just_after(at) - horizon


def has_cohort2(timeline: Timeline) -> Any:
    """Say whether the plan recruits anyone after cohort 1."""
    return timeline.accrual_end > just_after(cohort1_end(timeline))


class CohortMethod(Method):
    """A cohort method's stage 2 fits cohort 1 from time 0, and takes out what stage 1 has used."""

    def shows(self, figure: Figure) -> bool:
        return figure in ("control_surrogate", "real_course")

    def can_include_overrun(self) -> bool:
        """The boundary rests on the plan's accrual."""
        return False

    def check_claims(self) -> None:
        raise DesignError("need method = 'cumulative', 'delayed_entry' or 'patient_wise'", "claims")

    def check_margin(self, hypothesis: Hypothesis) -> None:
        raise margin_refused()

    def why_no_interval(self, stages: int) -> str | None:
        return "This method's stages do not estimate one quantity." if stages > 1 else None

    def interim_enrolment_end(self, timeline: Timeline) -> Time:
        return cohort1_end(timeline)

    def new_follow_up(self, timeline: Timeline) -> dict[str, Window]:
        everyone, split = self.pooled(timeline), cohort1_end(timeline)
        cohorts = [replace(everyone, seen=timeline.cuts[:-1], enrolled_until=split)]
        if timeline.is_final and np.any(has_cohort2(timeline)):
            cohorts.append(replace(everyone, enrolled_after=split))
        return {f"Stage {timeline.stage}, cohort {i}": w for i, w in enumerate(cohorts, 1)}

    def check_plan(self, timeline: Timeline) -> None:
        at, horizon = timeline.cuts[0]
        if at < inf and just_after(timeline.accrual_end) < just_before(at - horizon):
            complete = self.calendar.show(at - horizon)
            raise DesignError(
                f"must not be before cohort 1 is complete, at {complete}", "accrual_end"
            )
        if timeline.cut.horizon <= just_after(horizon):
            raise DesignError(f"must be longer than the interim's, {horizon:g}", "horizon")
