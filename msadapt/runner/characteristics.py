"""Operating characteristics, added up over planned or simulated trials."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msadapt.design.timeline import Plan
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.stages import Step


class RunningSums:
    """Named running sums. Its size does not depend on the number of trials."""

    def __init__(self) -> None:
        self.sums: dict[Hashable, float] = {}

    def __getitem__(self, key: Hashable) -> float:
        return self.sums.get(key, 0.0)

    def add(self, key: Hashable, amount: Any) -> None:
        """Add a number, or the sum of an array."""
        self.sums[key] = self[key] + float(np.asarray(amount).sum())

    def observe(self, key: Hashable, values: Any, times: int = 1) -> None:
        """Add values, each `times` over, to a mean."""
        values = np.asarray(values, float).ravel()
        for power, total in enumerate((len(values), values.sum(), values @ values)):
            self.sums[key, power] = self[key, power] + times * float(total)

    def mean(self, key: Hashable) -> tuple[float, float]:
        """Of the observed values, with its standard error."""
        count, total, squares = (self[key, power] for power in range(3))
        mean = total / count
        return mean, math.sqrt(max(squares / count - mean**2, 0) / count)

    def merge(self, other: RunningSums) -> None:
        """Add other sums to these."""
        for key, amount in other.sums.items():
            self.sums[key] = self[key] + amount

    def record(self, prepared: PreparedDesign, step: Step, nulls: list[bool] | None = None) -> None:
        """Count the decisions of one stage. `nulls` marks the hypotheses that are true."""
        timeline, ends = step.timeline, step.ends
        if timeline.plan is not None:
            self.add(("plan", timeline.stage - 1, timeline.plan), len(ends))
        claims = step.tests.claims[ends]
        rejected = claims.any(axis=1)
        self.add(("reject", timeline.stage), rejected)
        self.add(("stop", timeline.stage), ~rejected)
        self.add("all claims", claims.all(axis=1))
        self.add("errors", claims[:, nulls or []].any(axis=1))
        for hypothesis, claimed in zip(prepared.hypotheses, claims.T, strict=True):
            self.add(("claim", hypothesis.label), claimed)
        assert prepared.design.accrual is not None
        self.observe(
            "patients", prepared.design.accrual.enrolled_by(timeline.recruited_until), len(claims)
        )
        self.observe("duration", timeline.cut.at, len(claims))


@dataclass(frozen=True)
class PlanRate:
    """How often a trial goes on from one interim under one plan."""

    interim: int
    plan: Plan
    probability: float


@dataclass(frozen=True)
class Characteristics:
    """How a design behaves in one scenario. Futility stops are obeyed, binding or not.

    Attributes
    ----------
    reject
        The probability of rejecting; with two hypotheses, at least one.
    reject_by_stage, futility_by_stage
        Of ending at each stage with a rejection, and at each interim without one.
    claims, reject_all
        Of rejecting each hypothesis, and all of them.
    """

    reject: float
    reject_at_interim: float
    futility_at_interim: float
    reject_by_stage: tuple[float, ...]
    futility_by_stage: tuple[float, ...]
    claims: dict[str, float]
    reject_all: float
    plans: tuple[PlanRate, ...]
    expected_patients: float
    expected_duration: float

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values."""
        found = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        plans = [{**vars(rate), "plan": rate.plan.to_dict()} for rate in self.plans]
        return {**found, "plans": plans}


def characteristics_of(prepared: PreparedDesign, sums: RunningSums) -> dict[str, Any]:
    """The fields of `Characteristics`."""
    trials, stages = sums["patients", 0], range(1, prepared.stages + 1)
    rejections = [sums["reject", stage] for stage in stages]
    stops = [sums["stop", stage] for stage in stages[:-1]]
    return {
        "reject": sum(rejections) / trials,
        "reject_at_interim": sum(rejections[:-1]) / trials,
        "futility_at_interim": sum(stops) / trials,
        "reject_by_stage": tuple(count / trials for count in rejections),
        "futility_by_stage": tuple(count / trials for count in stops),
        "claims": {h.label: sums["claim", h.label] / trials for h in prepared.hypotheses},
        "reject_all": sums["all claims"] / trials,
        "plans": tuple(
            PlanRate(interim, plan, sums["plan", interim, plan] / trials)
            for interim, rule in enumerate(prepared.rules, 1)
            for plan in dict.fromkeys(rule.listed_plans().values())
        ),
        "expected_patients": sums.mean("patients")[0],
        "expected_duration": sums.mean("duration")[0],
    }


def single_numbers(found: Characteristics) -> dict[str, float]:
    """The single numbers, for a row of a table."""
    return {key: value for key, value in vars(found).items() if isinstance(value, float)}
