"""The two sources of fits: sojourns, real or simulated, and a scenario's expected counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msadapt.data.sojourns import Sojourns, Window
from msadapt.design.design import Design
from msadapt.estimation.counting import count
from msadapt.estimation.expected import CELLS, expected_fit
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process


class Group(NamedTuple):
    """One arm of one stratum. A stratum's arms are neighbours, the experimental one first."""

    arm: str
    stratum: str | None
    weight: float  # its stratum's weight in a statistic
    share: float  # of all patients

    @property
    def coefficient(self) -> float:
        """Its part in "experimental minus control"."""
        return self.weight if self.arm == "experimental" else -self.weight


def groups_of(design: Design) -> tuple[Group, ...]:
    """The groups that a design fits separately."""
    experimental = design.arms.ratio / (1 + design.arms.ratio)
    arms = {"experimental": experimental, "control": 1 - experimental}
    if design._hypotheses[0].reference is not None:
        arms = {"experimental": 1.0}
    if design.strata is None:
        return tuple(Group(arm, None, 1.0, share) for arm, share in arms.items())
    prevalence = design.strata.prevalence or design.strata.weights
    return tuple(
        Group(arm, stratum, weight, share * prevalence[stratum])
        for stratum, weight in design.strata.weights.items()
        for arm, share in arms.items()
    )


@dataclass(frozen=True)
class Observed:
    """Patients' sojourns in a batch of trials."""

    sojourns: Sojourns

    def fits(self, window: Window, together: int = 1) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        groups = range(0, self.sojourns.bounds.shape[1] - 1, together)
        return [count(self.sojourns, window, group, together) for group in groups]


@dataclass(frozen=True)
class Expected:
    """What each group's process leads one to expect: a batch of one trial."""

    groups: Sequence[Group]
    processes: Sequence[Process]
    accrual: Accrual
    knots: tuple[float, ...]
    cells: int = CELLS

    def fits(self, window: Window, together: int = 1) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        arms = [(p, group.share) for p, group in zip(self.processes, self.groups, strict=True)]
        return [
            expected_fit(
                arms[first : first + together], self.accrual, window, self.knots, self.cells
            )
            for first in range(0, len(arms), together)
        ]


Evidence = Observed | Expected
