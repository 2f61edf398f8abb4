"""A design made ready to run: everything that is fixed before any data, computed once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from msadapt.design.boundaries import Boundary
from msadapt.design.consistency import check_timelines, longest_horizon, timelines
from msadapt.design.design import Design
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.design.windows import check_timeline, pooled, stage_windows
from msadapt.errors import DesignError, keyed
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.plugin.hypothesis import Hypothesis, Milestones, Request
from msadapt.runner.evidence import Expected, groups_of
from msadapt.runner.rejection import Original, original_design
from msadapt.runner.weights import best_milestones


class Component(NamedTuple):
    """One of a design's statistics. `label` names it in results."""

    hypothesis: Hypothesis
    name: str | None
    label: str


class Protocol:
    """What analyses, plans and simulations of one design share."""

    def __init__(self, design: Design, calendar: Calendar | None = None) -> None:
        self.design = design
        self.test = design.test
        self.calendar = calendar or design._calendar
        check_timelines(design, self.calendar)
        self.hypotheses = design._hypotheses
        self.groups = groups_of(design)
        self.stages = len(design._interims) + 1
        several = len(self.hypotheses) > 1
        self.components = tuple(
            Component(h, name, f"{h.label} {name}" if name and several else name or h.label)
            for h in self.hypotheses
            for name in h.shares
        )
        self.milestones: dict[tuple[str, tuple[Plan, ...]], Milestones] = {}
        self._processes: dict[tuple[str, str | None], dict[str, Process]] = {}

    def timeline(self, plans: tuple[Plan, ...] = ()) -> Timeline:
        """The stage that follows `plans`. A plan that it cannot run under is refused."""
        timeline = Timeline.of(self.design._interims, plans, self.calendar)
        with keyed("plan"):
            check_timeline(self.test, timeline, self.calendar)
        return timeline

    @cached_property
    def longest_follow_up(self) -> float:
        """The calendar time of the last listed analysis."""
        return max(stage.cut.at for _, stage in timelines(self.design, self.calendar))

    @cached_property
    def boundary(self) -> Boundary:
        """Under increments, the boundary without carry-over."""
        share = self.original.share if self.test.method == "conditional_rejection" else None
        with keyed("test"):
            return self.test.solve(self.stages, share)

    @cached_property
    def original(self) -> Original:
        """The fixed-size test that conditional_rejection starts from."""
        return original_design(self)

    def request(self, component: Component, timeline: Timeline) -> Request:
        """A component's statistic in one stage, with its weights if it has any."""
        request = Request(timeline.cut.horizon, component.name, timeline.stage, timeline.plan)
        planning = component.hypothesis.options.planning
        if planning is None:
            return request
        key = component.label, timeline.plans
        if key not in self.milestones:
            windows = stage_windows(self.test, timeline)
            window = windows[0] if len(windows) == 1 else pooled(self.test, timeline)
            fits = self.expected(planning).fits(window)
            self.milestones[key] = best_milestones(component.hypothesis, request, self.groups, fits)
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
                    found = own.processes(model, until=longest_horizon(self.design))
                self._processes[scenario, stratum] = found
        reference = self.hypotheses[0].reference
        if arm == "control" and stated.control is None and reference and reference._process:
            return [reference._process] * len(self.groups)
        return [self._processes[scenario, g.stratum][arm or g.arm] for g in self.groups]

    def has_effect(self, scenario: str) -> bool:
        """Whether the experimental hazards differ from the control's anywhere."""
        pairs = zip(self.processes(scenario), self.processes(scenario, "control"), strict=True)
        return any(own.hazards != control.hazards for own, control in pairs)

    def expected(self, scenario: str, arm: str | None = None) -> Expected:
        """A scenario's expected counts; with `arm`, that arm's hazards hold in every arm."""
        # Weights and carry-over depend on the pattern of accrual, not on its rate.
        accrual = self.design.accrual or Accrual(rate=1000 / self.timeline().cut.at)
        knots = tuple(interim.horizon for interim in self.design._interims)
        return Expected(self.groups, self.processes(scenario, arm), accrual, knots)
