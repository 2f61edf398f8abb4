"""The questions that the runner asks of a method once there are data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.sojourns import Sojourns
from msadapt.design.boundaries import Boundary, TwoStageBoundary
from msadapt.design.claims import Claim
from msadapt.design.groups import Group
from msadapt.design.timeline import Option, Timeline
from msadapt.errors import DesignError
from msadapt.notices import Notice
from msadapt.runner.evidence.at_horizon import HorizonComponent
from msadapt.runner.evidence.comparison import Fits
from msadapt.runner.evidence.component import Component
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.history import Evidence, History
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import Limits, Procedure, Standing
from msadapt.runner.procedures.intersections import bonferroni
from msadapt.runner.reading import Reading, StageStatistics
from msadapt.runner.recorded import RecordedLook
from msadapt.runner.sources import Expected, Source


@dataclass(frozen=True, eq=False)
class Progress:
    """The progress of a batch of trials is everything that their next decision depends on.

    Attributes
    ----------
    timeline
        The looks, up to the one that is being tested.
    history, standing
        The evidence, and the decisions, so far.
    state
        Whatever else the method carries from an interim to the next look. Most carry nothing.
    """

    timeline: Timeline
    history: History
    standing: Standing
    state: Any = None

    def take(self, trials: Ints) -> Progress:
        """Return the progress of some of the batch's trials."""
        timeline, history = self.timeline.take(trials), self.history.take(trials)
        return Progress(timeline, history, self.standing.take(trials), self.state)

    @property
    def ends(self) -> Bools:
        """Whether each trial ends with the present look, once it is decided. Shape (batch,)."""
        look = self.timeline.look
        return self.standing.stops | look.is_last | (not look.is_tested)


class RealPatients(NamedTuple):
    """These are a real trial's times of enrolment, and its sojourns up to the cut."""

    enrolled: Floats
    by_arm: Mapping[str, Sojourns]
    by_group: Mapping[Group, Sojourns]


class Inverse(ABC):
    """An inverse is one claim's test, ready to be given the z against any other null.

    In both methods z has shape (batch, looks), and holds the claim's first looks or all of them.
    """

    @abstractmethod
    def excess(self, z: Floats, variance: Floats) -> Floats:
        """Return by how much the last of the looks given passes its critical value."""

    @abstractmethod
    def extremeness(self, z: Floats, shifted: Floats) -> Floats | None:
        """Return the chance of a result as extreme as z, under the null that gives `shifted`.

        Results are in stage-wise order. The answer is None if the test has no such order.
        """

    def was_abandoned(self, z: Floats) -> Bools:
        """Say whether a binding futility bound would have ended the test before the last look."""
        return np.zeros(len(z), bool)


