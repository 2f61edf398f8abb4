"""What is read from the data at one look: the statistics, the events and the rule's figures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.runner.evidence.comparison import Fits
from msadapt.runner.evidence.component import Component
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.timing import Events


class CarryOver(NamedTuple):
    """The carry-over is the part of z2's error that cohort 1 had already shown at the interim.

    Given the standardised errors z of stage 1 and m of the log surrogate, it has mean
    `on_z`·z + `on_surrogate`·m, and variance `residual`. Only the increments method has one.
    """

    on_z: Floats
    on_surrogate: Floats
    residual: Floats


class Cohorts(NamedTuple):
    """These are the two parts of stage 2 under the increments method.

    Attributes
    ----------
    fits
        Those of cohort 1 and of cohort 2.
    statistics
        For each component, that of cohort 1's increment and that of cohort 2.
    carry_over
        None where there are several components, which have none.
    """

    fits: tuple[Fits, Fits]
    statistics: Mapping[Component, tuple[Statistic, Statistic]]
    carry_over: CarryOver | None


@dataclass(frozen=True, eq=False)
class StageStatistics:
    """These are the statistics of one stage, for a batch of trials.

    Attributes
    ----------
    statistics, fits
        For each component that the look tests: its statistic, and the counts behind its estimate.
    previous
        Counts the look before again, from the same source.
    settled
        The statistics of stage 1, if the method settles them only at this look.
    cohorts
        The parts of stage 2, under the increments method.
    """

    timeline: Timeline
    statistics: Mapping[Component, Statistic]
    fits: Mapping[Component, Fits]
    previous: Callable[[], StageStatistics]
    settled: StageStatistics | None = None
    cohorts: Cohorts | None = None
    _surrogates: dict[Claim, Contrast | None] = field(default_factory=dict)

    @property
    def z(self) -> dict[Component, Floats]:
        """Each component's z."""
        return {component: statistic.z for component, statistic in self.statistics.items()}

    def first_component(self, claim: Claim) -> Component:
        """Return a claim's component, or the first of several."""
        return next(component for component in self.statistics if component.claim is claim)

    def of(self, claim: Claim) -> Statistic:
        """Return the statistic of a claim's `first_component`."""
        return self.statistics[self.first_component(claim)]

    def log_surrogate(self, claim: Claim) -> Contrast | None:
        """Return a claim's log surrogate, if it comes from the fits that are tested."""
        if not any(component.claim is claim for component in self.statistics):
            return None
        if claim not in self._surrogates:
            component = self.first_component(claim)
            horizon = self.timeline.cut.horizon
            self._surrogates[claim] = component.log_surrogate(self.fits[component], horizon)
        return self._surrogates[claim]

    def control_surrogate(self, claim: Claim) -> Contrast | None:
        """Return the control arm's own part of that log surrogate, if it has one."""
        whole = self.log_surrogate(claim)
        control = whole and whole.arm("control")
        return control if control and control.parts else None

    # A closed test needs these two, to know how its claims depend on each other.

    def correlation(self) -> Floats | None:
        """Return the correlation of the statistics, if there are just two and it is known."""
        if len(self.statistics) != 2:
            return None
        first, second = self.statistics.values()
        return first.correlation(second)

    def control_shares(self, claims: list[Claim]) -> Floats | None:
        """Return the control's share of each claim's variance, if each has one statistic.

        The shape is (batch, claims).
        """
        if any(len(claim.hypothesis.shares) > 1 for claim in claims):
            return None
        return np.column_stack([self.of(claim).control_share() for claim in claims])


class Figures(ABC):
    """The figures are what a rule may go by at an interim, beside z. Each has shape (batch,)."""

    @abstractmethod
    def log_surrogate(self, claim: Claim) -> Floats:
        """Return the logarithm of what the claim's hypothesis shows of PFS."""

    @abstractmethod
    def control_surrogate(self, claim: Claim) -> Floats | None:
        """Return the control arm's own part of the log surrogate, if it has one."""

    @abstractmethod
    def pfs_z(self, claim: Claim) -> Floats:
        """Return the log-rank z of PFS among the claim's patients, which is large under benefit."""

    @abstractmethod
    def pfs_hr(self, claim: Claim) -> Floats:
        """Return Cox's hazard ratio of PFS among the claim's patients."""

    @abstractmethod
    def in_state(self, state: str, arm: str) -> Floats:
        """Return how many of an arm's patients were last seen in a state."""


@dataclass(frozen=True, eq=False)
class Reading:
    """A reading is all that the runner takes from the data at one look, for a batch of trials.

    Attributes
    ----------
    timeline
        With every date settled.
    stage
        The statistics of each trial or, in planning, those of the one trial that is expected.
    z
        Each component's z in each trial. In planning these are points around the expected z.
    settled_z
        The same for stage 1, if the method settles it only at this look.
    is_own_statistic
        False if z comes from another test than the design's, which is run as a benchmark.
    """

    timeline: Timeline
    stage: StageStatistics
    z: Mapping[Component, Floats]
    events: Events
    figures: Figures
    settled_z: Mapping[Component, Floats] | None = None
    is_own_statistic: bool = True

    @property
    def trials(self) -> int:
        """The size of the batch."""
        return len(next(iter(self.z.values())))

    def events_of(self, claim: Claim) -> Floats:
        """Return the events of a claim's endpoint among its patients. Shape (batch,)."""
        count = self.events.among(claim.hypothesis.event, claim.population)
        return np.broadcast_to(count, self.trials)
