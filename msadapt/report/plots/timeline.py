"""A Lexis diagram of which follow-up belongs to which stage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.patches import Polygon

from msadapt.analysis.records.replay import timeline_of
from msadapt.analysis.results import Analysis, InterimResult, reached_final
from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Window
from msadapt.design.design import resolved
from msadapt.design.look import as_plan
from msadapt.design.schedule import Moment, Plan, show
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError, keyed
from msadapt.report.plots import style
from msadapt.report.plots.canvas import Canvas, with_unit
from msadapt.report.plots.subjects import Forecasted, runner_of
from msadapt.runner.prepared import PreparedDesign


def timeline_of_trial(canvas: Canvas, result: Analysis) -> None:
    """The stages so far and, after an interim, those to come under its plan."""
    prepared = runner_of(result).prepared
    timeline = timeline_of(prepared, result.stages)
    if isinstance(result, InterimResult) and result.plan is not None:
        timeline = prepared.to_the_end(timeline, result.plan)
    _timeline(
        canvas,
        prepared,
        timeline,
        [stage.at for stage in result.stages],
        result.patients.enrolled if reached_final(result) else None,
    )


def timeline_of_design(
    canvas: Canvas, result: Forecasted, *, plan: int | Plan | Mapping[str, Any] = 1
) -> None:
    """Under one plan: any, or a listed one by its number."""
    prepared = runner_of(result).prepared
    if isinstance(plan, Plan | Mapping):
        with keyed("plan"):
            plans = _kept_to_the_end(prepared, (as_plan(plan),))
        prepared.typical_after(plans)
    else:
        listed = [list(rule.listed_plans().values()) for rule in resolved(result.design).rules]
        most = max(map(len, listed))
        if plan not in range(1, most + 1):
            raise DesignError(f"should be a plan, or a listed one's number, 1 to {most}", "plan")
        plans = tuple(choices[min(int(plan), len(choices)) - 1] for choices in listed)
        if plans[-1].next_interim:
            plans = (*plans[:-1], plans[-1].replace(next_interim=None))
    canvas.title(f"Plan: {plans[-1]}")
    _timeline(canvas, prepared, prepared.along(plans), None)


def _kept_to_the_end(prepared: PreparedDesign, plans: tuple[Plan, ...]) -> tuple[Plan, ...]:
    return plans + (plans[-1].replace(next_interim=None),) * max(
        prepared.stages - 1 - len(plans), 0
    )


def _timeline(
    canvas: Canvas,
    prepared: PreparedDesign,
    whole: Timeline,
    cuts: list[Moment] | None,
    enrolled: Floats | None = None,
) -> None:
    ax, calendar, method = canvas.ax, prepared.calendar, prepared.method
    courses, plans = [whole.at_stage(k + 1) for k in range(whole.stage)], whole.plans
    known = len(cuts or ())
    stages = [
        course if course.stage <= known else prepared.typical(course, known) for course in courses
    ]
    stages = [stage for stage in stages if stage.cut.at < np.inf]  # a count with no date yet
    if enrolled is not None:
        planned_end = calendar.time(plans[-1].accrual_end)
        last = enrolled.max() if plans[-1].patients else max(planned_end, enrolled.max())
        stages[-1] = replace(stages[-1], accrual_end=last)
    end = max(method.analysis_time(stage) for stage in stages)
    recruited = min(stages[-1].accrual_end, end)
    everything = _outline(Window(Cut(end)), recruited)
    unused = ax.add_patch(Polygon(everything, **style.shade(style.GREY, strength=0.2)))

    for stage in stages:
        if cuts and stage.stage <= len(cuts):
            when = f"at {show(cuts[stage.stage - 1])}"
        else:
            stated = stage.look.proposed
            due = f"{stated.events} events" if stated.events else show(stated.at)
            when = f"{'planned for' if cuts else 'at'} {due}"
        when += f", horizon {stage.cut.horizon:g}" if stage.cut.horizon < np.inf else ""
        for name, window in prepared.method.new_follow_up(stage).items():
            patch = Polygon(_outline(window, recruited), **style.area(len(canvas.keys)))
            canvas.key(ax.add_patch(patch), f"{name}: {when}")
        analysis = ax.axvline(stage.cut.at, **style.guide(":", style.INK))
    canvas.key(unused, "In no stage")
    canvas.key(analysis, "Analysis")
    if plans and recruited < end:
        is_as_planned = calendar.time(plans[-1].accrual_end) == recruited
        ends = plans[-1].accrual_end if is_as_planned else round(recruited, 1)
        label = f"Recruitment ends at {show(ends)}"
        canvas.plot(label, [recruited, end], [0, end - recruited], **style.guide("--", style.INK))

    unit = f"{calendar.unit} since {calendar.start}" if calendar.start else calendar.unit
    canvas.label_axes(
        with_unit("Calendar time", unit), with_unit("Time since enrolment", calendar.unit)
    )
    highest = min(1.3 * max(stage.cut.horizon for stage in stages), 1.02 * end)
    ax.set(xlim=(0, 1.02 * end), ylim=(0, highest))
    canvas.legend()


def _outline(window: Window, recruited: float) -> Floats:
    """The corners of a window, as (calendar time, study time)."""
    cuts = (window.cut, *window.seen)
    first, last = max(window.enrolled_after, 0), min(window.enrolled_until, recruited)
    kinks = [one.at - horizon for one in cuts for horizon in (0, *(cut.horizon for cut in cuts))]
    enrolled = np.unique(np.clip([first, last, *kinks], first, last))
    low = np.max([0 * enrolled, *(cut.study_time(enrolled) for cut in window.seen)], axis=0)
    high = np.maximum(window.cut.study_time(enrolled), low)
    study = np.concatenate([low, high[::-1]])
    return np.column_stack([np.concatenate([enrolled, enrolled[::-1]]) + study, study])
