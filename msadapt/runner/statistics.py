"""A stage's statistics, and what its decision is taken from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.runner.contrasts.contrast import Contrast, Score, Statistic, Term, covariance_of


class CarryOver(NamedTuple):
    """The part w1·R of z2's error that cohort 1 had already shown at the interim.

    Given the standardised errors z of stage 1 and m of the log surrogate, it has mean
    `on_z`·z + `on_surrogate`·m, and variance `residual`.
    """

    on_z: Floats
    on_surrogate: Floats
    residual: Floats


@dataclass(frozen=True, eq=False)
class StageStatistics:
    """One stage of a batch of trials.

    Attributes
    ----------
    statistics
        One for each of the design's components.
    fits
        For each of the stage's windows, one for each group.
    surrogate
        The log surrogate, at an interim with one experimental arm and a horizon.
    cohorts
        In stage 2 of increments: for each component, the increment's z and cohort 2's.
    first_stage
        Where stage 1's z comes only with the final analysis: its timeline and statistics.
    rho : (batch, components) array
        Where a stage pools all data: its correlation with the stage before.
    """

    statistics: Sequence[Statistic]
    fits: Sequence[Sequence[Fit]]
    surrogate: Contrast | None = None
    cohorts: Sequence[tuple[Statistic, Statistic]] = ()
    carry_over: CarryOver | None = None
    first_stage: "tuple[Timeline, StageStatistics] | None" = None
    rho: Floats | None = None

    @property
    def z(self) -> Floats:
        """Shape (batch, components)."""
        return np.stack([statistic.z for statistic in self.statistics], axis=1)

    @property
    def own_fits(self) -> Sequence[Fit]:
        """The fits behind the stage's estimates: under increments, cohort 2's if there is one."""
        filled = len(self.fits) > 1 and all(fit.patients.any() for fit in self.fits[-1])
        return self.fits[-1 if filled else 0]

    @property
    def control_surrogate(self) -> Contrast | None:
        """The control arm's own part of the log surrogate."""
        control = self.surrogate and self.surrogate.arm("control")
        return control if control and control.parts else None

    @property
    def correlation(self) -> Floats | None:
        """Between the statistics, if there are just two."""
        if len(self.statistics) != 2 or isinstance(self.statistics[0].contrast, Score):
            return None
        first, second = (statistic.contrast for statistic in self.statistics)
        return first.correlation(second)

    def covariance(self) -> Floats:
        """Of one trial's z values, its log surrogate and the control's part; carry-over aside."""
        terms = [statistic.terms for statistic in self.statistics]
        terms += [(Term(np.ones(1), c),) for c in (self.surrogate, self.control_surrogate) if c]
        return np.array([[covariance_of(a, b)[0] for b in terms] for a in terms])


def refuse_counts(figure: str, arm: str) -> Floats:
    """Stands in for counts and the log-rank test of PFS where the method forbids it."""
    raise DesignError(
        "only under delayed_entry, cumulative and patient_wise may a rule use more than z1 and "
        "the surrogate",
        "rule",
    )


@dataclass(frozen=True, eq=False)
class DecisionInputs:
    """What a stage's boundary and rule are given, for a batch of trials.

    Attributes
    ----------
    z : (batch, components) array
    statistics
        Of each trial or, in planning, of the one trial that is expected.
    control_surrogate
        The control arm's own log surrogate; None with one arm.
    in_state
        Patients by last seen state and arm, where a rule may use them.
    pfs
        "surrogate", "pfs_z" or "pfs_hr" of an experimental arm, computed when asked for.
    events
        By arm, at the cut.
    first_z
        Stage 1's z values, where they come with the final analysis.
    overrun
        Which interims have already reached the original plan's events.
    """

    timeline: Timeline
    z: Floats
    statistics: StageStatistics | None = None
    log_surrogate: Floats | None = None
    control_surrogate: Floats | None = None
    in_state: Callable[[str, str], Floats] = refuse_counts
    pfs: Callable[[str, str], Floats] = refuse_counts
    events: Mapping[str, Floats] = field(default_factory=dict)
    first_z: Floats | None = None
    overrun: Bools | None = None

    def events_of(self, arm: str) -> Floats:
        """In one experimental arm and the control, for each trial."""
        return np.broadcast_to(self.events[arm] + self.events.get("control", 0), len(self.z))
