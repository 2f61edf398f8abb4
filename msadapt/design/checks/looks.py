"""Checks on the looks that a design proposes."""

from itertools import pairwise
from math import inf

from msadapt.design.groups import EVERYONE
from msadapt.design.resolved import Resolved
from msadapt.design.schedule import bare
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError, keyed


def check_looks(parts: Resolved) -> None:
    """Refuse interims that are out of order, and any listed plan that could not be analysed."""
    calendar, design = parts.calendar, parts.design
    for number, (first, second) in enumerate(pairwise(parts.interims), 2):
        if (bare(second.events) or inf) <= (bare(first.events) or 0):
            raise DesignError("must be more than the interim before", f"interim.{number}.events")
    cuts = [calendar.cut(interim.at, interim.horizon) for interim in parts.interims]
    for number, (early, late) in enumerate(pairwise(cuts), 2):
        if late.at <= early.at < inf:
            raise DesignError("must be after the interim before it", f"interim.{number}.at")
        if late.at < late.horizon < inf:
            raise DesignError("must not be longer than `at`", f"interim.{number}.horizon")
    listed = list(parts.listed_looks())
    if design.test.original and "original" in parts.method.keys:
        listed.append(("test.original", parts.along([design.test.original])))
    for key, timeline in listed:
        with keyed(key):
            check_look(parts, timeline)
        if design.accrual and timeline.plan and not parts.is_counted:
            parts.method.check_accrual(timeline, design.accrual)


def check_look(parts: Resolved, timeline: Timeline) -> None:
    """Refuse one look, as far as its times are known.

    The keys of an error are those of the look's interim, or of the plan that leads to it.
    """
    proposed, plan = timeline.look.proposed, timeline.plan
    moved = "next_interim." if plan and plan.next_interim and not timeline.is_final else ""
    # Beside a claim that needs a horizon, those on a whole endpoint ignore it.
    needing = (hypothesis for hypothesis in parts.hypotheses if hypothesis.endpoint is None)
    hypothesis = next(needing, parts.lead.hypothesis)
    hypothesis.check_horizon(proposed.horizon, f"{moved}horizon")
    hypothesis.check_horizon((plan or proposed).horizon, "horizon")
    if proposed.events and not parts.event:
        raise DesignError("needs a model with an absorbing state, whose entries count", "events")
    # After a selection fewer arms count, so a later number may well be the smaller.
    if timeline.stage > 1 and not parts.candidates:
        before = timeline.looks[-2].proposed.events
        earlier = {t.name: t.events for t in parts.targets(timeline.looks[-2].proposed, EVERYONE)}
        targets = parts.targets(proposed, EVERYONE)
        if targets and all(target.events <= earlier.get(target.name, 0) for target in targets):
            raise DesignError(f"must be more than the interim's {before}", f"{moved}events")
    parts.method.check_look(timeline)
