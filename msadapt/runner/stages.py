"""The loop over a trial's stages: the same steps for real, simulated and planned ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Ints
from msadapt.design.rules import Choice
from msadapt.design.timeline import Plan, Timeline
from msadapt.model.time import Time
from msadapt.runner.closed_test import TestState
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import States
from msadapt.runner.statistics import DecisionInputs, StageStatistics


@dataclass(frozen=True, eq=False)
class Branch:
    """Trials that have followed the same plans, and what they take into their next stage."""

    trials: Ints
    plans: tuple[Plan, ...]
    tests: TestState
    state: Any = None  # the method's own
    times: tuple[Time, ...] = ()  # of the cuts so far
    dropped: States = ()

    @classmethod
    def at_start(cls, prepared: PreparedDesign, trials: int) -> Branch:
        """All trials, before stage 1."""
        return cls(np.arange(trials), (), TestState.at_start(prepared, trials))


Reader = Callable[[Branch], DecisionInputs]


@dataclass(frozen=True, eq=False)
class Step:
    """One stage of one branch. `ends` marks the trials for which it is the last."""

    runner: StageRunner
    branch: Branch
    inputs: DecisionInputs
    tests: TestState
    ends: Bools

    @classmethod
    def of(cls, runner: StageRunner, branch: Branch, inputs: DecisionInputs) -> Step:
        """Test the branch's next stage."""
        prepared, timeline = runner.prepared, inputs.timeline
        original, last = prepared.parts.original, np.full(len(inputs.z), timeline.is_final)
        can_end = not timeline.is_final and prepared.method.tested(timeline)
        if can_end and original and original.events and len(prepared.arms) == 1:
            last = inputs.events_of("experimental") >= original.events
            inputs = replace(inputs, overrun=last if last.any() else None)
        tests = runner.advance(branch.tests, branch.state, inputs)
        return cls(runner, branch, inputs, tests, tests.stops | last)

    @property
    def timeline(self) -> Timeline:
        """With every date settled."""
        return self.inputs.timeline

    @property
    def statistics(self) -> StageStatistics:
        """Every stage has them but the log-rank benchmark's."""
        assert self.inputs.statistics is not None
        return self.inputs.statistics

    def follow(self, chosen: Ints, plan: Plan, choice: int, kept: Bools | None = None) -> Branch:
        """The branch of the trials at positions `chosen`, which go on with one plan and arms."""
        arms = self.runner.prepared.arms
        return Branch(
            self.branch.trials[chosen],
            (*self.branch.plans, plan),
            self.tests.take(chosen),
            self.runner.after_interim(self.branch.state, self.inputs, chosen, choice),
            tuple(time[chosen] if np.ndim(time) else time for time in self.timeline.times),
            () if kept is None else tuple(a for a, on in zip(arms, kept, strict=True) if not on),
        )


def run(
    runner: StageRunner, trials: int, read: Reader, choose: Callable[[Step, Ints], Choice]
) -> Iterator[Step]:
    """Take a batch to its end. Every stop, for futility too, is obeyed."""
    branches = [Branch.at_start(runner.prepared, trials)]
    while branches:
        branch = branches.pop()
        step = Step.of(runner, branch, read(branch))
        yield step
        if len(going := np.flatnonzero(~step.ends)):
            plans, positions, kept = choose(step, going)
            codes = (
                positions
                if kept is None
                else positions + len(plans) * (kept @ 2 ** np.arange(kept.shape[1]))
            )
            for code, first in zip(*np.unique(codes, return_index=True), strict=True):
                choice, arms = int(positions[first]), None if kept is None else kept[first]
                branches.append(step.follow(going[codes == code], plans[choice], choice, arms))
