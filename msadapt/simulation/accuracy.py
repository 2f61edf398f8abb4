"""Simulated trials held against the truth: bias, coverage, and shifts from empty risk sets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msadapt.arrays import Bools
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Option, Timeline
from msadapt.diagnostics.counts import tested_stages
from msadapt.diagnostics.risk_sets import MATERIAL, ByCell, can_matter, losses, shift
from msadapt.errors import DesignError
from msadapt.model.scenario import why_not_markov
from msadapt.runner.evidence.component import Component
from msadapt.runner.intervals import Inversion, why_no_interval
from msadapt.runner.loop import Step
from msadapt.runner.tester import Tester
from msadapt.runner.timing import as_expected
from msadapt.simulation.characteristics import RunningSums

# The position of a stage among those that a look settles, a component, and its `losses`.
AtStake = tuple[int, Component, ByCell]


class Accuracy:
    """This compares the simulated trials of one design with the scenario that they came from."""

    def __init__(self, tester: Tester, scenario: str, coverage: bool) -> None:
        self.tester, self.prepared, self.coverage = tester, tester.prepared, coverage
        self._expected = self.prepared.scenarios.expected(scenario)
        self._unknown = why_not_markov(self.prepared.design.scenarios[scenario])
        self._losses: dict[tuple[Option, ...], list[AtStake]] = {}
        self._truths: dict[tuple[Component, tuple[Plan, ...]], float] = {}
        if coverage and self.prepared.graph:
            raise DesignError(
                "the intervals of claims are not simultaneous, so have none", "coverage"
            )
        if coverage and self._unknown:
            raise DesignError(
                f"a scenario that {self._unknown} has no exact true value", "coverage"
            )
        if coverage and (reason := why_no_interval(self.prepared, self.prepared.typical_looks)):
            raise DesignError(reason, "coverage")

    def record(self, step: Step, sums: RunningSums) -> None:
        """Add a step's errors of estimation and, if asked for, the coverage of trials that end."""
        if not self._unknown:
            self._record_bias(step, sums)
        if self.coverage and step.ends.any():
            self._record_coverage(step, sums)

    def gap_matters(self, step: Step) -> Bools:
        """Say, for each trial, whether stretches with nobody at risk have moved a z materially."""
        options, matters = step.timeline.options, np.zeros(len(step.trials), bool)
        if not self.prepared.at_horizons:
            return matters
        if options not in self._losses:
            self._losses[options] = list(self._at_stake(options))
        stages = tested_stages(self.prepared, step.reading.stage)
        for position, component, lost in self._losses[options]:
            stage = stages[position]
            moved = shift(stage.statistics[component], lost, stage.timeline.cut.horizon)
            matters |= np.abs(moved) > MATERIAL
        return matters

    def _at_stake(self, options: tuple[Option, ...]) -> Iterator[AtStake]:
        """Yield the statistics whose expected risk sets are thin enough to be worth watching."""
        prepared, expected = self.prepared, replace(self._expected, cells=400)
        timeline = prepared.first_look()
        for option in options if prepared.interims else ():
            timeline = prepared.next_look(timeline, option)
        timeline = as_expected(prepared, timeline, expected)
        latest = self.tester.statistics(timeline, expected.following(timeline))
        for position, stage in enumerate(tested_stages(prepared, latest)):
            for component in filter(stage.statistics.__contains__, prepared.at_horizons):
                lost = losses(component, stage.timeline, expected.processes)
                if can_matter(stage.statistics[component], lost, stage.timeline.cut.horizon):
                    yield position, component, lost

    def _truth(self, component: Component, timeline: Timeline) -> float:
        """Return the scenario's value of what a component estimates at a look."""
        if (key := (component, timeline.plans)) not in self._truths:
            follow_up = self.prepared.scenarios.longest_horizon
            self._truths[key] = component.true_effect(timeline, self._expected, follow_up)
        return self._truths[key]

    def _record_bias(self, step: Step, sums: RunningSums) -> None:
        for stage in tested_stages(self.prepared, step.reading.stage):
            for component in filter(stage.statistics.__contains__, self.prepared.at_horizons):
                contrast = self.tester.estimated(stage, component)
                error = contrast.level - contrast.reference - self._truth(component, stage.timeline)
                sums.observe(("bias", stage.timeline.stage, component.label), error)

    def _record_coverage(self, step: Step, sums: RunningSums) -> None:
        """With several arms, the intervals of all that are kept must hold."""
        covers, above = step.ends.copy(), step.ends.copy()
        for component in self.prepared.open_components(step.timeline):
            claim, hypothesis = component.claim, component.hypothesis
            effect = hypothesis.sign * self._truth(component, step.timeline) + hypothesis.margin
            has_interval = self.tester.has_interval(step.progress, claim)
            holds, is_above = Inversion.of(self.tester, step, claim).covers(effect)
            covers &= holds & has_interval
            above &= is_above & has_interval
        sums.add("covers", covers)
        sums.add("overestimates", above)
