"""Dates for the analyses and the ends of recruitment that are timed by counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Cut
from msadapt.design.timeline import Plan, Timeline, analysis_after
from msadapt.errors import DesignError
from msadapt.model.time import Time, just_after
from msadapt.runner.sources import Expected, Source, States

if TYPE_CHECKING:
    from msadapt.runner.prepared import PreparedDesign


def schedule(
    prepared: PreparedDesign,
    plans: tuple[Plan, ...],
    source: Source | None,
    times: tuple[Time, ...] = (),
    dropped: States = (),
) -> Timeline:
    """The stage that follows `plans`. Its first cuts are at `times`; the source dates the rest.

    A count of events that is never reached gives the date of the last one. Without a source,
    what depends on a count stays infinite.
    """
    if len(times) < len(plans):
        times = schedule(prepared, plans[:-1], source, times).times
    calendar = prepared.calendar
    timeline = Timeline.of(prepared.interims, plans, calendar, times)
    listed = [plan for rule in prepared.rules for plan in rule.listed_plans().values()]
    sizes = {plan.patients for plan in (*listed, *plans[-1:]) if plan.patients}
    full = {size: source.patient_date(size) for size in sizes} if source else {}

    def accrual_end(plan: Plan) -> Time:
        return np.minimum(calendar.time(plan.accrual_end), full.get(plan.patients or 0, np.inf))

    timeline = replace(timeline, dropped=dropped)
    if all(rule.listed_plans() for rule in prepared.rules):
        timeline = replace(timeline, open_until=reduce(np.maximum, map(accrual_end, listed)))
    if plans:
        timeline = replace(timeline, accrual_end=accrual_end(plans[-1]))
    events = analysis_after(prepared.interims, plans).events
    if not (source and events) or len(times) > len(plans):
        return timeline
    until = just_after(timeline.recruiting_until)
    at = np.minimum(timeline.cut.at, source.event_date(events, prepared.event, until, dropped))
    if np.isinf(at).any():
        at = np.where(np.isinf(at), source.last_date(prepared.event, until, dropped), at)[()]
    at = np.maximum(at, times[-1]) if times else at
    return replace(timeline, cuts=(*timeline.cuts[:-1], Cut(at, timeline.cut.horizon)))


def events_by_arm(
    prepared: PreparedDesign, timeline: Timeline, source: Source
) -> dict[str, Floats]:
    """Of everyone recruited, at a stage's cut."""
    return source.events(prepared.event, timeline.cut.at, just_after(timeline.recruiting_until))


def after_selection(expected: Expected, times: tuple[float, ...], dropped: States) -> Expected:
    """The expected counts once some arms have been dropped at the first interim."""
    return replace(expected, selection=(float(times[0]), dropped)) if dropped else expected


def selections(prepared: PreparedDesign, every: bool) -> list[States]:
    """The sets of arms that can be dropped: all of them, or one that is typical."""
    arms, selection = prepared.arms, prepared.design.selection
    if not every:
        return [arms[selection.keep if selection else 1 :]]
    fewest = max(len(arms) - max(prepared.method.most_arms_kept, 1), 0)
    return [each for count in range(fewest, len(arms)) for each in combinations(arms, count)]


def forecasted(
    prepared: PreparedDesign, expected: Expected, every: bool = False
) -> Iterator[tuple[Timeline, Expected]]:
    """Each stage of each listed course of the trial at its expected dates, with its counts."""
    known: dict[tuple[Plan, ...], tuple[float, ...]] = {}
    for plans in prepared.paths:
        times = known.get(plans[:-1], ()) if plans else ()
        for dropped in selections(prepared, every) if plans else [()]:
            source = after_selection(expected, times, dropped)
            timeline = schedule(prepared, plans, source, times, dropped)
            known[plans] = timeline.times
            yield timeline, source


def require_reachable(prepared: PreparedDesign, scenario: str) -> None:
    """Refuse counts that a scenario does not lead one to expect, or at dates that cannot work."""
    if not prepared.parts.is_counted:
        return
    keys = {t.plans: key for key, t in prepared.parts.timelines(prepared.calendar)}
    for timeline, expected in forecasted(prepared, prepared.expected(scenario)):
        stated, plan = analysis_after(prepared.interims, timeline.plans), timeline.plan
        try:
            if plan and timeline.accrual_end == np.inf:
                raise DesignError("the accrual never recruits so many", "patients")
            if stated.events and stated.at is None:
                _require_events(prepared, timeline, expected, stated.events)
            prepared.method.check_timeline(timeline, prepared.calendar)
        except DesignError as error:
            problems = ((key, f"{text} (under '{scenario}')") for key, text in error.problems)
            raise DesignError(problems).under(keys[timeline.plans]) from None


def _require_events(
    prepared: PreparedDesign, timeline: Timeline, expected: Expected, events: int
) -> None:
    ever = expected.events(prepared.event, np.inf, timeline.recruiting_until)
    total = sum(count[0] for arm, count in ever.items() if arm not in timeline.dropped)
    if 0.999 * total <= events:
        raise DesignError(
            f"{events} are not expected to be reached: complete follow-up gives {total:.0f}. Ask "
            "for fewer, recruit more patients, or add a latest date",
            "events",
        )
