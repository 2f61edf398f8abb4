"""A design's claims, interims and rules, and what follows from them under any method."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple

from msadapt.design.claims import Claim, graph_of, key_of, some_strata
from msadapt.design.graph.levels import LevelGraph
from msadapt.design.groups import EVERYONE, Group, Population, groups_of
from msadapt.design.rules import ClaimRule, Rule, ThresholdRule
from msadapt.design.schedule import Calendar, Counts, Interim, Moment, Plan, final_analysis, in_all
from msadapt.design.tables import DesignTables
from msadapt.design.testspec import TestSpec
from msadapt.design.timeline import Option, Timeline, TrialLook
from msadapt.errors import DesignError, suggest
from msadapt.model.accrual import Accrual
from msadapt.model.graph import States
from msadapt.model.reference import ReferenceCurves
from msadapt.plugin.hypothesis import Hypothesis


def smallest(plans: Iterable[Plan]) -> Plan | None:
    """Return the plan with the fewest events, or else the one that ends first."""

    def size(plan: Plan) -> tuple[float, float, float]:
        end = plan.final_at or inf
        day = end.toordinal() if isinstance(end, datetime.date) else end
        return in_all(plan.events), day, plan.patients or inf

    return min(plans, key=size, default=None)


class Target(NamedTuple):
    """A target is a number of first entries into some states, among some patients."""

    states: States
    population: Population
    events: int
    name: str = ""


@dataclass(eq=False)
class Outline:
    """An outline is a design with its plugins bound and its repeated tables as tuples.

    Attributes
    ----------
    calendar
        The trial's calendar, as far as it is known.
    rules
        The rule of each interim. A design with no interim has one, which holds its only plan.
    """

    design: DesignTables
    calendar: Calendar
    claims: tuple[Claim, ...]
    interims: tuple[Interim, ...]
    rules: tuple[Rule, ...]

    # The claims and the patients

    @property
    def lead(self) -> Claim:
        """The first claim. Rules read its z, and its events time the analyses."""
        return self.claims[0]

    @cached_property
    def graph(self) -> LevelGraph | None:
        """How the level passes between the claims, if the design states them with `[claims]`."""
        return graph_of(self.design, self.claims) if self.design.claims else None

    @cached_property
    def test(self) -> TestSpec:
        """`[test]`, with one-sided levels."""
        return self.design.test.one_sided()

    def claim(self, label: str | None, key: str = "claim") -> Claim:
        """Return the claim with this label, or the first."""
        by_label = {claim.label: claim for claim in self.claims}
        if label is not None and label not in by_label:
            raise DesignError(f"unknown claim '{label}'; {suggest(label, by_label)}", key)
        return by_label[label] if label else self.lead

    def read_by(self, rule: Rule) -> Claim:
        """Return the claim whose z and conditional power a rule reads."""
        return self.claim(rule.claim if isinstance(rule, ClaimRule) else None)

    def pfs_read_by(self, rule: Rule) -> Claim:
        """Return that claim or, for a rule that names strata, its like among those patients."""
        claim = self.read_by(rule)
        if not (isinstance(rule, ThresholdRule) and rule.strata):
            return claim
        return replace(claim, strata=some_strata(self.design, rule.strata))

    @cached_property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """The distinct hypotheses of the claims."""
        return tuple(dict.fromkeys(claim.hypothesis for claim in self.claims))

    @property
    def reference(self) -> ReferenceCurves | None:
        """What a single arm is compared with. It is None in a trial with a control arm."""
        return self.lead.hypothesis.reference

    @property
    def event(self) -> tuple[str, ...]:
        """The states whose first entries are the events that time the analyses."""
        return self.lead.hypothesis.event

    @property
    def arms(self) -> tuple[str, ...]:
        """The experimental arms: "experimental" for a single one, and else their labels."""
        return self.design.arms.treated

    @property
    def candidates(self) -> tuple[str, ...]:
        """The arms among which the interim selects. A trial with no selection has none."""
        return self.arms if len(self.arms) > 1 and not self.graph else ()

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """Every arm of every stratum."""
        strata = self.design.strata
        prevalence: Mapping[str | None, float] = {None: 1.0}
        if strata:
            prevalence = {
                name: (strata.prevalence or strata.weights)[name] for name in strata.weights
            }
        return groups_of(self.arms, self.reference is None, self.design.arms.ratio, prevalence)

    @property
    def accrual(self) -> Accrual:
        """The planned accrual, for work that cannot do without one."""
        if self.design.accrual is None:
            raise DesignError("is required to plan or simulate", "accrual")
        return self.design.accrual

    def keeping(self, arms: Iterable[str]) -> Population:
        """Return the population that is left when these experimental arms go on."""
        named = set(arms)
        kept = tuple(arm for arm in self.arms if arm in named)
        return EVERYONE if kept == self.arms else Population(kept)

    def kept_claims(self, timeline: Timeline) -> list[Claim]:
        """Return the claims whose patients are still in the trial at a look."""
        return [claim for claim in self.claims if timeline.population.includes(claim.population)]

    def tests(self, claim: Claim, timeline: Timeline) -> bool:
        """Say whether the present look is one of a claim's.

        A claim whose last look is skipped has it at the next one. An extra look tests the claims
        that are between their first and their last.
        """
        look, own = timeline.look, claim.terms.looks
        before = timeline.looks[-2].number if timeline.stage > 1 else 0
        if not timeline.population.includes(claim.population):
            return False
        if not look.is_tested:
            return True
        if own[-1] <= before:
            return False
        if look.is_extra:
            return own[0] <= before or not self.graph
        return look.number in own or own[-1] < look.number or look.is_last

    def targets(self, proposed: Interim, population: Population) -> list[Target]:
        """Return the counts that an analysis waits for, in a trial with this population."""
        if isinstance(counts := proposed.events, Counts):
            named = ((self.claim(label), count) for label, count in counts.items())
            return [Target(c.hypothesis.event, c.population, n, f"{c.label} ") for c, n in named]
        return [Target(self.event, population, counts)] if counts else []

    def population_of(self, plan: Plan) -> Population:
        """Return the patients who go on under a plan, before any choice of arms."""
        return Population(strata=some_strata(self.design, plan.strata))

    def plans_keeping(self, claim: Claim) -> list[Plan]:
        """Return the final plans under which a claim goes on to the final analysis."""
        goes_on = claim.terms.looks[-1] == self.stages
        return [
            p
            for p in self.final_plans
            if goes_on and self.population_of(p).includes(claim.population)
        ]

    # The plans

    @property
    def stages(self) -> int:
        """The number of planned analyses, the final one included."""
        return len(self.interims) + 1

    @cached_property
    def listed_plans(self) -> list[Plan]:
        """The plans that the rules list."""
        return [plan for rule in self.rules for plan in rule.listed_plans().values()]

    @property
    def plans(self) -> list[Plan]:
        """Every plan that the design names: those of the rules, and `test.original`."""
        original = self.design.test.original
        return [*self.listed_plans, original] if original else self.listed_plans

    @cached_property
    def original(self) -> Plan | None:
        """The plan that the trial would have had with no adaptation."""
        return self.design.test.original or smallest(self.rules[-1].listed_plans().values())

    @property
    def original_plan(self) -> Plan:
        """The `original`, in a design whose method makes sure that it has one."""
        if self.original is None:
            raise DesignError("is required, as the rule lists no plans", "test.original")
        return self.original

    @cached_property
    def final_plans(self) -> list[Plan]:
        """The distinct plans that the last interim may choose, the original included."""
        listed = [*self.rules[-1].listed_plans().values(), self.original]
        return [plan for plan in dict.fromkeys(listed) if plan]

    @property
    def _possible_interims(self) -> list[Interim]:
        return [*self.interims, *(plan.next_interim for plan in self.plans if plan.next_interim)]

    @cached_property
    def is_counted(self) -> bool:
        """Whether any listed time depends on a number of events or patients."""
        by_events = any(interim.events for interim in self._possible_interims)
        return by_events or any(plan.events or plan.patients for plan in self.plans)

    @property
    def horizons(self) -> list[float]:
        """The horizons of all the listed analyses that have one."""
        analyses: list[Interim | Plan] = [*self._possible_interims, *self.plans]
        return [analysis.horizon for analysis in analyses if analysis.horizon]

    @property
    def has_dates(self) -> bool:
        """Whether any of the design's times is a date."""
        times = [interim.at for interim in self._possible_interims]
        times += [time for plan in self.plans for time in (plan.accrual_end, plan.final_at)]
        times.append(self.design.test.cohort1_until)
        return any(isinstance(time, datetime.date) for time in times)

    # The looks that the schedule proposes. Their times are infinite where counts set them.

    def first_look(self) -> Timeline:
        """Return the timeline of a trial that is coming to its first look."""
        if not self.interims:
            return self.skipping_to(Timeline((self._proposed(1, Option(self.original_plan)),)), 1)
        return Timeline((self._proposed(1, None),))

    def next_look(self, timeline: Timeline, option: Option) -> Timeline:
        """Return the timeline of a trial that goes on from its present look under an option."""
        if option.plan.strata:
            option = replace(option, population=self.population_of(option.plan))
        look = self._proposed(timeline.look.number + 1, option)
        return Timeline((*timeline.looks, look), self.calendar.time(option.plan.accrual_end))

    def to_the_end(self, timeline: Timeline, plan: Plan) -> Timeline:
        """Return the timeline of a trial that keeps to one plan from its present look on."""
        while not timeline.is_final:
            timeline = self.next_look(timeline, Option(plan))
            plan = plan.replace(next_interim=None) if plan.next_interim else plan
        return timeline

    def skipping_to(self, timeline: Timeline, number: int) -> Timeline:
        """Return a timeline whose coming look is a later one of the design's, by its number.

        No plan has been chosen if the last interim is skipped, so the original one then holds.
        """
        if number < self.stages:
            return timeline.with_look(self._proposed(number, timeline.look.option))
        option = Option(self.original_plan)
        accrual_end = self.calendar.time(option.plan.accrual_end)
        return replace(timeline.with_look(self._proposed(number, option)), accrual_end=accrual_end)

    def with_extra(self, timeline: Timeline, at: Moment, is_tested: bool = True) -> Timeline:
        """Return a timeline whose coming look is one that the design does not have."""
        before = timeline.looks[-2] if timeline.stage > 1 else None
        horizon = before.proposed.horizon if before else None
        look = TrialLook(
            number=before.number if before else 0,
            proposed=Interim(at=at, horizon=horizon),
            cut=self.calendar.cut(at, horizon),
            option=timeline.look.option if before else None,
            is_final=False,
            is_last=False,
            is_extra=True,
            is_tested=is_tested,
        )
        return timeline.with_look(look)

    def along(self, plans: Sequence[Plan]) -> Timeline:
        """Return the timeline of a trial whose interims choose these plans and keep every arm."""
        timeline = self.first_look()
        for plan in plans if self.interims else ():
            timeline = self.next_look(timeline, Option(plan))
        return timeline

    def _proposed(self, number: int, option: Option | None) -> TrialLook:
        is_final = number == self.stages
        if option and is_final:
            proposed = final_analysis(option.plan)
        else:
            proposed = (option and option.plan.next_interim) or self.interims[number - 1]
        cut = self.calendar.cut(proposed.at, proposed.horizon)
        return TrialLook(number, proposed, cut, option, is_final, is_last=is_final)

    def listed_looks(self) -> Iterator[tuple[str, Timeline]]:
        """Yield every look along every path of listed plans, with the key that sets it."""
        reached = [self.first_look()]
        if not self.interims:
            yield "test.original" if self.design.test.original else "rule.plan", reached[0]
            return
        yield key_of(self.design, "interim", 0), reached[0]
        for index, rule in enumerate(self.rules):
            following = {}
            for timeline in reached:
                for key, plan in rule.listed_plans().items():
                    later = self.next_look(timeline, Option(plan))
                    yield f"{key_of(self.design, 'rule', index)}.{key}", later
                    # Later looks depend on an earlier plan only through the interim that it moves.
                    following[tuple(plan.next_interim for plan in later.plans)] = later
            reached = list(following.values())
