"""A stage's statistics, and what its decision is taken from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.runner.contrast import Contrast, Statistic, Term, covariance_of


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
        The log surrogate, at an interim.
    cohorts
        In stage 2 of increments: for each component, the increment's z and cohort 2's.
    """

    statistics: Sequence[Statistic]
    fits: Sequence[Sequence[Fit]]
    surrogate: Contrast | None = None
    cohorts: Sequence[tuple[Statistic, Statistic]] = ()
    carry_over: CarryOver | None = None

    @property
    def z(self) -> Floats:
        """Shape (batch, components)."""
        return np.stack([statistic.z for statistic in self.statistics], axis=1)

    @property
    def own_fits(self) -> Sequence[Fit]:
        """The fits behind the stage's estimates: under increments, cohort 2's if there is one."""
        return self.fits[-1] if all(fit.patients.any() for fit in self.fits[-1]) else self.fits[0]

    @property
    def control_surrogate(self) -> Contrast | None:
        """The control arm's own part of the log surrogate."""
        control = self.surrogate and self.surrogate.arm("control")
        return control if control and control.parts else None

    @property
    def correlation(self) -> Floats | None:
        """Between the statistics, if there are just two."""
        if len(self.statistics) != 2:
            return None
        first, second = (statistic.terms[0].contrast for statistic in self.statistics)
        return first.correlation(second)

    def covariance(self) -> Floats:
        """Of one trial's z values, its log surrogate and the control's part; carry-over aside."""
        terms = [statistic.terms for statistic in self.statistics]
        terms += [(Term(np.ones(1), c),) for c in (self.surrogate, self.control_surrogate) if c]
        return np.array([[covariance_of(a, b)[0] for b in terms] for a in terms])


def refuse_counts(state: str, arm: str) -> Floats:
    """Stands in for `Look.in_state` where the method forbids it."""
    raise DesignError(
        "only under delayed_entry may a rule use more than z1 and the surrogate", "rule"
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
    """

    z: Floats
    statistics: StageStatistics | None = None
    log_surrogate: Floats | None = None
    control_surrogate: Floats | None = None
    in_state: Callable[[str, str], Floats] = refuse_counts