class Tester(ABC):
    """A tester is the half of a method that needs data: its statistics and its bounds.

    Real, simulated and planned trials all go through the same one.
    """

    def __init__(self, prepared: PreparedDesign, procedure: Procedure) -> None:
        self.prepared, self.procedure = prepared, procedure

    # From a source to statistics

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        """Return the statistics of the stage that ends at the present look."""
        window = self.prepared.method.windows(timeline)[0]
        counted: dict[Hashable, Fits] = {}
        fits, statistics = {}, {}
        for component in self.prepared.open_components(timeline):
            if component.counts not in counted:
                counted[component.counts] = component.fits(source, window, timeline.population)
            fits[component] = counted[component.counts]
            statistics[component] = self.statistic(component, timeline, fits[component], source)
        return StageStatistics(timeline, statistics, fits, self.recount(timeline, source))

    def recount(self, timeline: Timeline, source: Source) -> Callable[[], StageStatistics]:
        """Return a function that gives the statistics of the look before, and counts them once."""
        return cache(lambda: self.statistics(timeline.at_stage(timeline.stage - 1), source))

    def statistic(
        self, component: Component, timeline: Timeline, fits: Fits, source: Source
    ) -> Statistic:
        """Return one component's statistic, from the fits of the stage's window."""
        return component.statistic(timeline, fits)

    def estimated(self, stage: StageStatistics, component: HorizonComponent) -> Contrast:
        """Return a stage's own estimate of a quantity at a horizon."""
        if component.hypothesis.is_closed_form:
            return component.estimated(stage.timeline, stage.fits[component])
        return stage.statistics[component].contrast

    def z_by_claim(self, z: Mapping[Component, Floats]) -> dict[Claim, Floats]:
        """Return each claim's z. Several components share its level, by Bonferroni's test."""
        found = {}
        for claim in dict.fromkeys(component.claim for component in z):
            own = np.column_stack([z[component] for component in z if component.claim is claim])
            found[claim] = bonferroni(own, claim.hypothesis.shares.values())
        return found

    # From statistics to a decision

    def test(self, before: Progress, reading: Reading) -> Progress:
        """Test a look that has been read, and return the progress with its decisions."""
        z, stage = self.z_by_claim(reading.z), reading.stage
        evidence = {
            claim: Evidence.unshared(
                z[claim], stage.of(claim).standard_error ** 2, reading.events_of(claim)
            )
            for claim in z
        }
        before = replace(before, timeline=reading.timeline)
        return self.decide(before, evidence, self.procedure.statistics(z, stage), stage)

    def decide(
        self,
        before: Progress,
        evidence: Mapping[Claim, Evidence],
        z: Floats,
        stage: StageStatistics | None = None,
    ) -> Progress:
        """Add a look's evidence to the history, and hold each test's z against its limits.

        A look that is taken from a record has no `stage`.
        """
        now = replace(before, history=self.extended(before.history, evidence, stage))
        standing = self.standing_after(now, z)
        if not now.timeline.look.is_tested:
            standing = replace(before.standing, z=standing.z, critical=standing.critical)
        return replace(now, standing=standing)

    def standing_after(self, now: Progress, z: Floats) -> Standing:
        """Return the standing once the present look's z are held against their limits."""
        return self.procedure.decide(now.standing, z, partial(self.limits, now))

    def extended(
        self, history: History, evidence: Mapping[Claim, Evidence], stage: StageStatistics | None
    ) -> History:
        """Return the history with the evidence of one more look."""
        return history.plus(evidence)

    @abstractmethod
    def limits(self, progress: Progress, test: int) -> Limits:
        """Return one test's limits at the present look.

        The history of `progress` has this look's evidence. Its standing is still the last look's.
        """

    def state_after(
        self, progress: Progress, reading: Reading, trials: Ints, option: Option
    ) -> Any:
        """Return the state that some of the trials take into the next look, under an option."""
        return progress.state

    # What lies ahead

    @property
    @abstractmethod
    def boundary(self) -> Boundary:
        """The boundary of a trial that keeps to its schedule. It may be only nominal."""

    @property
    def plane(self) -> TwoStageBoundary | None:
        """The boundary, if it is a curve in the plane of two independent stages' z."""
        return None

    @property
    def calibrates(self) -> bool:
        """Whether each trial's data move the last stage's boundary away from the nominal one."""
        return False

    @property
    def has_independent_stages(self) -> bool:
        """Whether the stages' z are independent of each other and of all that an interim sees."""
        return False

    @abstractmethod
    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """Return what `later_power` needs to know of a scenario, for the looks still to come.

        Each array has one value for each of the procedure's tests.
        """

    @abstractmethod
    def later_power(self, now: Progress, test: int, later: Timeline, means: Floats) -> Floats:
        """Return the chance that one test rejects at any of the looks still to come.

        `later` is the whole trial under one plan, without dates. `means` has that test's values of
        `later_means` in each row.
        """

    def trend_means(self, now: Progress, later: Timeline) -> Floats:
        """Return the means for `later_power` if the hazard ratio seen so far is the true one."""
        raise DesignError("the observed effect needs method = 'cumulative'", "effect")

    # Inference once a look is decided

    def has_interval(self, progress: Progress, claim: Claim) -> Bools:
        """Say which trials have the variances that a claim's interval needs."""
        return np.all([look.variance > 0 for look in progress.history.of(claim)], axis=0)

    @abstractmethod
    def p_values(self, progress: Progress) -> list[float]:
        """Return each claim's p-value, for a batch of one trial that has ended."""

    @abstractmethod
    def inverse(
        self, progress: Progress, claim: Claim, stages: Callable[[], Sequence[StageStatistics]]
    ) -> Inverse:
        """Return a claim's test, for intervals. `stages` counts every look so far again."""

    # A real trial

    def supposing(self, timeline: Timeline, z: Floats, events: float = 0.0) -> Progress:
        """Return the progress of trials with one claim that had these z: shape (batch, looks)."""
        prepared, ones = self.prepared, np.ones(len(z))
        looks = tuple({prepared.lead: Evidence.unshared(own, ones, events * ones)} for own in z.T)
        standing = replace(self.procedure.start(len(z)), z=z[:, :, None])
        return Progress(timeline, History(looks), standing)

    def with_patients(self, progress: Progress, patients: RealPatients) -> Progress:
        """Take from a real trial's patients whatever the coming look's bounds depend on."""
        return progress

    def shown(self, progress: Progress, reading: Reading, test: int) -> dict[str, Any]:
        """Return the method's own fields of a `Stage`, which show one test against its bounds."""
        return {}

    def left_to_next_look(self, progress: Progress) -> dict[str, Any]:
        """Return the fields of an interim's `Stage` that say what it leaves to the next look."""
        return {}

    @abstractmethod
    def resumed(self, look: RecordedLook) -> Any:
        """Return the state that a recorded interim left, or refuse another method's look."""

    def rule_fingerprint(self) -> list[float]:
        """Return numbers that tell this rule from another, if the level depends on which it is."""
        return []

    def notices(self) -> Iterator[Notice]:
        """Yield the notices on the design that need its expected counts."""
        yield from ()

    def look_notices(self, progress: Progress) -> Iterator[Notice]:
        """Yield the notices on a real look whose cut upsets its bounds."""
        yield from ()
