"""What `simulate` returns."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from msadapt.design.design import Design
from msadapt.result import Result
from msadapt.runner import conclusions
from msadapt.runner.characteristics import (
    Characteristics,
    RunningSums,
    characteristics_of,
    single_numbers,
)
from msadapt.runner.prepared import PreparedDesign

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Rates(Characteristics):
    """`Characteristics` from simulated trials, with their Monte Carlo standard errors."""

    trials: int
    expected_patients_se: float
    expected_duration_se: float

    def standard_error(self, rate: float) -> float:
        """The Monte Carlo error of any of the rates."""
        return math.sqrt(rate * (1 - rate) / self.trials)

    @property
    def reject_se(self) -> float:
        """The Monte Carlo error of `reject`."""
        return self.standard_error(self.reject)

    def to_dict(self) -> dict[str, Any]:
        found = {"trials": self.trials, **super().to_dict()}
        for key in ("reject", "reject_at_interim", "futility_at_interim"):
            found[f"{key}_se"] = self.standard_error(found[key])
        for plan in found["plans"]:
            plan["probability_se"] = self.standard_error(plan["probability"])
        return found


def rates_of(prepared: PreparedDesign, sums: RunningSums) -> dict[str, Any]:
    """The fields of `Rates`."""
    return {
        **characteristics_of(prepared, sums),
        "trials": int(sums["patients", 0]),
        "expected_patients_se": sums.mean("patients")[1],
        "expected_duration_se": sums.mean("duration")[1],
    }


@dataclass(frozen=True)
class Bias:
    """The mean error of one stage's own estimate, over the trials that reached that stage."""

    stage: int
    name: str
    bias: float
    standard_error: float


@dataclass(frozen=True, repr=False)
class Simulation(Result, Rates):
    """A design's behaviour in simulated trials of one scenario.

    Attributes
    ----------
    not_evaluable
        Trials in which a stage had no variance. Its z was 0, and they count in every rate.
    bias
        Empty for a semi-Markov scenario.
    coverage, overestimates
        If asked for: how often the final interval held the true value, and how often the median
        unbiased estimate was on its favourable side. A trial with no interval counts as a miss.
    log_rank
        If asked for: the log-rank combination test on the same trials.
    """

    design: Design
    scenario: str
    seed: int
    not_evaluable: int
    bias: tuple[Bias, ...]
    coverage: float | None
    overestimates: float | None
    log_rank: Rates | None
    warnings: tuple[str, ...]
    versions: dict[str, str]

    def __repr__(self) -> str:
        return f"<Simulation: {self.scenario}, {self.trials} trials, reject {self.reject:.4f}>"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt simulate`."""
        found = super().to_dict()
        del found["design"]
        return found | {
            "hypothesis": conclusions.question(self.design),
            "null": conclusions.null(self.design),
            "bias": [asdict(entry) for entry in self.bias],
            "log_rank": self.log_rank and self.log_rank.to_dict(),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for the design, and one for the log-rank test if it was run."""
        import pandas as pd

        tests = {"design": self, "log_rank": self.log_rank}
        return pd.DataFrame(
            {"test": name, "trials": r.trials, **single_numbers(r), "reject_se": r.reject_se}
            for name, r in tests.items()
            if r is not None
        )
