"""The loop over a trial's stages: the same steps for real, simulated and planned ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.sojourns import Sojourns, Window
from msadapt.design.rules import Look, select
from msadapt.design.timeline import Plan, Timeline
from msadapt.errors import DesignError, suggest
from msadapt.model.indices import incidence
from msadapt.runner.closed_test import TestState
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.statistics import DecisionInputs, StageStatistics, refuse_counts


@dataclass(frozen=True, eq=False)
class Branch:
    """Trials that have followed the same plans, and what they take into their next stage."""

    trials: Ints
    plans: tuple[Plan, ...]
    tests: TestState
    state: Any = None  # the method's own
    times: tuple[float, ...] = ()  # of the cuts that are known

    @classmethod
    def at_start(cls, prepared: PreparedDesign, trials: int) -> Branch:
        """All trials, before stage 1."""
        return cls(np.arange(trials), (), TestState.at_start(prepared, trials))


Reader = Callable[[Branch, Timeline], DecisionInputs]


@dataclass(frozen=True, eq=False)
class Step:
    """One stage of one branch. `ends` marks the trials for which it is the last."""

    runner: StageRunner
    branch: Branch
    timeline: Timeline
    inputs: DecisionInputs
    tests: TestState
    ends: Bools

    @classmethod
    def of(cls, runner: StageRunner, branch: Branch, read: Reader) -> Step:
        """Analyse the branch's next stage."""
        timeline = runner.prepared.timeline(branch.plans, branch.times)
        inputs = read(branch, timeline)
        tests = runner.advance(branch.tests, branch.state, inputs)
        return cls(runner, branch, timeline, inputs, tests, tests.stops | timeline.is_final)

    @property
    def statistics(self) -> StageStatistics:
        """Every stage has them but the log-rank benchmark's."""
        assert self.inputs.statistics is not None
        return self.inputs.statistics

    def choose(
        self, going: Ints, power: PowerCalculator | None = None
    ) -> tuple[Sequence[Plan], Ints]:
        """Ask the rule for the plans of the trials that go on."""
        inputs, prepared, plans = self.inputs, self.runner.prepared, self.branch.plans
        assert inputs.log_surrogate is not None
        tests, surrogate = self.tests.take(going), inputs.log_surrogate[going]
        allowed = None if prepared.method.calibrated else inputs.control_surrogate
        control = None if allowed is None else allowed[going]
        look = Look(
            len(plans) + 1,
            tests.z[:, 0, 0],
            tests.z[:, -1, 0],
            np.exp(surrogate),
            cache(lambda state, arm: inputs.in_state(state, arm)[going]),
            (power or self.runner.power).at(plans, tests, surrogate, control),
        )
        return select(prepared.rules[len(plans)], look)

    def follow(self, chosen: Ints, plan: Plan, choice: int) -> Branch:
        """The branch of the trials at positions `chosen`, which go on under one plan."""
        trials, plans = self.branch.trials[chosen], (*self.branch.plans, plan)
        state = self.runner.after_interim(self.inputs, chosen, choice)
        return Branch(trials, plans, self.tests.take(chosen), state, self.timeline.times)


def run(runner: StageRunner, trials: int, read: Reader) -> Iterator[Step]:
    """Take a batch to its end. Every stop, for futility too, is obeyed."""
    branches = [Branch.at_start(runner.prepared, trials)]
    while branches:
        step = Step.of(runner, branches.pop(), read)
        yield step
        if len(going := np.flatnonzero(~step.ends)):
            plans, choices = step.choose(going)
            for choice in np.unique(choices).tolist():
                branches.append(step.follow(going[choices == choice], plans[choice], choice))


def observe(runner: StageRunner, timeline: Timeline, sojourns: Sojourns) -> DecisionInputs:
    """A stage of real or simulated patients."""
    source = runner.prepared.observed(sojourns)
    stage = runner.statistics(timeline, source)
    if stage.surrogate is None:
        return DecisionInputs(stage.z, stage)
    control = stage.control_surrogate.value if stage.control_surrogate else None
    in_state = state_counts(runner.prepared, timeline, source)
    return DecisionInputs(stage.z, stage, stage.surrogate.value, control, in_state)


def state_counts(
    prepared: PreparedDesign, timeline: Timeline, source: Observed
) -> Callable[[str, str], Floats]:
    """Counts of the states in which an interim last sees its patients, made on first use."""
    method, model = prepared.method, prepared.design.model
    if not method.separate_stages:
        return refuse_counts

    @cache
    def by_arm() -> dict[str, Floats]:
        cuts, last = method.visible(timeline), method.enrolment_end(timeline)
        counts = [fit.starting for fit in source.fits(Window(cuts[-1], enrolled_until=last))]
        for stage, cut in enumerate(cuts):
            for i, fit in enumerate(source.fits(Window(cut, cuts[:stage], -np.inf, last))):
                counts[i] = counts[i] + fit.dN.sum(axis=1) @ incidence(model)
        arms = np.array([group.arm for group in prepared.groups])
        return {str(arm): np.array(counts)[arms == arm].sum(axis=0) for arm in set(arms)}

    def in_state(state: str, arm: str) -> Floats:
        if arm not in by_arm():
            raise DesignError(f"unknown arm '{arm}'; {suggest(arm, sorted(by_arm()))}")
        return by_arm()[arm][:, model.state_index(state)]

    return in_state
