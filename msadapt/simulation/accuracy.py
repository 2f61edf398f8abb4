"""Simulated trials held against the truth: bias, coverage, and shifts from empty risk sets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, ratio
from msadapt.data.sojourns import Cut, Window
from msadapt.design.timeline import Plan, Timeline
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.estimation.functional import exact_value
from msadapt.model.accrual import date_of
from msadapt.model.scenario import why_not_markov
from msadapt.runner.characteristics import RunningSums
from msadapt.runner.contrasts.variance import se_ratio
from msadapt.runner.diagnostics.risk_sets import MATERIAL, can_matter, losses, shift
from msadapt.runner.diagnostics.warnings import tested_stages
from msadapt.runner.inversion import Looks
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import Component
from msadapt.runner.sources import Observed
from msadapt.runner.stages import Branch, Step
from msadapt.runner.timing import after_selection, schedule
from msadapt.runner.trial import estimates
from msadapt.runner.trial.inference import why_no_interval


class Accuracy:
    """Of one design in one scenario."""

    def __init__(self, runner: StageRunner, scenario: str, coverage: bool) -> None:
        self.runner, self.prepared, self.coverage = runner, runner.prepared, coverage
        prepared = self.prepared
        self._expected = prepared.expected(scenario)
        self._unknown = why_not_markov(prepared.design.scenarios[scenario])
        self._losses: dict[tuple[Any, ...], list[tuple[int, int, Floats]]] = {}
        self._truths: dict[tuple[str, tuple[Plan, ...]], float] = {}
        if coverage:
            if self._unknown:
                raise DesignError(
                    f"a scenario that {self._unknown} has no exact true value", "coverage"
                )
            estimated = [
                (t.cut.horizon, estimates.weights(prepared, t)) for t in prepared.timelines
            ]
            if reason := why_no_interval(prepared, estimated):
                raise DesignError(reason, "coverage")

    def gap_matters(self, step: Step) -> Bools:
        """For each trial: whether stretches with nobody at risk have moved a z materially."""
        prepared, branch, matters = self.prepared, step.branch, np.zeros(len(step.ends), bool)
        if prepared.is_score:
            return matters
        if (key := (branch.plans, branch.dropped)) not in self._losses:
            self._losses[key] = list(self._at_stake(branch))
        stages = tested_stages(prepared, step.timeline, step.statistics)
        for stage, component, lost in self._losses[key]:
            timeline, found = stages[stage]
            moved = shift(prepared, found.statistics[component], lost, timeline.cut.horizon)
            matters |= np.abs(moved) > MATERIAL
        return matters

    def _at_stake(self, branch: Branch) -> Iterator[tuple[int, int, Floats]]:
        prepared, expected = self.prepared, replace(self._expected, cells=400)
        times = schedule(prepared, branch.plans[:-1], expected).times if branch.plans else ()
        expected = after_selection(expected, times, branch.dropped)
        latest = schedule(prepared, branch.plans, expected, times, branch.dropped)
        stages = tested_stages(prepared, latest, self.runner.statistics(latest, expected))
        for number, (timeline, stage) in enumerate(stages):
            for i, typical in enumerate(stage.statistics):
                lost = losses(prepared, prepared.components[i], timeline, expected.processes)
                if typical.terms and can_matter(prepared, typical, lost, timeline.cut.horizon):
                    yield number, i, lost

    def record(self, step: Step, source: Observed, errors: Floats, sums: RunningSums) -> None:
        """`errors` are the standard errors of each stage so far."""
        if not (self._unknown or self.prepared.is_score):
            self._record_bias(step, sums)
        if not (self.coverage and step.ends.any()):
            return
        if self.prepared.method.pools or len(self.prepared.arms) > 1:
            self._record_inverted(step, source, sums)
        else:
            self._record_coverage(step, errors, sums)

    def _truth(self, component: Component, timeline: Timeline) -> float:
        """Experimental against control, or the single arm's own value."""
        key = component.label, timeline.plans
        if key not in self._truths:
            prepared, expected, hypothesis = self.prepared, self._expected, component.hypothesis
            request, comparison = (
                prepared.request(component, timeline),
                prepared.comparisons[component.arm],
            )
            functional = hypothesis.functional(request)
            everyone = Window(Cut(horizon=min(request.horizon, prepared.longest_horizon)))
            everyone = replace(everyone, enrolled_until=date_of(expected.accrual, 1))
            if hypothesis.is_score:
                truth = _constant_log_ratio(
                    comparison.own(prepared.fits(expected, everyone, hypothesis))
                )
            elif functional is None or hypothesis.is_joint:
                truth = prepared.contrast(component, timeline, expected.fits(everyone)).level[0]
            else:
                model, curves = prepared.design.model, expected.processes
                truth = sum(
                    coefficient * exact_value(functional, curves[group], model, request.horizon)
                    for group, _, coefficient in comparison.members()
                )
            self._truths[key] = truth
        return self._truths[key]

    def _effect(self, component: Component, timeline: Timeline) -> float:
        """The truth, oriented and with the margin."""
        hypothesis, request = component.hypothesis, self.prepared.request(component, timeline)
        difference = self._truth(component, timeline) - hypothesis.reference_value(request)
        return hypothesis.sign * difference + hypothesis.margin

    def _record_bias(self, step: Step, sums: RunningSums) -> None:
        prepared = self.prepared
        for timeline, stage in tested_stages(prepared, step.timeline, step.statistics):
            for component, statistic in zip(prepared.components, stage.statistics, strict=True):
                if not statistic.terms:
                    continue
                hypothesis, contrast = component.hypothesis, statistic.contrast
                if not prepared.method.free_rule or hypothesis.is_closed_form:
                    request = prepared.request(component, timeline)
                    contrast = prepared.comparisons[component.arm].estimated(
                        hypothesis, request, stage.own_fits
                    )
                error = contrast.level - self._truth(component, timeline)
                sums.observe(("bias", timeline.stage, component.label), error)

    def _record_inverted(self, step: Step, source: Observed, sums: RunningSums) -> None:
        """With several arms, the intervals of all that are kept must hold."""
        covers, above = step.ends.copy(), step.ends.copy()
        for i, component in enumerate(self.prepared.components):
            if component.arm not in step.timeline.dropped:
                found = Looks.of(step, i, source).covers(self._effect(component, step.timeline))
                covers, above = covers & found[0], above & found[1]
        sums.add("covers", covers)
        sums.add("overestimates", above)

    def _record_coverage(self, step: Step, errors: Floats, sums: RunningSums) -> None:
        """The interval covers the truth when the result is extreme on neither side of it."""
        prepared, (component,) = self.prepared, self.prepared.components
        if not (usable := step.ends & errors.all(axis=1)).any():
            return
        theta, z = self._effect(component, step.timeline), step.tests.z[usable, :, 0]
        widen = se_ratio(component.hypothesis, prepared.request(component, step.timeline))
        extreme = self.runner.boundary.ordering_probability(
            z, z - (z - theta / errors[usable]) / widen(theta)
        )
        sums.add("covers", (extreme > prepared.test.alpha) & (extreme < 1 - prepared.test.alpha))
        sums.add("overestimates", extreme < 0.5)


def _constant_log_ratio(fits: list[Fit]) -> float:
    totals = np.array([fit.dA[0, :, 0].reshape(6, -1).sum(axis=1) for fit in fits])
    ratios = ratio(totals[::2], totals[1::2])
    if np.ptp(ratios) >= 0.01 * ratios.max():
        raise DesignError(
            "the scenario's hazards are not proportional, so it has no true ratio", "coverage"
        )
    return float(np.log(ratios.mean()))
