"""A design with its plugins bound, its defaults filled in and its repeated tables as tuples."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

from msadapt.design.methods import METHODS
from msadapt.design.rules import FixedRule, Rule
from msadapt.design.tables import parse_rule
from msadapt.design.timeline import Calendar, Interim, Plan, Timeline
from msadapt.errors import DesignError, keyed
from msadapt.plugin.hypothesis import Hypothesis

if TYPE_CHECKING:
    from msadapt.design.design import Design


def _each(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _smallest(plans: Iterable[Plan]) -> Plan | None:
    """The plan with the fewest events, or else the earliest end."""

    def size(plan: Plan) -> tuple[float, float, float]:
        end = plan.final_at or inf
        return (
            plan.events or inf,
            end.toordinal() if isinstance(end, datetime.date) else end,
            plan.patients or inf,
        )

    return min(plans, key=size, default=None)


class Resolved:
    """What `resolved(design)` returns.

    Attributes
    ----------
    calendar
        As far as it is known without data.
    arms
        The experimental arms: "experimental" for a single one, and else their labels.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.interims: tuple[Interim, ...] = _each(design.interim)
        self.stages = len(self.interims) + 1
        several = isinstance(design.arms.experimental, tuple)
        self.arms: tuple[str, ...] = _each(design.arms.experimental if several else "experimental")
        self.calendar = Calendar(design.time_unit, design.data.start, design.data.first_day or 0)
        self.method = METHODS[design.test.method](design.test, self.calendar)

    def key(self, table: str, index: int) -> str:
        """The key of one of possibly several tables of a kind."""
        return f"{table}.{index + 1}" if isinstance(getattr(self.design, table), tuple) else table

    @cached_property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """One or two."""
        bound, horizon = [], self.interims[0].horizon or 12.0
        for index, spec in enumerate(_each(self.design.hypothesis)):
            with keyed(self.key("hypothesis", index)):
                bound.append(Hypothesis(spec.hooks, spec.options, self.design.model, horizon))
        return tuple(bound)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """The rule of each interim."""
        stated = self.design.rule or self._own_rule()
        if isinstance(stated, tuple):
            return stated
        original = self.design.test.original or _smallest(stated.listed_plans().values())
        if self.method.chooses_once and original:
            return (*[FixedRule(name="fixed", plan=original)] * (len(self.interims) - 1), stated)
        return (stated,) * len(self.interims)

    @cached_property
    def original(self) -> Plan | None:
        """The plan that the trial would have had with no adaptation."""
        return self.design.test.original or _smallest(self.rules[-1].listed_plans().values())

    @cached_property
    def is_counted(self) -> bool:
        """Whether any listed time depends on a number of events or patients."""
        by_events = any(interim.events for interim in self._possible_interims)
        return by_events or any(plan.events or plan.patients for plan in self.plans)

    def _own_rule(self) -> Rule:
        hypothesis, last = self.hypotheses[0], self.interims[-1]
        if last.events or last.horizon is None:
            raise DesignError("is required: it says when the trial ends", "rule")
        if not isinstance(last.at, float) and self.calendar.start is None:
            raise DesignError(
                "is required if the interim is a date and data.start is not set", "rule"
            )
        at = self.calendar.time(last.at)
        table = hypothesis.call("adaptation_rule", at=at, horizon=last.horizon)
        if table is None:
            raise DesignError(f"is required: '{hypothesis.name}' has no rule of its own", "rule")
        with keyed("rule"):
            rule = parse_rule(table)
        if self.method.calibrated and self.design.test.planning is None:
            # A choice between plans cannot be calibrated without a planning scenario.
            return FixedRule(name="fixed", plan=next(iter(rule.listed_plans().values())))
        return rule

    @property
    def plans(self) -> list[Plan]:
        """Every plan that the design names."""
        listed = [plan for rule in self.rules for plan in rule.listed_plans().values()]
        return [*listed, original] if (original := self.design.test.original) else listed

    @property
    def _possible_interims(self) -> list[Interim]:
        return [*self.interims, *(plan.next_interim for plan in self.plans if plan.next_interim)]

    @property
    def horizons(self) -> list[float]:
        """Of all the listed analyses."""
        analyses: list[Interim | Plan] = [*self._possible_interims, *self.plans]
        return [analysis.horizon for analysis in analyses if analysis.horizon]

    @property
    def has_dates(self) -> bool:
        """Whether any time is a date."""
        times = [interim.at for interim in self._possible_interims]
        times += [time for plan in self.plans for time in (plan.accrual_end, plan.final_at)]
        times.append(self.design.test.cohort1_until)
        return any(isinstance(time, datetime.date) for time in times)

    def timelines(self, calendar: Calendar) -> Iterator[tuple[str, Timeline]]:
        """Every stage along every path of listed plans, with the key that sets it."""
        paths: list[tuple[Plan, ...]] = [()]
        yield self.key("interim", 0), Timeline.of(self.interims, (), calendar)
        for index, rule in enumerate(self.rules):
            listed = rule.listed_plans().items()
            steps = [(key, (*path, plan)) for path in paths for key, plan in listed]
            for key, path in steps:
                yield f"{self.key('rule', index)}.{key}", Timeline.of(self.interims, path, calendar)
            # Later stages depend on an earlier plan only through the interim that it moves.
            distinct = {tuple(plan.next_interim for plan in path): path for _, path in steps}
            paths = list(distinct.values())
