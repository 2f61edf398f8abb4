"""A Lexis diagram of which follow-up belongs to which stage."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.patches import Polygon

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut, Window
from msadapt.design.procedure import Procedure
from msadapt.design.rules import as_plan
from msadapt.design.timeline import Plan, Timeline, show
from msadapt.design.windows import cohort1_end, has_cohort2, stage_windows
from msadapt.errors import DesignError, keyed
from msadapt.report.plots import style
from msadapt.report.plots.canvas import Canvas, Entry, with_unit
from msadapt.report.plots.subjects import Forecasted, protocol_of
from msadapt.runner.protocol import Protocol
from msadapt.runner.results import Analysis, InterimResult


def timeline_of_trial(canvas: Canvas, result: Analysis) -> None:
    """The stages so far and, after an interim, those to come under its plan."""
    protocol, plans = protocol_of(result), result._timeline.plans
    if isinstance(result, InterimResult) and result.plan is not None:
        plans = _kept_to_the_end(protocol, (*plans, result.plan))
    _timeline(canvas, protocol, plans, len(result.stages))


def timeline_of_design(
    canvas: Canvas, result: Forecasted, *, plan: int | Plan | Mapping[str, Any] = 1
) -> None:
    """Under one plan: any, or a listed one by its number."""
    protocol = protocol_of(result)
    if isinstance(plan, Plan | Mapping):
        with keyed("plan"):
            plans = _kept_to_the_end(protocol, (as_plan(plan),))
        protocol.timeline(plans)
    else:
        listed = [list(rule.listed_plans().values()) for rule in result.design._rules]
        most = max(map(len, listed))
        if plan not in range(1, most + 1):
            raise DesignError(f"should be a plan, or a listed one's number, 1 to {most}", "plan")
        plans = tuple(choices[min(int(plan), len(choices)) - 1] for choices in listed)
        if plans[-1].next_interim:
            plans = (*plans[:-1], plans[-1].replace(next_interim=None))
    canvas.title(f"Plan: {plans[-1]}")
    _timeline(canvas, protocol, plans, protocol.stages)


def _kept_to_the_end(protocol: Protocol, plans: tuple[Plan, ...]) -> tuple[Plan, ...]:
    return plans + (plans[-1].replace(next_interim=None),) * (protocol.stages - 1 - len(plans))


def _timeline(canvas: Canvas, protocol: Protocol, plans: tuple[Plan, ...], done: int) -> None:
    ax, calendar, interims = canvas.ax, protocol.calendar, protocol.design._interims
    stages = [Timeline.of(interims, plans[:count], calendar) for count in range(len(plans) + 1)]
    end = max(stage.cut.at for stage in stages)
    recruited = min(stages[-1].accrual_end, end)
    everything = _outline(Window(Cut(end)), recruited)
    unused = ax.add_patch(Polygon(everything, **style.shade(style.GREY, strength=0.2)))

    entries: list[Entry] = []
    for stage in stages:
        moment = show(stage.moment(protocol.design._interims))
        when = f"{'at' if stage.stage <= done else 'planned for'} {moment}"
        for name, window in _parts(protocol.test, stage):
            patch = Polygon(_outline(window, recruited), **style.area(len(entries)))
            entries.append((ax.add_patch(patch), f"{name}: {when}, horizon {stage.cut.horizon:g}"))
        analysis = ax.axvline(stage.cut.at, **style.guide(":", style.INK))
    entries += [(unused, "In no stage"), (analysis, "Analysis")]
    if plans and recruited < end:
        (last,) = ax.plot([recruited, end], [0, end - recruited], **style.guide("--", style.INK))
        entries.append((last, f"Recruitment ends at {show(plans[-1].accrual_end)}"))

    unit = f"{calendar.unit} since {calendar.start}" if calendar.start else calendar.unit
    canvas.label_axes(
        with_unit("Calendar time", unit), with_unit("Time since enrolment", calendar.unit)
    )
    highest = min(1.3 * max(stage.cut.horizon for stage in stages), 1.02 * end)
    ax.set(xlim=(0, 1.02 * end), ylim=(0, highest))
    canvas.legend(entries)


def _parts(test: Procedure, stage: Timeline) -> Iterator[tuple[str, Window]]:
    """The follow-up that a stage adds to the earlier ones."""
    windows, name = stage_windows(test, stage), f"Stage {stage.stage}"
    if test.method == "delayed_entry":
        yield name, windows[0]
    elif stage.stage == 1:
        yield f"{name}, cohort 1", windows[0]
    else:
        # These methods fit cohort 1 from time 0, and then take out what stage 1 has used.
        split = cohort1_end(stage)
        yield f"{name}, cohort 1", replace(windows[0], seen=stage.cuts[:1], enrolled_until=split)
        if has_cohort2(stage):
            yield f"{name}, cohort 2", replace(windows[-1], enrolled_after=split)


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
