"""Simulated trials sent through the runner, a batch at a time."""

from __future__ import annotations

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.consistency import timelines
from msadapt.design.timeline import Plan, Timeline
from msadapt.design.windows import pooled
from msadapt.errors import DesignError, keyed
from msadapt.estimation.functional import exact_value
from msadapt.runner import summaries
from msadapt.runner.conduct import Branch, Conductor, Reading, Step
from msadapt.runner.contrast import Contrast
from msadapt.runner.evidence import Observed
from msadapt.runner.inference import why_no_interval
from msadapt.runner.protocol import Component, Protocol
from msadapt.runner.standardising import widening
from msadapt.runner.tally import Tally
from msadapt.simulation.drawing import Population
from msadapt.simulation.logrank import LogRank

Tallies = tuple[Tally, Tally]


class Experiment:
    """All that a worker needs. `run` gives the design's tally and the log-rank test's."""

    def __init__(
        self, protocol: Protocol, scenario: str, seed: int, log_rank: bool, coverage: bool
    ) -> None:
        self.protocol, self.scenario, self.seed = protocol, scenario, seed
        self.log_rank, self.coverage = log_rank, coverage
        self.conductor = Conductor(protocol)
        self.population = Population(protocol, scenario)
        self._markov = protocol.design.scenarios[scenario].clock == "markov"
        self._truths: dict[tuple[str, tuple[Plan, ...]], float] = {}
        hypothesis = protocol.hypotheses[0]
        plain = len(protocol.components) == 1 and not hypothesis.options.margin
        if log_rank and (hypothesis.reference or not plain or not hypothesis.model.absorbing):
            raise DesignError(
                "needs two arms, an absorbing state and one hypothesis without a margin", "log_rank"
            )
        if log_rank:
            # It uses all follow-up, so hazard ratios must be possible for that long.
            with keyed(f"scenarios.{scenario}"):
                stated = protocol.design.scenarios[scenario]
                for each in (stated, *stated.strata.values()):
                    each.processes(hypothesis.model, until=protocol.longest_follow_up)
        if coverage:
            self._require_interval()

    def _require_interval(self) -> None:
        if not self._markov:
            raise DesignError("a semi-Markov scenario has no exact true value", "coverage")
        protocol = self.protocol
        stages = [timeline for _, timeline in timelines(protocol.design, protocol.calendar)]
        estimated = [(stage.cut.horizon, summaries.weights(protocol, stage)) for stage in stages]
        if reason := why_no_interval(protocol, estimated):
            raise DesignError(reason, "coverage")

    def run(self, first: int, stop: int) -> Tallies:
        """Trials `first` to `stop`; `first` must begin a batch."""
        # Once glibc has freed a block this large it reuses memory between batches, where it would
        # hand it back and fault it in again. That saves a quarter of the time.
        np.empty(31 << 20, np.uint8)
        tallies, size = (Tally(), Tally()), self.population.batch
        for start in range(first, stop, size):
            self._run_batch(start // size, min(size, stop - start), *tallies)
        return tallies

    def _run_batch(self, batch: int, trials: int, tally: Tally, benchmark: Tally) -> None:
        sojourns = self.population.draw(self.seed, batch, trials)

        def read(branch: Branch, timeline: Timeline) -> Reading:
            return self.conductor.read(timeline, Observed(sojourns.take(branch.trials)))

        evaluable = np.ones(trials, bool)
        errors = np.zeros((trials, self.protocol.stages))
        for step in self.conductor.run(trials, read):
            assert step.reading.measurement is not None
            statistics = step.reading.measurement.statistics
            tally.record(self.protocol, step)
            evaluable[step.branch.trials] &= np.all([s.evaluable for s in statistics], axis=0)
            errors[step.branch.trials, step.timeline.stage - 1] = statistics[0].standard_error
            if self._markov:
                self._record_bias(step, tally)
            if self.coverage:
                self._record_coverage(step, errors, tally)
        tally.add("not evaluable", ~evaluable)
        if self.log_rank:
            for step in self.conductor.run(trials, LogRank(self.conductor, sojourns).read):
                benchmark.record(self.protocol, step)

    def _truth(self, component: Component, timeline: Timeline) -> float:
        """Experimental minus control, or the single arm's own value."""
        key = component.label, timeline.plans
        if key not in self._truths:
            protocol, request = self.protocol, self.protocol.request(component, timeline)
            functional = component.hypothesis.functional(request)
            expected = protocol.expected(self.scenario)
            if functional is None:
                fits = expected.fits(pooled(protocol.test, timeline))
                truth = Contrast.of(component.hypothesis, request, protocol.groups, fits).level[0]
            else:
                truth = sum(
                    group.coefficient
                    * exact_value(functional, p._weighted, p.model, request.horizon)
                    for group, p in zip(expected.groups, expected.processes, strict=True)
                )
            self._truths[key] = truth
        return self._truths[key]

    def _record_bias(self, step: Step, tally: Tally) -> None:
        protocol, timeline, stage = self.protocol, step.timeline, step.reading.measurement
        assert stage is not None
        for component, statistic in zip(protocol.components, stage.statistics, strict=True):
            hypothesis, contrast = component.hypothesis, statistic.terms[0].contrast
            if protocol.test.method != "delayed_entry" or hypothesis.is_closed_form:
                request = protocol.request(component, timeline)
                contrast = Contrast.estimated(hypothesis, request, protocol.groups, stage.own_fits)
            error = contrast.level - self._truth(component, timeline)
            tally.observe(("bias", timeline.stage, component.label), error)

    def _record_coverage(self, step: Step, errors: Floats, tally: Tally) -> None:
        """The interval covers the truth when the result is extreme on neither side of it."""
        protocol, (component,) = self.protocol, self.protocol.components
        hypothesis, timeline = component.hypothesis, step.timeline
        errors = errors[step.branch.trials, : timeline.stage]
        usable = step.ends & errors.all(axis=1)
        if not usable.any():
            return
        request = protocol.request(component, timeline)
        difference = self._truth(component, timeline) - hypothesis.reference_value(request)
        theta = hypothesis.sign * difference + hypothesis.options.margin
        z = step.progress.z[usable, :, 0]
        at_truth = (z - theta / errors[usable]) / widening(hypothesis, request)(theta)
        extreme = protocol.boundary.ordering_probability(z, z - at_truth)
        tally.add("covers", (extreme > protocol.test.alpha) & (extreme < 1 - protocol.test.alpha))
        tally.add("overestimates", extreme < 0.5)
