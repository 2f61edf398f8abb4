"""Delayed entry: each stage has the follow-up between two cuts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from msadapt.data.sojourns import Cut, Window
from msadapt.design.methods.base import (
    MARKOV,
    STABLE_HAZARDS,
    Method,
    no_benefit,
)
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.model.accrual import Accrual
from msadapt.model.time import Time, just_after, just_before
from msadapt.plugin.hypothesis import Hypothesis


class DelayedEntry(Method):
    """This method rests on the Markov property: given the states at a cut, the rest is new."""

    name, title = "delayed_entry", "delayed entry"
    summary = (
        "Each patient's follow-up is split at each interim's cut. A later stage uses only what "
        "follows the cut, with earlier patients entering late in the state that they then hold."
    )
    keys = ("interim_sees",)
    most_interims, most_arms_kept = 9, 4

    def interim_enrolment_end(self, timeline: Timeline) -> Time:
        return just_before(timeline.cut.at)

    def _seen(self, cuts: tuple[Cut, ...]) -> tuple[Cut, ...]:
        return tuple(Cut(cut.at) for cut in cuts) if self.test.interim_sees == "all" else cuts

    def visible(self, timeline: Timeline) -> tuple[Cut, ...]:
        return self._seen(super().visible(timeline))

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        return (replace(self.pooled(timeline), seen=self._seen(timeline.cuts[:-1])),)

    def check_two_hypotheses(self) -> None:
        """Accept them: each stage has follow-up of its own."""

    def check_plan(self, timeline: Timeline) -> None:
        latest = timeline.cuts[-2 if timeline.is_final else -1].at  # the latest interim
        if timeline.accrual_end <= just_after(latest) < inf:
            raise DesignError(
                f"must be after the interim at {self.calendar.show(latest)}: under delayed_entry "
                "recruitment goes on after each cut, or the next stage has nobody at risk early "
                "in follow-up. The method cumulative needs none",
                "accrual_end" if timeline.plans[-1].accrual_end else "patients",
            )

    def check_accrual(self, timeline: Timeline, accrual: Accrual) -> None:
        period = timeline.cuts[-2].at, timeline.recruited_until
        if np.ptp(accrual.enrolled_by(period)) == 0:
            raise DesignError(
                f"is 0 from the interim at {self.calendar.show(period[0])} on, but under "
                "delayed_entry recruitment must go on after each cut",
                "accrual.rate",
            )

    def assumptions(self) -> Iterator[str]:
        if self.test.interim_sees == "all":
            yield from (STABLE_HAZARDS, MARKOV)
        else:
            yield from super().assumptions()

    def settings(self) -> str:
        if self.test.interim_sees == "all":
            return "An interim sees all data up to its date."
        return "An interim sees each patient only up to its horizon."

    def null(self, hypothesis: Hypothesis, when: str) -> str:
        return no_benefit(hypothesis, when)

    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        if len(cohorts) > 1:
            yield "Each stage has its own follow-up, z and boundary; a patient can be in several."
