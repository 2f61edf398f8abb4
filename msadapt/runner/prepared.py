"""A design made ready to run: everything that is fixed before any data, computed once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msadapt.data.sojourns import Sojourns, Window
from msadapt.design.consistency import check_stage, check_timelines
from msadapt.design.design import Design, resolved
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.errors import DesignError, keyed
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process, time_until
from msadapt.model.reference import reference_process
from msadapt.plugin.hypothesis import Hypothesis, Milestones, Request
from msadapt.runner.contrasts.comparison import Comparison
from msadapt.runner.contrasts.contrast import Contrast
from msadapt.runner.contrasts.weights import best_milestones
from msadapt.runner.sources import Expected, Observed, Source, States
from msadapt.runner.timing import schedule


class Component(NamedTuple):
    """One of a design's statistics. `label` names it in results, and `claim` its hypothesis."""

    hypothesis: Hypothesis
    name: str | None
    label: str
    arm: str
    claim: str

    @property
    def in_words(self) -> str:
        """The label, unless that is only a plugin's name."""
        hypothesis = self.hypothesis
        return hypothesis.description.quantity if self.label == hypothesis.name else self.label


class PreparedDesign:
    """What analyses, plans and simulations of one design share.

    `first_format` marks a trial that began with a record of format 1. It keeps that release's
    statistics and defaults.
    """

    def __init__(
        self, design: Design, calendar: Calendar | None = None, first_format: bool = False
    ) -> None:
        parts, self.first_format = resolved(design), first_format
        self.design, self.test, self.calendar = design, design.test, calendar or parts.calendar
        check_timelines(parts, self.calendar)
        self.parts, self.hypotheses, self.arms = parts, parts.hypotheses, parts.arms
        self.method = type(parts.method)(design.test, self.calendar)
        self.interims, self.rules, self.stages = parts.interims, parts.rules, parts.stages
        self.is_score, self.event = self.hypotheses[0].is_score, self.hypotheses[0].event
        self.comparisons = Comparison.by_arm(design, self.arms, not self.hypotheses[0].reference)
        self.comparison = self.comparisons[self.arms[0]]
        self.groups = self.comparison.groups
        self.claims = {
            arm if len(self.arms) > 1 else h.label: (h, arm)
            for h in self.hypotheses
            for arm in self.arms
        }
        several = len(self.claims) > 1
        self.components = tuple(
            Component(h, name, f"{claim} {name}" if name and several else name or claim, arm, claim)
            for claim, (h, arm) in self.claims.items()
            for name in h.shares
        )
        self.milestones: dict[tuple[str, tuple[Plan, ...]], Milestones] = {}
        self._processes: dict[tuple[str, str | None], dict[str, Process]] = {}

    @cached_property
    def paths(self) -> list[tuple[Plan, ...]]:
        """The plans that lead to each stage of each listed course of the trial."""
        return [timeline.plans for _, timeline in self.parts.timelines(self.calendar)]

    @cached_property
    def timelines(self) -> list[Timeline]:
        """The `timeline` of each of the `paths`."""
        return [self.timeline(plans) for plans in self.paths]

    @cached_property
    def longest_follow_up(self) -> float:
        """Where counts set the dates: until next to no control patient is left."""
        dated = [Timeline.of(self.interims, plans, self.calendar) for plans in self.paths]
        latest = max(self.method.analysis_time(timeline) for timeline in dated)
        return float(latest) if latest < np.inf else self._lifetime(0.002)

    @cached_property
    def longest_horizon(self) -> float:
        """For the log-rank test, the time by which most events have come."""
        return max(self.parts.horizons or [min(self.longest_follow_up, self._lifetime(0.1))])

    def _lifetime(self, left: float) -> float:
        stated = [
            s for each in self.design.scenarios.values() for s in (each, *each.strata.values())
        ]
        controls = (each.processes(self.design.model, until=1e-3)["control"] for each in stated)
        return max(
            [*(time_until(process, left) for process in controls), *self.parts.horizons, 1.0]
        )

    @cached_property
    def typical(self) -> str | None:
        """The scenario whose dates stand for the plan's, where counts set them."""
        return self.test.planning or next(iter(self.design.scenarios), None)

    def timeline(self, plans: tuple[Plan, ...] = (), times: tuple[float, ...] = ()) -> Timeline:
        """The stage that follows `plans`, with counts at the dates of the typical scenario.

        A plan that it cannot run under, whatever those dates, is refused.
        """
        with keyed("plan"):
            check_stage(
                self.parts, Timeline.of(self.interims, plans, self.calendar, times), self.calendar
            )
        counted = self.parts.is_counted or any(plan.events or plan.patients for plan in plans)
        known = counted and self.design.accrual and self.typical
        return schedule(self, plans, self.expected(str(self.typical)) if known else None, times)

    def request(self, component: Component, timeline: Timeline) -> Request:
        """A component's statistic in one stage, with its weights if it has any."""
        request = Request(timeline.cut.horizon, component.name, timeline.stage, timeline.plan)
        planning = component.hypothesis.options.planning
        if planning is None:
            return request
        key = component.label, timeline.plans
        if key not in self.milestones:
            # Weights are fixed in advance, so a cut off schedule does not move them.
            source = self.expected(planning)
            if timeline.is_final or self.method.tested(timeline):
                timeline = schedule(self, timeline.plans, source)
            else:  # an interim's provisional z has the weights of its stage's own
                timeline = self.method.tested(schedule(self, self.paths[-1], source))[0]
            windows = self.method.windows(timeline)
            window = windows[0] if len(windows) == 1 else self.method.pooled(timeline)
            # Arms share their weights, which are those of the arm with most to gain.
            fits, hypothesis = source.fits(window), component.hypothesis
            plain = {
                c.tested(hypothesis, request, fits).value[0]: c for c in self.comparisons.values()
            }
            self.milestones[key] = best_milestones(hypothesis, request, plain[max(plain)], fits)
        return replace(request, milestones=self.milestones[key])

    def processes(self, scenario: str, arm: str | None = None) -> list[Process]:
        """Each group's process in a scenario; with `arm`, that arm's in every group.

        A single arm's control is its reference, unless the scenario states another.
        """
        stated = self.design.scenarios[scenario]
        for stratum in {group.stratum for group in self.groups}:
            if (scenario, stratum) not in self._processes:
                own = stated.strata.get(stratum, stated) if stratum is not None else stated
                model = self.design.model
                try:
                    found = own.processes(model, until=self.longest_follow_up)
                except DesignError:  # the ratios fail, but only after every horizon
                    with keyed(f"scenarios.{scenario}"):
                        found = own.processes(model, until=self.longest_horizon)
                self._processes[scenario, stratum] = found
        reference = reference_process(self.hypotheses[0].reference)
        if arm == "control" and stated.control is None and reference:
            return [reference] * len(self.groups)
        by_arm = [self._processes[scenario, group.stratum] for group in self.groups]
        pairs = zip(by_arm, self.groups, strict=True)
        return [own.get(arm or group.arm, own["experimental"]) for own, group in pairs]

    def has_effect(self, scenario: str) -> bool:
        """Whether the experimental hazards differ from the control's anywhere."""
        pairs = zip(self.processes(scenario), self.processes(scenario, "control"), strict=True)
        return any(own.hazards != control.hazards for own, control in pairs)

    def observed(self, sojourns: Sojourns) -> Observed:
        """The source of fits for patients who are grouped as the comparison has them."""
        together = any(h.is_joint or self.rescales(h) for h in self.hypotheses)
        return Observed(sojourns, self.groups, together)

    def rescales(self, hypothesis: Hypothesis) -> bool:
        """Whether two arms' variances are moved towards the null's."""
        return is_lopsided(self.design, hypothesis) and not (self.first_format or self.is_score)

    def fits(
        self, source: Source, window: Window, hypothesis: Hypothesis, dropped: States = ()
    ) -> list[Fit]:
        """The counts that a hypothesis is tested on."""
        if hypothesis.is_score:
            return source.endpoint_fits(window, hypothesis.event, dropped)
        return source.fits(window, dropped=dropped)

    def contrast(self, component: Component, timeline: Timeline, fits: Sequence[Fit]) -> Contrast:
        """A component's statistic in one stage."""
        request = self.request(component, timeline)
        return self.comparisons[component.arm].tested(component.hypothesis, request, fits)

    def log_surrogate(
        self, fits: Sequence[Fit], horizon: float, arm: str | None = None
    ) -> Contrast:
        """What rules see of PFS, from the first hypothesis."""
        comparison = self.comparisons[arm or self.arms[0]]
        own = [self.hypotheses[0].log_surrogate(fit, horizon) for fit in comparison.own(fits)]
        return comparison.difference(fits, own)

    def expected(self, scenario: str, arm: str | None = None) -> Expected:
        """A scenario's expected counts; with `arm`, that arm's hazards hold in every arm."""
        # Weights and carry-over depend on the pattern of accrual, not on its rate.
        accrual = self.design.accrual
        if accrual is None and self.parts.is_counted:
            raise DesignError("is required to date analyses that are timed by counts", "accrual")
        accrual = accrual or Accrual(rate=1000 / self.calendar.cut(self.interims[0].at).at)
        knots = tuple(interim.horizon for interim in self.interims if interim.horizon)
        return Expected(self.groups, self.processes(scenario, arm), accrual, knots)


def is_lopsided(design: Design, hypothesis: Hypothesis) -> bool:
    """Whether two arms expect unequal numbers of events under the null, by design."""
    return not hypothesis.reference and bool(design.arms.ratio != 1 or hypothesis.margin)
