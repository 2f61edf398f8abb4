"""Simulated trials sent through the runner, a batch at a time."""

from collections.abc import Iterator

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.design.rules import Choice
from msadapt.design.timeline import Plan, Timeline, analysis_after
from msadapt.errors import DesignError, keyed
from msadapt.model.scenario import why_not_markov
from msadapt.runner.adaptation import by_rule
from msadapt.runner.characteristics import RunningSums
from msadapt.runner.diagnostics.nulls import true_nulls
from msadapt.runner.diagnostics.warnings import tested_stages
from msadapt.runner.methods import runner_for
from msadapt.runner.observation import observe
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.stages import Branch, Step, run
from msadapt.runner.statistics import DecisionInputs
from msadapt.runner.timing import events_by_arm, schedule
from msadapt.simulation.accuracy import Accuracy
from msadapt.simulation.logrank import LogRank
from msadapt.simulation.patients import PatientSimulator
from msadapt.simulation.worst_rule import WorstRule

Sums = tuple[RunningSums, RunningSums]


class Experiment:
    """All that a worker needs. `run` gives the design's sums and the log-rank test's."""

    def __init__(
        self,
        prepared: PreparedDesign,
        scenario: str,
        seed: int,
        log_rank: bool = False,
        coverage: bool = False,
        worst_rule: bool = False,
    ) -> None:
        self.prepared, self.scenario, self.seed, self.log_rank = prepared, scenario, seed, log_rank
        self.runner = runner_for(prepared)
        self.simulator = PatientSimulator(prepared, scenario)
        self.nulls = true_nulls(prepared, scenario)
        self.accuracy = Accuracy(self.runner, scenario, coverage)
        self.worst = WorstRule(self.runner, scenario, self.nulls) if worst_rule else None
        self._expected_events: dict[tuple[Plan, ...], dict[str, Floats]] = {}
        if log_rank:
            self._require_benchmark()

    def _require_benchmark(self) -> None:
        prepared, hypothesis = self.prepared, self.prepared.hypotheses[0]
        plain = len(prepared.components) == 1 and not hypothesis.options.margin
        if hypothesis.reference or not plain or not hypothesis.model.absorbing:
            raise DesignError(
                "needs two arms, an absorbing state and one hypothesis without a margin", "log_rank"
            )
        if prepared.method.pools or self.worst:
            raise DesignError(
                "is a benchmark for the stages of the other methods, under their own rule; here, "
                "simulate the design with the hypothesis log_rank",
                "log_rank",
            )
        # It uses all follow-up, so hazard ratios must be possible for that long.
        with keyed(f"scenarios.{self.scenario}"):
            stated = prepared.design.scenarios[self.scenario]
            for each in (stated, *stated.strata.values()):
                each.processes(hypothesis.model, until=prepared.longest_follow_up)

    def run(self, first: int, stop: int) -> Sums:
        """Trials `first` to `stop`; `first` must begin a batch."""
        # Once glibc has freed a block this large it reuses memory between batches, where it would
        # hand it back and fault it in again. That saves a quarter of the time.
        np.empty(31 << 20, np.uint8)
        both, size = (RunningSums(), RunningSums()), self.simulator.batch
        for start in range(first, stop, size):
            self._run_batch(start // size, min(size, stop - start), *both)
        return both

    def round_of(self, trials: int) -> int:
        """At least so many trials, in whole batches."""
        return self.simulator.batch * -(-trials // self.simulator.batch)

    def draw(self, batch: int, trials: int) -> Observed:
        """The first trials of a batch."""
        source = self.prepared.observed(self.simulator.draw(self.seed, batch, trials))
        if self.prepared.is_score:
            source.rows(self.prepared.event)  # once, for all branches
        for patients in {plan.patients for plan in self.prepared.parts.plans if plan.patients}:
            source.patient_date(patients)
        return source

    def _events(self, timeline: Timeline) -> dict[str, Floats] | None:
        """Where events decide nothing, their expected number will do, and saves counting them."""
        prepared, stated = self.prepared, self.prepared.design.scenarios[self.scenario]
        if (
            prepared.parts.is_counted
            or prepared.method.pools
            or len(prepared.arms) > 1
            or why_not_markov(stated)
        ):
            return None
        if timeline.plans not in self._expected_events:
            self._expected_events[timeline.plans] = events_by_arm(
                prepared, timeline, prepared.expected(self.scenario)
            )
        return self._expected_events[timeline.plans]

    def steps(self, source: Observed, benchmark: bool = False) -> Iterator[Step]:
        """Every stage of a batch's trials. A choice of arms changes their later enrolment."""

        def read(branch: Branch) -> DecisionInputs:
            own = source.take(branch.trials)
            if branch.dropped:
                self.simulator.after_selection(own, branch.times[0], branch.dropped)
            timeline = schedule(self.prepared, branch.plans, own, branch.times, branch.dropped)
            return observe(self.runner, timeline, own, self._events(timeline))

        def choose(step: Step, going: Ints) -> Choice:
            if self.worst:
                return self.worst.choose(step, going, source.take(step.branch.trials))
            return by_rule(step, going)

        reader = LogRank(self.prepared, source, read).read if benchmark else read
        return run(self.runner, len(source.sojourns.bounds), reader, choose)

    def _run_batch(
        self, batch: int, trials: int, sums: RunningSums, benchmark: RunningSums
    ) -> None:
        prepared, source = self.prepared, self.draw(batch, trials)
        flags = {key: np.zeros(trials, bool) for key in ("not evaluable", "gaps", "short")}
        errors = np.zeros((trials, prepared.stages))
        for step in self.steps(source):
            own, stages = (
                step.branch.trials,
                tested_stages(prepared, step.timeline, step.statistics),
            )
            sums.record(prepared, step, self.nulls)
            for statistic in (each for _, stage in stages for each in stage.statistics):
                flags["not evaluable"][own] |= ~statistic.evaluable
            flags["gaps"][own] |= self.accuracy.gap_matters(step)
            stated = analysis_after(prepared.interims, step.branch.plans)
            if stated.events and stated.at is None:
                counts = (
                    n for arm, n in step.inputs.events.items() if arm not in step.branch.dropped
                )
                flags["short"][own] |= sum(counts) < stated.events
            errors[own, step.timeline.stage - 1] = step.statistics.statistics[0].standard_error
            self.accuracy.record(step, source.take(own), errors[own, : step.timeline.stage], sums)
        for key, flagged in flags.items():
            sums.add(key, flagged)
        for step in self.steps(source, benchmark=True) if self.log_rank else ():
            benchmark.record(prepared, step)
