"""Operating characteristics, added up over planned or simulated trials."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.timeline import Plan, Timeline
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
        for label, claimed in zip(prepared.claims, claims.T, strict=True):
            self.add(("claim", label), claimed)

        def each(values: Any) -> Floats:
            return np.broadcast_to(values, ends.shape)

        date, by_arm = each(prepared.method.analysis_time(timeline)), recruited(prepared, timeline)
        patients, events = each(sum(by_arm.values())), each(sum(step.inputs.events.values()))
        self.observe(("date", timeline.stage), date)
        self.observe(("events", timeline.stage), events)
        for name, values in (("patients", patients), ("duration", date), ("events", events)):
            self.observe(name, values[ends])
            if timeline.is_final:
                self.observe((name, timeline.plan), values)
        for arm, count in by_arm.items():
            self.add(("patients in", arm), each(count)[ends])
            self.add(("events in", arm), each(step.inputs.events.get(arm, 0))[ends])
            self.add(
                ("selected", arm), len(ends) * (timeline.is_final and arm not in timeline.dropped)
            )


def plan_size(prepared: PreparedDesign, plan: Plan) -> float:
    """The patients at which a plan ends recruitment, by its date or its count."""
    accrual = prepared.design.accrual
    assert accrual is not None
    by_date = accrual.enrolled_by(min(prepared.calendar.time(plan.accrual_end), 1e18))
    return min(float(by_date), plan.patients or math.inf)


def recruited(prepared: PreparedDesign, timeline: Timeline) -> dict[str, Floats]:
    """The patients that the accrual gives each arm by an analysis."""
    accrual = prepared.design.accrual
    assert accrual is not None
    plans = (plan for rule in prepared.rules for plan in rule.listed_plans().values())
    longest = max(plan_size(prepared, plan) for plan in plans)
    total = before = np.minimum(
        accrual.enrolled_by(timeline.times[-1 - timeline.is_final]), longest
    )
    if timeline.is_final:
        total = np.maximum(
            np.minimum(
                accrual.enrolled_by(timeline.cut.at), plan_size(prepared, timeline.plans[-1])
            ),
            before,
        )
    shares = dict.fromkeys((group.arm for group in prepared.groups), 0.0)
    for group in prepared.groups:
        shares[group.arm] += group.share
    later = (total - before) / sum(s for arm, s in shares.items() if arm not in timeline.dropped)
    return {arm: s * (before + later * (arm not in timeline.dropped)) for arm, s in shares.items()}


@dataclass(frozen=True)
class PlanRate:
    """How often a trial goes on from one interim under one plan.

    After the last interim it has the means of those trials: their size, events and last date.
    """

    interim: int
    plan: Plan
    probability: float
    expected_patients: float | None = None
    expected_events: float | None = None
    expected_duration: float | None = None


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
    familywise_error
        Of rejecting any under which the scenario has no benefit.
    analysis_times, events_by_stage
        The mean date and events of each analysis, over the trials that reach it.
    selected, patients_by_arm, events_by_arm
        With several experimental arms: the chance that each goes on, and the means at the end.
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
    _: KW_ONLY
    expected_events: float = 0.0
    familywise_error: float = 0.0
    analysis_times: tuple[float, ...] = ()
    events_by_stage: tuple[float, ...] = ()
    selected: dict[str, float] = field(default_factory=dict)
    patients_by_arm: dict[str, float] = field(default_factory=dict)
    events_by_arm: dict[str, float] = field(default_factory=dict)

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
    reached = [stage for stage in stages if sums[("date", stage), 0]]
    several = prepared.arms if len(prepared.arms) > 1 else ()
    control = {"control": prepared.design.arms.control or "control"} if several else {}
    labels = {arm: arm for arm in several} | control

    def means(interim: int, plan: Plan) -> list[float]:
        ran = interim == len(prepared.rules) and sums[("patients", plan), 0]
        return [sums.mean((key, plan))[0] for key in ("patients", "events", "duration") if ran]

    return {
        "reject": sum(rejections) / trials,
        "reject_at_interim": sum(rejections[:-1]) / trials,
        "futility_at_interim": sum(stops) / trials,
        "reject_by_stage": tuple(count / trials for count in rejections),
        "futility_by_stage": tuple(count / trials for count in stops),
        "claims": {label: sums["claim", label] / trials for label in prepared.claims},
        "reject_all": sums["all claims"] / trials,
        "plans": tuple(
            PlanRate(interim, plan, sums["plan", interim, plan] / trials, *means(interim, plan))
            for interim, rule in enumerate(prepared.rules, 1)
            for plan in dict.fromkeys(rule.listed_plans().values())
        ),
        "expected_patients": sums.mean("patients")[0],
        "expected_duration": sums.mean("duration")[0],
        "expected_events": sums.mean("events")[0],
        "familywise_error": sums["errors"] / trials,
        "analysis_times": tuple(sums.mean(("date", stage))[0] for stage in reached),
        "events_by_stage": tuple(sums.mean(("events", stage))[0] for stage in reached),
        "selected": {arm: sums["selected", arm] / trials for arm in several},
        "patients_by_arm": {k: sums["patients in", arm] / trials for arm, k in labels.items()},
        "events_by_arm": {k: sums["events in", arm] / trials for arm, k in labels.items()},
    }


def single_numbers(found: Characteristics) -> dict[str, float]:
    """The single numbers, for a row of a table."""
    return {key: value for key, value in vars(found).items() if isinstance(value, float)}
