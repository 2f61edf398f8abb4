"""Operating characteristics, added up over planned or simulated trials."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.groups import CONTROL, Population
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Timeline
from msadapt.runner.loop import Step
from msadapt.runner.prepared import PreparedDesign


class RunningSums:
    """This holds running sums by name. Its size does not depend on the number of trials."""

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
        """Return the mean of the observed values, and its standard error."""
        count, total, squares = (self[key, power] for power in range(3))
        mean = total / count
        return mean, math.sqrt(max(squares / count - mean**2, 0) / count)

    def merge(self, other: RunningSums) -> None:
        """Add other sums to these."""
        for key, amount in other.sums.items():
            self.sums[key] = self[key] + amount

    def record(self, prepared: PreparedDesign, step: Step, nulls: list[bool] | None = None) -> None:
        """Count the decisions of one step. `nulls` marks the claims whose null is true."""
        self._record_decisions(prepared, step, nulls or [])
        self._record_sizes(prepared, step)

    def _record_decisions(self, prepared: PreparedDesign, step: Step, nulls: list[bool]) -> None:
        timeline, made = step.timeline, step.standing.made[step.ends]  # (ended trials, claims)
        if timeline.stage > 1:
            self.add(("plan", timeline.looks[-2].number, timeline.plan), len(step.trials))
        self.add(("reject", timeline.look.number), made.any(axis=1))
        self.add(("stop", timeline.look.number), ~made.any(axis=1))
        possible = prepared.graph.can_hold() if prepared.graph else slice(None)
        self.add("all claims", made[:, possible].all(axis=1))
        self.add("errors", made[:, nulls].any(axis=1))
        for claim, is_made in zip(prepared.claims, made.T, strict=True):
            self.add(("claim", claim.label), is_made)

    def _record_sizes(self, prepared: PreparedDesign, step: Step) -> None:
        timeline, ends = step.timeline, step.ends

        def each(values: Any) -> Floats:
            return np.broadcast_to(values, ends.shape)

        date = each(prepared.method.analysis_time(timeline))
        patients_in, events_in = (
            recruited(prepared, timeline),
            step.reading.events.by_arm(prepared.event),
        )
        patients, events = each(sum(patients_in.values())), each(sum(events_in.values()))
        self.observe(("date", timeline.look.number), date)
        self.observe(("events", timeline.look.number), events)
        for name, values in (("patients", patients), ("duration", date), ("events", events)):
            self.observe(name, values[ends])
            if timeline.is_final:
                self.observe((name, timeline.plan), values)
        for arm in patients_in:
            self.add(("patients in", arm), each(patients_in[arm])[ends])
            self.add(("events in", arm), each(events_in[arm])[ends])
            if timeline.is_final and timeline.population.has_arm(arm):
                self.add(("selected", arm), len(ends))


def plan_size(prepared: PreparedDesign, plan: Plan) -> float:
    """Return the patients at which a plan ends recruitment, by its date or its count."""
    by_date = prepared.accrual.enrolled_by(min(prepared.calendar.time(plan.accrual_end), 1e18))
    return min(float(by_date), plan.patients or math.inf)


def recruited(prepared: PreparedDesign, timeline: Timeline) -> dict[str, Floats]:
    """Return the patients that the design's accrual gives each arm by a look."""
    accrual = prepared.accrual
    # Until the last interim, recruitment goes by the longest plan, and in every group.
    longest = max(plan_size(prepared, plan) for plan in prepared.listed_plans)
    last_interim = timeline.previous_time if timeline.is_final else timeline.cut.at
    before, later = np.minimum(accrual.enrolled_by(last_interim), longest), np.zeros(())
    going = timeline.population.among(prepared.groups)
    if timeline.is_final:
        plan, strata = timeline.plans[-1], Population(strata=timeline.population.strata)
        until = np.minimum(timeline.cut.at, min(prepared.calendar.time(plan.accrual_end), 1e18))
        rate = sum(group.share for group in strata.among(prepared.groups))
        later = np.clip(
            rate * (accrual.enrolled_by(until) - before),
            0,
            np.maximum((plan.patients or np.inf) - before, 0),
        )
    by_arm: dict[str, Floats] = {}
    for group in prepared.groups:
        own = before + later / sum(each.share for each in going) if group in going else before
        by_arm[group.arm] = by_arm.get(group.arm, 0.0) + group.share * own
    return by_arm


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
        """Return the fields as plain JSON values."""
        found = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        plans = [{**vars(rate), "plan": rate.plan.to_dict()} for rate in self.plans]
        return {**found, "plans": plans}


def characteristics_of(prepared: PreparedDesign, sums: RunningSums) -> dict[str, Any]:
    """Return the fields of `Characteristics`."""
    trials, stages = sums["patients", 0], range(1, prepared.stages + 1)
    rejections = [sums["reject", stage] for stage in stages]
    stops = [sums["stop", stage] for stage in stages[:-1]]
    reached = [stage for stage in stages if sums[("date", stage), 0]]
    arms = [*prepared.candidates, CONTROL] if prepared.candidates else []
    labels = {arm: prepared.design.arms.label(arm) for arm in arms}

    def means(interim: int, plan: Plan) -> list[float]:
        ran = interim == len(prepared.rules) and sums[("patients", plan), 0]
        return [sums.mean((key, plan))[0] for key in ("patients", "events", "duration") if ran]

    return {
        "reject": sum(rejections) / trials,
        "reject_at_interim": sum(rejections[:-1]) / trials,
        "futility_at_interim": sum(stops) / trials,
        "reject_by_stage": tuple(count / trials for count in rejections),
        "futility_by_stage": tuple(count / trials for count in stops),
        "claims": {claim.label: sums["claim", claim.label] / trials for claim in prepared.claims},
        "reject_all": sums["all claims"] / trials,
        "plans": tuple(
            PlanRate(interim, plan, sums["plan", interim, plan] / trials, *means(interim, plan))
            for interim, rule in enumerate(prepared.rules[: len(prepared.interims)], 1)
            for plan in dict.fromkeys(rule.listed_plans().values())
        ),
        "expected_patients": sums.mean("patients")[0],
        "expected_duration": sums.mean("duration")[0],
        "expected_events": sums.mean("events")[0],
        "familywise_error": sums["errors"] / trials,
        "analysis_times": tuple(sums.mean(("date", stage))[0] for stage in reached),
        "events_by_stage": tuple(sums.mean(("events", stage))[0] for stage in reached),
        "selected": {arm: sums["selected", arm] / trials for arm in prepared.candidates},
        "patients_by_arm": {k: sums["patients in", arm] / trials for arm, k in labels.items()},
        "events_by_arm": {k: sums["events in", arm] / trials for arm, k in labels.items()},
    }


def single_numbers(found: Characteristics) -> dict[str, float]:
    """Return the fields that are single numbers, for a row of a table."""
    return {key: value for key, value in vars(found).items() if isinstance(value, float)}
