"""Simulated trials sent through the runner, a batch at a time."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.design.timeline import Plan, Timeline
from msadapt.errors import DesignError, keyed
from msadapt.estimation.functional import exact_value
from msadapt.runner.characteristics import RunningSums
from msadapt.runner.diagnostics.nulls import true_nulls
from msadapt.runner.diagnostics.risk_sets import MATERIAL, can_matter, losses, shift
from msadapt.runner.methods import runner_for
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.stages import Branch, Step, observe, run
from msadapt.runner.statistics import DecisionInputs
from msadapt.runner.trial import estimates
from msadapt.runner.trial.inference import why_no_interval
from msadapt.runner.variance import se_ratio
from msadapt.simulation.logrank import LogRank
from msadapt.simulation.patients import PatientSimulator

Sums = tuple[RunningSums, RunningSums]


class Experiment:
    """All that a worker needs. `run` gives the design's sums and the log-rank test's."""

    def __init__(
        self, prepared: PreparedDesign, scenario: str, seed: int, log_rank: bool, coverage: bool
    ) -> None:
        self.prepared, self.scenario, self.seed = prepared, scenario, seed
        self.log_rank, self.coverage = log_rank, coverage
        self.runner = runner_for(prepared)
        self.simulator = PatientSimulator(prepared, scenario)
        self._markov = prepared.design.scenarios[scenario].clock == "markov"
        self.nulls = true_nulls(prepared, scenario)
        self._losses: dict[tuple[Plan, ...], dict[int, Floats]] = {}
        self._truths: dict[tuple[str, tuple[Plan, ...]], float] = {}
        hypothesis = prepared.hypotheses[0]
        plain = len(prepared.components) == 1 and not hypothesis.options.margin
        if log_rank and (hypothesis.reference or not plain or not hypothesis.model.absorbing):
            raise DesignError(
                "needs two arms, an absorbing state and one hypothesis without a margin", "log_rank"
            )
        if log_rank:
            # It uses all follow-up, so hazard ratios must be possible for that long.
            with keyed(f"scenarios.{scenario}"):
                stated = prepared.design.scenarios[scenario]
                for each in (stated, *stated.strata.values()):
                    each.processes(hypothesis.model, until=prepared.longest_follow_up)
        if coverage:
            self._require_interval()

    def _require_interval(self) -> None:
        if not self._markov:
            raise DesignError("a semi-Markov scenario has no exact true value", "coverage")
        prepared = self.prepared
        stages = prepared.timelines
        estimated = [(stage.cut.horizon, estimates.weights(prepared, stage)) for stage in stages]
        if reason := why_no_interval(prepared, estimated):
            raise DesignError(reason, "coverage")

    def run(self, first: int, stop: int) -> Sums:
        """Trials `first` to `stop`; `first` must begin a batch."""
        # Once glibc has freed a block this large it reuses memory between batches, where it would
        # hand it back and fault it in again. That saves a quarter of the time.
        np.empty(31 << 20, np.uint8)
        both, size = (RunningSums(), RunningSums()), self.simulator.batch
        for start in range(first, stop, size):
            self._run_batch(start // size, min(size, stop - start), *both)
        return both

    def _run_batch(
        self, batch: int, trials: int, sums: RunningSums, benchmark: RunningSums
    ) -> None:
        sojourns = self.simulator.draw(self.seed, batch, trials)

        def read(branch: Branch, timeline: Timeline) -> DecisionInputs:
            return observe(self.runner, timeline, sojourns.take(branch.trials))

        evaluable, moved = np.ones(trials, bool), np.zeros(trials, bool)
        errors = np.zeros((trials, self.prepared.stages))
        for step in run(self.runner, trials, read):
            statistics = step.statistics.statistics
            sums.record(self.prepared, step, self.nulls)
            moved[step.branch.trials] |= self._gap_matters(step)
            evaluable[step.branch.trials] &= np.all([s.evaluable for s in statistics], axis=0)
            errors[step.branch.trials, step.timeline.stage - 1] = statistics[0].standard_error
            if self._markov:
                self._record_bias(step, sums)
            if self.coverage:
                self._record_coverage(step, errors, sums)
        sums.add("not evaluable", ~evaluable)
        sums.add("gaps", moved)
        if self.log_rank:
            for step in run(self.runner, trials, LogRank(self.runner, sojourns).read):
                benchmark.record(self.prepared, step)

    def _gap_matters(self, step: Step) -> Bools:
        prepared, timeline, matters = self.prepared, step.timeline, np.zeros(len(step.ends), bool)
        horizon = timeline.cut.horizon
        if timeline.plans not in self._losses:
            expected = replace(prepared.expected(self.scenario), cells=400)
            typical = self.runner.statistics(timeline, expected).statistics
            found = (losses(prepared, c, timeline, expected.processes) for c in prepared.components)
            self._losses[timeline.plans] = {
                i: lost
                for i, lost in enumerate(found)
                if can_matter(prepared, typical[i], lost, horizon)
            }
        for i, lost in self._losses[timeline.plans].items():
            matters |= (
                np.abs(shift(prepared, step.statistics.statistics[i], lost, horizon)) > MATERIAL
            )
        return matters

    def _truth(self, component: Component, timeline: Timeline) -> float:
        """Experimental minus control, or the single arm's own value."""
        key = component.label, timeline.plans
        if key not in self._truths:
            prepared, request = self.prepared, self.prepared.request(component, timeline)
            functional = component.hypothesis.functional(request)
            expected = prepared.expected(self.scenario)
            if functional is None or component.hypothesis.is_joint:
                fits = expected.fits(prepared.method.pooled(timeline))
                truth = prepared.contrast(component, timeline, fits).level[0]
            else:
                model, curves = prepared.design.model, expected.processes
                truth = sum(
                    coefficient * exact_value(functional, curves[group], model, request.horizon)
                    for group, _, coefficient in prepared.comparison.members()
                )
            self._truths[key] = truth
        return self._truths[key]

    def _record_bias(self, step: Step, sums: RunningSums) -> None:
        prepared, timeline, stage = self.prepared, step.timeline, step.statistics
        for component, statistic in zip(prepared.components, stage.statistics, strict=True):
            hypothesis, contrast = component.hypothesis, statistic.terms[0].contrast
            if not prepared.method.separate_stages or hypothesis.is_closed_form:
                request = prepared.request(component, timeline)
                contrast = prepared.comparison.estimated(hypothesis, request, stage.own_fits)
            error = contrast.level - self._truth(component, timeline)
            sums.observe(("bias", timeline.stage, component.label), error)

    def _record_coverage(self, step: Step, errors: Floats, sums: RunningSums) -> None:
        """The interval covers the truth when the result is extreme on neither side of it."""
        prepared, (component,) = self.prepared, self.prepared.components
        hypothesis, timeline = component.hypothesis, step.timeline
        errors = errors[step.branch.trials, : timeline.stage]
        usable = step.ends & errors.all(axis=1)
        if not usable.any():
            return
        request = prepared.request(component, timeline)
        difference = self._truth(component, timeline) - hypothesis.reference_value(request)
        theta = hypothesis.sign * difference + hypothesis.margin
        z = step.tests.z[usable, :, 0]
        at_truth = (z - theta / errors[usable]) / se_ratio(hypothesis, request)(theta)
        extreme = self.runner.boundary.ordering_probability(z, z - at_truth)
        sums.add("covers", (extreme > prepared.test.alpha) & (extreme < 1 - prepared.test.alpha))
        sums.add("overestimates", extreme < 0.5)
