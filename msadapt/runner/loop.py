"""The loop over a trial's looks. Real, simulated and planned trials all take these steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Bools, Ints
from msadapt.design.groups import EVERYONE
from msadapt.design.schedule import Interim, final_analysis
from msadapt.design.timeline import Option, Timeline
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.evidence.history import History
from msadapt.runner.methods import make_tester
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import Standing
from msadapt.runner.reading import Reading
from msadapt.runner.tester import Progress, Tester
from msadapt.runner.timing import Events


@dataclass(frozen=True, eq=False)
class Branch:
    """A branch is some trials of a batch that have followed the same options to their next look.

    Attributes
    ----------
    trials
        Their positions in the batch.
    progress
        Where they stand. Its timeline ends with the coming look, which is not yet dated.
    """

    trials: Ints
    progress: Progress

    @property
    def timeline(self) -> Timeline:
        """The looks so far, and the coming one."""
        return self.progress.timeline

    def take(self, rows: Ints) -> Branch:
        """Return the branch of some of its trials, given by their positions within it."""
        return Branch(self.trials[rows], self.progress.take(rows))


@dataclass(frozen=True, eq=False)
class Step:
    """A step is one look of one branch: what was read there, and what was decided."""

    trials: Ints
    reading: Reading
    progress: Progress

    @property
    def timeline(self) -> Timeline:
        """The looks up to this one, with every date settled."""
        return self.progress.timeline

    @property
    def standing(self) -> Standing:
        """The decisions after this look."""
        return self.progress.standing

    @property
    def ends(self) -> Bools:
        """Whether this look is each trial's last. Shape (trials,)."""
        return self.progress.ends


# A client supplies these two. The first dates a branch's coming look and reads the data there.
Reader = Callable[[Branch], Reading]
# The second is given the rows of a step that go on, and sorts them by their option.
Chooser = Callable[[Step, Ints], Iterable[tuple[Option, Ints]]]


class Runner:
    """A runner takes the trials of one design from look to look.

    Attributes
    ----------
    tester
        The design's method, and with it the procedure that decides on the claims.
    power
        Conditional power for a trial that keeps to its schedule.
    """

    def __init__(self, prepared: PreparedDesign, tester: Tester | None = None) -> None:
        self.prepared, self.tester = prepared, tester or make_tester(prepared)
        self.power = PowerCalculator(self.tester)

    def start(self, trials: int) -> Branch:
        """Return the branch of a whole batch, before its first look."""
        standing = self.tester.procedure.start(trials)
        return Branch(np.arange(trials), Progress(self.prepared.first_look(), History(), standing))

    def step(self, branch: Branch, reading: Reading) -> Step:
        """Test a branch's coming look."""
        return Step(branch.trials, reading, self.tester.test(branch.progress, reading))

    def follow(self, step: Step, rows: Ints, option: Option) -> Branch:
        """Return the branch of the step's trials at `rows`, which go on under one option."""
        state = self.tester.state_after(step.progress, step.reading, rows, option)
        going = Branch(step.trials, step.progress).take(rows)
        timeline = self.prepared.next_look(going.timeline, option)
        return Branch(going.trials, replace(going.progress, timeline=timeline, state=state))

    def run(self, trials: int, read: Reader, choose: Chooser) -> Iterator[Step]:
        """Take a batch to its end, and yield every step. Each stop is obeyed, for futility too."""
        branches = [self.start(trials)]
        while branches:
            branch = branches.pop()
            reading = read(branch)
            # All trials of a step have the same kind of look, so those that differ go apart.
            numbers, ends = self._reached(reading.timeline, reading.events, reading.trials)
            if np.ptp(kinds := 2 * numbers + ends):
                branches += [branch.take(np.flatnonzero(kinds == k)) for k in np.unique(kinds)]
                continue
            if (
                timeline := self.as_reached(reading.timeline, reading.events)
            ) is not reading.timeline:
                # The look that it has become may test other claims.
                branch = replace(branch, progress=replace(branch.progress, timeline=timeline))
                reading = read(branch)
            step = self.step(branch, reading)
            yield step
            if len(going := np.flatnonzero(~step.ends)):
                branches += [
                    self.follow(step, rows, option) for option, rows in choose(step, going)
                ]

    def as_reached(self, timeline: Timeline, events: Events) -> Timeline:
        """Return a dated look as the one that it stands for, in trials that agree on that."""
        (number, *_), (ends, *_) = self._reached(
            timeline, events, np.size(events.among(self.prepared.event))
        )
        if not ends and number == timeline.look.number:
            return timeline
        if number > timeline.look.number:
            timeline = self.prepared.skipping_to(timeline, int(number)).with_cut(timeline.cut)
        return timeline.with_look(replace(timeline.look, is_last=bool(ends), keeps_cut=True))

    def _reached(self, timeline: Timeline, events: Events, trials: int) -> tuple[Ints, Bools]:
        """Say which planned look each trial's present one stands as, and whether it is the last.

        A look that is late, or whose events are tied, replaces any that it has passed. One that has
        passed the original plan's final analysis ends the trial.
        """
        prepared, look = self.prepared, timeline.look
        numbers, ends = np.full(trials, look.number), np.zeros(trials, bool)
        if look.is_final or not look.is_tested or prepared.candidates:
            return numbers, ends
        is_flexible = prepared.begun_in > 2 and not prepared.method.why_looks_are_fixed(prepared)

        def has_passed(proposed: Interim) -> Bools:
            date = prepared.calendar.cut(proposed.at).at if is_flexible else np.inf
            has_events = events.reach(prepared.targets(proposed, EVERYONE))
            return np.broadcast_to(has_events | (look.cut.at >= date), trials)

        for number in range(look.number + 1, prepared.stages) if is_flexible else ():
            numbers[has_passed(prepared.interims[number - 1])] = number
        # Claims with fixed weights have no level to spend before their stages are complete.
        can_end = (
            prepared.method.pools_looks() if prepared.graph else prepared.method.tested(timeline)
        )
        if prepared.original and can_end:
            ends = has_passed(final_analysis(prepared.original))
        return numbers, ends
