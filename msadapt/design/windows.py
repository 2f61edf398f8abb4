"""Which follow-up belongs to which stage, and which timelines leave a stage without any."""

from math import inf

from msadapt.data.sojourns import Cut, Window
from msadapt.design.procedure import Procedure
from msadapt.design.timeline import Calendar, Timeline
from msadapt.errors import DesignError
from msadapt.model.time import just_after, just_before


def cohort1_end(timeline: Timeline) -> float:
    """The last enrolment time whose follow-up reaches the interim's horizon, ties included."""
    at, horizon = timeline.cuts[0]
    return just_after(at) - horizon


def enrolment_end(procedure: Procedure, timeline: Timeline) -> float:
    """The last enrolment time that an analysis includes."""
    if timeline.is_final:
        return just_after(timeline.accrual_end)
    if procedure.method == "delayed_entry":
        return just_before(timeline.cut.at)
    return cohort1_end(timeline)


def visible(procedure: Procedure, timeline: Timeline) -> tuple[Cut, ...]:
    """The cuts whose union is all that an analysis may see."""
    if timeline.is_final:
        return (Cut(timeline.cut.at),)
    if procedure.method == "delayed_entry" and procedure.interim_sees == "all":
        return tuple(Cut(cut.at) for cut in timeline.cuts)
    return timeline.cuts


def pooled(procedure: Procedure, timeline: Timeline) -> Window:
    """All follow-up up to this stage's horizon, whichever stage it belongs to."""
    return Window(timeline.cut, enrolled_until=enrolment_end(procedure, timeline))


def stage_windows(procedure: Procedure, timeline: Timeline) -> tuple[Window, ...]:
    """The windows of a stage's fits: cohorts 1 and 2 in stage 2 of `increments`, else one."""
    everything = pooled(procedure, timeline)
    if timeline.stage == 1 or procedure.method == "conditional_rejection":
        return (everything,)
    last = everything.enrolled_until
    if procedure.method == "increments":
        split = cohort1_end(timeline)
        return Window(timeline.cut, (), -inf, split), Window(timeline.cut, (), split, last)
    sees_all = procedure.interim_sees == "all"
    seen = tuple(Cut(cut.at) if sees_all else cut for cut in timeline.cuts[:-1])
    return (Window(timeline.cut, seen, -inf, last),)


def has_cohort2(timeline: Timeline) -> bool:
    """Whether the plan recruits anyone after cohort 1."""
    return timeline.accrual_end > just_after(cohort1_end(timeline))


def check_timeline(procedure: Procedure, timeline: Timeline, calendar: Calendar) -> None:
    """Refuse a stage that could not estimate what it is to test.

    Keys are those of the interim in stage 1, and of the plan in force after that.
    """
    at, horizon = timeline.cut
    delayed = procedure.method == "delayed_entry"
    plan = timeline.plan
    moved = "" if plan is None or timeline.is_final else "next_interim."
    show = calendar.show
    if at <= 0 and plan is None:
        raise DesignError(f"must be after the trial's start, {calendar.start}", "at")
    if horizon > just_after(at) or (plan is None and not delayed and horizon >= at):
        raise DesignError(
            f"nobody enrolled after time 0 is followed for {horizon:g} by calendar time {show(at)}",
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
    if delayed:
        latest = previous.at if timeline.is_final else at
        if timeline.accrual_end <= just_after(latest):
            raise DesignError(
                f"must be after the interim at {show(latest)}: under delayed_entry recruitment "
                "goes on after each cut, or the next stage has nobody at risk early in follow-up",
                "accrual_end",
            )
        return
    split = previous.at - previous.horizon
    if just_after(timeline.accrual_end) < just_before(split):
        raise DesignError(
            f"must not be before cohort 1 is complete, at {show(split)}", "accrual_end"
        )
    if horizon <= just_after(previous.horizon):
        raise DesignError(f"must be longer than the interim's, {previous.horizon:g}", "horizon")
    beyond_cohort2 = horizon >= just_before(at - split)
    if procedure.method == "increments" and has_cohort2(timeline) and beyond_cohort2:
        raise DesignError(
            f"nobody in cohort 2, enrolled after {show(split)}, is followed for {horizon:g} "
            f"by calendar time {show(at)}",
            "horizon",
        )
