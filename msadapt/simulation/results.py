"""What `simulate` returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from msadapt.design import wording
from msadapt.design.design import Design, resolved
from msadapt.notices import Notice, as_json
from msadapt.result import DataFrame, Result, data_frame
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.characteristics import (
    Characteristics,
    RunningSums,
    characteristics_of,
    single_numbers,
)


@dataclass(frozen=True)
class Rates(Characteristics):
    """`Characteristics` from simulated trials, with their Monte Carlo standard errors."""

    trials: int
    expected_patients_se: float
    expected_duration_se: float

    def standard_error(self, rate: float) -> float:
        """The Monte Carlo error of any of the rates.

        Parameters
        ----------
        rate : float
            A share of these trials, such as `reject_at_interim`.

        Returns
        -------
        float
            Its binomial standard error.
        """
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
    """Return the fields of `Rates`."""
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
    """A design's behaviour in simulated trials of one scenario, as `simulate` returns it.

    Futility stops are obeyed, binding or not.

    Attributes
    ----------
    reject, reject_se : float
        The share of trials that reject at least one hypothesis, and its Monte Carlo error.
    reject_at_interim, futility_at_interim : float
        The shares that end at an interim with a rejection, and without one.
    reject_by_stage, futility_by_stage : tuple of float
        The shares that end at each stage with a rejection, and at each interim without one.
    claims : dict of str to float
        The share that reject each hypothesis or, with several experimental arms, each arm's.
    reject_all : float
        The share that reject all of them.
    plans : tuple of PlanRate
        The `probability` of going on from each `interim` under each `plan`.
    expected_patients, expected_duration : float
        The mean number recruited, and the mean calendar time of the last analysis.
    expected_patients_se, expected_duration_se : float
        Their Monte Carlo errors.
    not_evaluable : int
        Trials in which a stage had no variance. Its z was 0, and they count in every rate.
    with_gaps : int
        Trials in which a stretch with nobody at risk moved a stage's z by more than 0.5.
    familywise_error : float
        The share that reject a hypothesis under which the scenario has no benefit.
    expected_events : float
        The mean number at the last analysis.
    analysis_times, events_by_stage : tuple of float
        The mean date and events of each analysis, over the trials that reach it.
    short_of_events : int
        Trials that never reached a count of events, and were analysed on complete follow-up.
    selected, patients_by_arm, events_by_arm : dict of str to float
        With several experimental arms: the share in which each goes on, and the means at the end.
    worst_rule : bool
        Whether the choice with the highest conditional error stood in for the design's rule.
    bias : tuple of Bias
        The mean error of each stage's own estimate. Empty for a semi-Markov scenario.
    coverage, overestimates : float or None
        If asked for: how often the final interval held the true value, and how often the median
        unbiased estimate was on its favourable side. A trial with no interval counts as a miss.
    log_rank : Rates or None
        If asked for: the rates of the log-rank combination test on the same trials.
    design : Design
        What was simulated.
    scenario : str
        The name of the scenario drawn from.
    trials, seed : int
        As given to `simulate`.
    warnings : tuple of str
        Reasons for caution. They are not raised as Python warnings.
    notices : tuple of Notice
        The same warnings, each with a stable `kind` beside its `text`.
    versions : dict of str to str
        Of msadapt, NumPy, SciPy and the plugins used.

    Examples
    --------
    >>> import msadapt as ms
    >>> result = ms.simulate(ms.Design.from_toml("design.toml"), "null", trials=100)
    >>> [rate.plan.accrual_end for rate in result.plans]
    [1240.0, 1120.0]
    >>> result.standard_error(0.5)
    0.05
    """

    design: Design
    scenario: str
    seed: int
    not_evaluable: int
    bias: tuple[Bias, ...]
    coverage: float | None
    overestimates: float | None
    log_rank: Rates | None
    notices: tuple[Notice, ...]
    versions: dict[str, str]
    with_gaps: int = 0
    short_of_events: int = 0
    worst_rule: bool = False

    def __repr__(self) -> str:
        return f"<Simulation: {self.scenario}, {self.trials} trials, reject {self.reject:.4f}>"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt simulate`.

        Returns
        -------
        dict
            The rates and their Monte Carlo errors, as plain JSON values.
        """
        found = super().to_dict()
        del found["design"]
        return found | {
            "hypothesis": wording.question(resolved(self.design)),
            "null": wording.null(resolved(self.design)),
            **as_json(self.notices),
            "bias": [asdict(entry) for entry in self.bias],
            "log_rank": self.log_rank and self.log_rank.to_dict(),
        }

    def to_frame(self) -> DataFrame:
        """The main rates as a table.

        Returns
        -------
        pandas.DataFrame
            One row for the design, and one for the log-rank test if it was run.
        """
        tests = {"design": self, "log_rank": self.log_rank}
        return data_frame(
            {"test": name, "trials": r.trials, **single_numbers(r), "reject_se": r.reject_se}
            for name, r in tests.items()
            if r is not None
        )
