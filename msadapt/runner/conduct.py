"""The course of a trial, stage by stage: the same steps for real, simulated and planned ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.sojourns import Window
from msadapt.design.rules import Look
from msadapt.design.timeline import Plan, Timeline
from msadapt.design.windows import enrolment_end, visible
from msadapt.errors import DesignError, suggest
from msadapt.runner.calibration import Anchor, Calibrator, refuse_counts
from msadapt.runner.decision import Progress, to_tests
from msadapt.runner.evidence import Observed
from msadapt.runner.measurement import CarryOver, Measurement, measure
from msadapt.runner.outlook import Outlook
from msadapt.runner.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Reading:
    """What deciding needs of a stage, for a batch of trials.

    Attributes
    ----------
    z : (batch, components) array
    baseline
        The control arm's own log surrogate; 0 with one arm.
    in_state
        Patients by last seen state and arm, where a rule may use them.
    """

    z: Floats
    log_surrogate: Floats | None = None
    anchor: Anchor | None = None
    carry_over: CarryOver | None = None
    in_state: Callable[[str, str], Floats] = refuse_counts
    measurement: Measurement | None = None
    baseline: Floats | None = None


@dataclass(frozen=True, eq=False)
class Branch:
    """Trials that have followed the same plans, and what they take into their next stage."""

    trials: Ints
    plans: tuple[Plan, ...]
    progress: Progress
    choice: int = 0
    anchor: Anchor | None = None
    share: Floats | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """One stage of one branch. `ends` marks the trials for which it is the last."""

    branch: Branch
    timeline: Timeline
    reading: Reading
    progress: Progress
    ends: Bools


class Conductor:
    """Takes the decisions of one design."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.outlook = Outlook(protocol)
        self.calibrates = protocol.test.method == "increments" and len(protocol.components) == 1

    @cached_property
    def calibrator(self) -> Calibrator:
        """For the increments method."""
        return Calibrator(self.outlook)

    def start(self, trials: int) -> Branch:
        """All trials, before stage 1."""
        return Branch(np.arange(trials), (), Progress.at_start(self.protocol, trials))

    def read(self, timeline: Timeline, evidence: Observed) -> Reading:
        """Measure a stage on patients."""
        stage = measure(self.protocol, timeline, evidence)
        if stage.surrogate is None:
            return Reading(stage.z, carry_over=stage.carry_over, measurement=stage)
        anchor = Anchor.of(stage) if self.calibrates else None
        in_state = self.state_counts(timeline, evidence)
        baseline = stage.surrogate.in_arm("control")
        return Reading(stage.z, stage.surrogate.value, anchor, None, in_state, stage, baseline)

    def state_counts(self, timeline: Timeline, evidence: Observed) -> Callable[[str, str], Floats]:
        """Counts of the states in which an interim last sees its patients, made on first use."""
        protocol, model = self.protocol, self.protocol.design.model
        if protocol.test.method != "delayed_entry":
            return refuse_counts

        @cache
        def by_arm() -> dict[str, Floats]:
            cuts, last = visible(protocol.test, timeline), enrolment_end(protocol.test, timeline)
            identity = np.eye(len(model.states))
            moves = identity[model.targets] - identity[model.sources]
            starts = evidence.fits(Window(cuts[-1], enrolled_until=last))
            counts = [fit.starting for fit in starts]
            for stage, cut in enumerate(cuts):
                for i, fit in enumerate(evidence.fits(Window(cut, cuts[:stage], -np.inf, last))):
                    counts[i] = counts[i] + fit.dN.sum(axis=1) @ moves
            arms = np.array([group.arm for group in protocol.groups])
            return {str(arm): np.array(counts)[arms == arm].sum(axis=0) for arm in set(arms)}

        def in_state(state: str, arm: str) -> Floats:
            if arm not in by_arm():
                raise DesignError(f"unknown arm '{arm}'; {suggest(arm, sorted(by_arm()))}")
            return by_arm()[arm][:, model.state_index(state)]

        return in_state

    def decide(self, branch: Branch, reading: Reading) -> Progress:
        """Compare a stage with its boundary."""
        critical = None
        if reading.carry_over is not None:
            assert branch.anchor is not None
            assert branch.share is not None
            calibrator = self.calibrator
            k = calibrator.constant(branch.anchor, branch.choice, branch.share, reading.carry_over)
            critical = calibrator.boundary.c2(branch.progress.z[:, 0, 0], k)[:, None]
        closed = self.protocol.test.multiplicity == "closed"
        correlation = reading.measurement.correlation if closed and reading.measurement else None
        z = to_tests(self.protocol, reading.z, correlation)
        return branch.progress.advance(self.protocol, z, critical)

    def choose(
        self, branch: Branch, reading: Reading, progress: Progress, going: Ints
    ) -> tuple[Sequence[Plan], Ints]:
        """Ask the rule for the plans of the trials that go on."""
        assert reading.log_surrogate is not None
        progress, surrogate = progress.take(going), reading.log_surrogate[going]
        allowed = reading.baseline if self.protocol.test.method != "increments" else None
        baseline = None if allowed is None else allowed[going]
        look = Look(
            len(branch.plans) + 1,
            progress.z[:, 0, 0],
            progress.z[:, -1, 0],
            np.exp(surrogate),
            cache(lambda state, arm: reading.in_state(state, arm)[going]),
            self.outlook.at(branch.plans, progress, surrogate, baseline),
        )
        return self.protocol.design._rules[len(branch.plans)]._select(look)

    def follow(self, step: Step, chosen: Ints, plan: Plan, choice: int) -> Branch:
        """The branch of the trials at positions `chosen`, which go on under one plan."""
        branch, anchor = step.branch, step.reading.anchor
        following = Branch(
            branch.trials[chosen], (*branch.plans, plan), step.progress.take(chosen), choice
        )
        if anchor is None:
            return following
        anchor = anchor.take(chosen)
        return replace(following, anchor=anchor, share=self.calibrator.share(anchor, choice))

    def run(self, trials: int, read: Callable[[Branch, Timeline], Reading]) -> Iterator[Step]:
        """Take a batch to its end. Every stop, for futility too, is obeyed."""
        branches = [self.start(trials)]
        while branches:
            branch = branches.pop()
            timeline = self.protocol.timeline(branch.plans)
            reading = read(branch, timeline)
            progress = self.decide(branch, reading)
            step = Step(branch, timeline, reading, progress, progress.stops | timeline.is_final)
            yield step
            going = np.flatnonzero(~step.ends)
            if len(going):
                plans, choices = self.choose(branch, reading, progress, going)
                for choice in np.unique(choices).tolist():
                    chosen = going[choices == choice]
                    branches.append(self.follow(step, chosen, plans[choice], choice))
