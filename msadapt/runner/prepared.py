"""A design made ready to run: everything that is fixed before any data, computed once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from msadapt.data.sojourns import Sojourns
from msadapt.design.consistency import check_timelines
from msadapt.design.design import Design, resolved
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.errors import DesignError, keyed
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.model.reference import reference_process
from msadapt.plugin.hypothesis import Hypothesis, Milestones, Request
from msadapt.runner.comparison import Comparison
from msadapt.runner.contrast import Contrast
from msadapt.runner.sources import Expected, Observed
from msadapt.runner.weights import best_milestones


class Component(NamedTuple):
    """One of a design's statistics. `label` names it in results."""

    hypothesis: Hypothesis
    name: str | None
    label: str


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
        self.method, self.hypotheses = parts.method, parts.hypotheses
        self.interims, self.rules, self.stages = parts.interims, parts.rules, parts.stages
        self.longest_horizon = max(parts.horizons)
        self.timelines = [timeline for _, timeline in parts.timelines(self.calendar)]
        self.longest_follow_up = max(timeline.cut.at for timeline in self.timelines)
        self.comparison = Comparison.of(design, self.hypotheses[0].reference is not None)
        self.groups = self.comparison.groups
        several = len(self.hypotheses) > 1
        self.components = tuple(
            Component(h, name, f"{h.label} {name}" if name and several else name or h.label)
            for h in self.hypotheses
            for name in h.shares
        )
        self.milestones: dict[tuple[str, tuple[Plan, ...]], Milestones] = {}
        self._processes: dict[tuple[str, str | None], dict[str, Process]] = {}

    def timeline(self, plans: tuple[Plan, ...] = (), times: tuple[float, ...] = ()) -> Timeline:
        """The stage that follows `plans`. A plan that it cannot run under is refused."""
        timeline = Timeline.of(self.interims, plans, self.calendar, times)
        with keyed("plan"):
            self.method.check_timeline(timeline, self.calendar)
        return timeline

    def request(self, component: Component, timeline: Timeline) -> Request:
        """A component's statistic in one stage, with its weights if it has any."""
        request = Request(timeline.cut.horizon, component.name, timeline.stage, timeline.plan)
        planning = component.hypothesis.options.planning
        if planning is None:
            return request
        key = component.label, timeline.plans
        if key not in self.milestones:
            # Weights are fixed in advance, so a cut off schedule does not move them.
            timeline = Timeline.of(self.interims, timeline.plans, self.calendar)
            windows = self.method.windows(timeline)
            window = windows[0] if len(windows) == 1 else self.method.pooled(timeline)
            fits, hypothesis = self.expected(planning).fits(window), component.hypothesis
            self.milestones[key] = best_milestones(hypothesis, request, self.comparison, fits)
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
                    found = own.processes(model, until=self.longest_horizon)
                self._processes[scenario, stratum] = found
        reference = reference_process(self.hypotheses[0].reference)
        if arm == "control" and stated.control is None and reference:
            return [reference] * len(self.groups)
        return [self._processes[scenario, g.stratum][arm or g.arm] for g in self.groups]

    def has_effect(self, scenario: str) -> bool:
        """Whether the experimental hazards differ from the control's anywhere."""
        pairs = zip(self.processes(scenario), self.processes(scenario, "control"), strict=True)
        return any(own.hazards != control.hazards for own, control in pairs)

    def observed(self, sojourns: Sojourns) -> Observed:
        """The source of fits for patients who are grouped as the comparison has them."""
        together = any(h.is_joint or self.rescales(h) for h in self.hypotheses)
        return Observed(sojourns, 1 + together)

    def rescales(self, hypothesis: Hypothesis) -> bool:
        """Whether two arms' variances are moved towards the null's."""
        return is_lopsided(self.design, hypothesis) and not self.first_format

    def contrast(self, component: Component, timeline: Timeline, fits: Sequence[Fit]) -> Contrast:
        """A component's statistic in one stage."""
        return self.comparison.tested(component.hypothesis, self.request(component, timeline), fits)

    def log_surrogate(self, fits: Sequence[Fit], horizon: float) -> Contrast:
        """What rules see of PFS, from the first hypothesis."""
        own = [self.hypotheses[0].log_surrogate(fit, horizon) for fit in fits]
        return self.comparison.difference(fits, own)

    def expected(self, scenario: str, arm: str | None = None) -> Expected:
        """A scenario's expected counts; with `arm`, that arm's hazards hold in every arm."""
        # Weights and carry-over depend on the pattern of accrual, not on its rate.
        accrual = self.design.accrual or Accrual(rate=1000 / self.timeline().cut.at)
        knots = tuple(interim.horizon for interim in self.interims)
        return Expected(self.groups, self.processes(scenario, arm), accrual, knots)


def is_lopsided(design: Design, hypothesis: Hypothesis) -> bool:
    """Whether two arms expect unequal numbers of events under the null, by design."""
    return not hypothesis.reference and bool(design.arms.ratio != 1 or hypothesis.margin)
