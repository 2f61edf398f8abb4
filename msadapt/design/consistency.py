"""Checks that span several tables of a design, so that it fails before a trial does."""

from __future__ import annotations

from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING

from msadapt.design.resolved import Resolved
from msadapt.design.rules import (
    OBSERVED,
    OBSERVED_PFS,
    ConditionalPowerRule,
    FunctionRule,
    Rule,
    ThresholdRule,
    arms_in,
)
from msadapt.design.timeline import Calendar, Timeline, analysis_after
from msadapt.errors import DesignError, keyed, suggest
from msadapt.model.graph import Model
from msadapt.model.reference import check_reference
from msadapt.model.scenario import Scenario, why_not_markov
from msadapt.plugin.hypothesis import Hypothesis, Request

if TYPE_CHECKING:
    from msadapt.design.design import Design


def check(parts: Resolved) -> None:
    """Raise a `DesignError` at the first inconsistency."""
    _check_model(parts.design.model)
    _check_tables(parts)
    _check_arms(parts)
    _check_rules(parts)
    with keyed("test"):
        parts.method.boundary_keys.solve(parts.stages)
    if parts.calendar.start or not parts.has_dates:
        check_timelines(parts, parts.calendar)
    for index, hypothesis in enumerate(parts.hypotheses):
        with keyed(parts.key("hypothesis", index)):
            _check_hypothesis(parts, hypothesis)
    _check_scenarios(parts)


def check_timelines(parts: Resolved, calendar: Calendar) -> None:
    """Refuse any listed plan that a stage could not be analysed under."""
    cuts = [calendar.cut(interim.at, interim.horizon) for interim in parts.interims]
    for number, (first, second) in enumerate(pairwise(parts.interims), 2):
        if first.events and second.events and second.events <= first.events:
            raise DesignError("must be more than the interim before", f"interim.{number}.events")
    for number, (early, late) in enumerate(pairwise(cuts), 2):
        if late.at <= early.at < inf:
            raise DesignError("must be after the interim before it", f"interim.{number}.at")
        if late.at < late.horizon < inf:
            raise DesignError("must not be longer than `at`", f"interim.{number}.horizon")
    found, design = list(parts.timelines(calendar)), parts.design
    if design.test.original and "original" in parts.method.keys:
        found += [("test.original", Timeline.of(parts.interims, (design.test.original,), calendar))]
    for key, timeline in found:
        with keyed(key):
            check_stage(parts, timeline, calendar)
        if design.accrual and timeline.plan and not parts.is_counted:
            parts.method.check_accrual(timeline, calendar, design.accrual)


def check_stage(parts: Resolved, timeline: Timeline, calendar: Calendar) -> None:
    """Refuse one stage, as far as its times are known. Keys are its interim's or its plan's."""
    stated, plan = analysis_after(parts.interims, timeline.plans), timeline.plan
    moved = "next_interim." if plan and plan.next_interim and not timeline.is_final else ""
    hypothesis = parts.hypotheses[0]
    for key, horizon in (
        (f"{moved}horizon", stated.horizon),
        ("horizon", (plan or stated).horizon),
    ):
        if hypothesis.is_score == (horizon is not None):
            fault = (
                f"{hypothesis.name} uses all follow-up; leave it out" if horizon else "is required"
            )
            raise DesignError(fault, key)
    if stated.events and not hypothesis.event:
        raise DesignError("needs a model with an absorbing state, whose entries count", "events")
    before = analysis_after(parts.interims, timeline.plans[:-1]).events if plan else None
    if stated.events and before and stated.events <= before and len(parts.arms) == 1:
        raise DesignError(f"must be more than the interim's {before}", f"{moved}events")
    parts.method.check_timeline(timeline, calendar)


def _check_model(model: Model) -> None:
    for state in model.states:
        if not any(state in pair for pair in model.transitions):
            raise DesignError(f"none enters or leaves '{state}'", "model.transitions")
    if model.states[0] in model.absorbing:
        raise DesignError("the first is the initial state; nothing leaves it", "model.states")


def _check_tables(parts: Resolved) -> None:
    design, hypotheses, interims = parts.design, parts.hypotheses, len(parts.interims)
    if isinstance(design.rule, tuple) and len(design.rule) != interims:
        raise DesignError(f"give one rule, or one for each of the {interims} interims", "rule")
    if interims > parts.method.most_interims:
        raise DesignError(
            "several of these need method = 'delayed_entry' or 'cumulative'", "interim"
        )
    if len(hypotheses) > 1 and not parts.method.separate_stages:
        raise DesignError(
            "several of these need method = 'delayed_entry' or 'patient_wise'", "hypothesis"
        )
    if any(hypothesis.is_score for hypothesis in hypotheses):
        if not parts.method.takes_scores:
            raise DesignError(
                "must be 'cumulative' or 'patient_wise' for the log-rank test: the patients' "
                f"states foretell its next increment, so {parts.method.name} would not hold "
                "the level",
                "test.method",
            )
        if not all(hypothesis.is_score for hypothesis in hypotheses):
            raise DesignError("both must be log-rank tests, or both have horizons", "hypothesis")
    if (len(hypotheses) > 1) != (design.test.multiplicity is not None):
        raise DesignError(
            "two hypotheses need 'closed' or 'fixed_order', and one needs neither",
            "test.multiplicity",
        )
    if len({hypothesis.label for hypothesis in hypotheses}) < len(hypotheses):
        raise DesignError("the two hypotheses need different labels", "hypothesis.2.label")
    if len({hypothesis.reference is None for hypothesis in hypotheses}) > 1:
        raise DesignError("both must compare two arms, or both one with a reference", "hypothesis")
    if hypotheses[0].reference and design.arms.control is not None:
        raise DesignError("this hypothesis compares one arm with a reference", "arms.control")
    parts.method.check_design(parts)


def _check_arms(parts: Resolved) -> None:
    design, method = parts.design, parts.method
    if len(parts.arms) == 1:
        if design.selection is not None:
            raise DesignError("needs several experimental arms", "selection")
        return
    for refused, reason in (
        (
            not method.most_arms_kept,
            "need method = 'cumulative', 'delayed_entry' or 'patient_wise'",
        ),
        (parts.hypotheses[0].reference, "need a control, and this hypothesis has a reference"),
        (len(parts.hypotheses) > 1, "cannot be combined with two hypotheses"),
        (len(parts.interims) > 1, "need a design with one interim"),
    ):
        if refused:
            raise DesignError(f"several arms {reason}", "arms.experimental")
    if design.selection is not None:
        check_kept(parts, design.selection.keep, "selection.keep")
    elif type(parts.rules[0]).keep is Rule.keep and not isinstance(parts.rules[0], FunctionRule):
        raise DesignError("is required with several arms: it says which go on", "selection")


def check_kept(parts: Resolved, count: int, key: str) -> None:
    """Refuse more arms than there are, or than the method can keep."""
    if count > len(parts.arms):
        raise DesignError(f"there are only {len(parts.arms)} experimental arms", key)
    if count > parts.method.most_arms_kept:
        raise DesignError(
            f"{parts.method.name} keeps exactly one arm; delayed_entry and patient_wise keep more",
            key,
        )


def _check_rules(parts: Resolved) -> None:
    for index, rule in enumerate(parts.rules):
        key = parts.key("rule", index)
        for name in ("min_pfs_z", "max_pfs_hr") if isinstance(rule, ThresholdRule) else ():
            if getattr(rule, name) is None:
                continue
            if parts.hypotheses[0].reference:
                raise DesignError("needs two arms; use min_surrogate", f"{key}.{name}")
            if not parts.method.free_rule:
                raise DesignError(
                    f"under {parts.method.name} a rule sees only z and the surrogate; "
                    "delayed_entry, cumulative and patient_wise show it more",
                    f"{key}.{name}",
                )
        if isinstance(rule, ConditionalPowerRule):
            timing = "accrual_end", "final_at", "patients", "events"
            if len({tuple(type(getattr(plan, k)) for k in timing) for plan in rule.plans}) > 1:
                raise DesignError(
                    "must all use dates, or all numbers, for the same keys", f"{key}.plans"
                )
            check_effect(parts, rule.effect, f"{key}.effect")


def follows_trend_under(parts: Resolved) -> bool:
    """Whether the design has what conditional power at the observed hazard ratio needs."""
    by_events = all(plan.events for plan in parts.plans)
    return parts.hypotheses[0].is_score and parts.method.chooses_once and by_events


def follows_trend(parts: Resolved, effect: str | None) -> bool:
    """Whether conditional power assumes the hazard ratio observed so far."""
    if effect is None and parts.design.test.planning is None:
        return parts.hypotheses[0].is_score and parts.method.chooses_once
    return effect == OBSERVED and OBSERVED not in parts.design.scenarios


def check_effect(parts: Resolved, effect: str | None, key: str) -> None:
    """Refuse an effect that conditional power cannot be computed under."""
    design = parts.design
    if len(parts.arms) > 1:
        raise DesignError("conditional power is for one experimental arm", key)
    if follows_trend(parts, effect):
        if not follows_trend_under(parts):
            raise DesignError(
                "the observed effect needs the log-rank test, method = 'cumulative' and plans "
                "with `events`; name a scenario instead",
                key,
            )
        return
    if design.accrual is None:
        raise DesignError("is required for conditional power", "accrual")
    if effect not in (None, OBSERVED_PFS):
        check_markov_scenario(design, str(effect), key)
    elif design.test.planning is None:
        raise DesignError(
            "conditional power needs a planning scenario, or a scenario's name as its effect",
            "test.planning",
        )


def check_forecastable(parts: Resolved) -> None:
    """Refuse a design that cannot be planned or simulated."""
    design = parts.design
    if design.accrual is None:
        raise DesignError("is required for planning and simulation", "accrual")
    if not design.scenarios:
        raise DesignError("planning and simulation need at least one", "scenarios")
    if not all(rule.listed_plans() for rule in parts.rules):
        raise DesignError("planning and simulation need the rule to list its plans", "rule.plans")


def check_scenario(design: Design, name: str, key: str) -> None:
    """Refuse a name that is no scenario."""
    if not isinstance(name, str):
        raise DesignError("should be the name of one of the design's scenarios", key)
    if name not in design.scenarios:
        raise DesignError(f"unknown scenario '{name}'; {suggest(name, design.scenarios)}", key)


def check_markov_scenario(design: Design, name: str, key: str) -> None:
    """Refuse a name that expected counts cannot be made for."""
    check_scenario(design, name, key)
    if reason := why_not_markov(design.scenarios[name]):
        raise DesignError(f"'{name}' {reason}, which is for simulation only", key)


def _check_hypothesis(parts: Resolved, hypothesis: Hypothesis) -> None:
    options, horizons = hypothesis.options, parts.horizons or [inf]
    if hypothesis.reference:
        check_reference(hypothesis.reference, max(horizons))
    if options.margin and (hypothesis.reference or not parts.method.free_rule):
        raise DesignError(
            "needs two arms, and method = 'delayed_entry', 'cumulative' or 'patient_wise'", "margin"
        )
    if (share := hypothesis.margin_share(max(horizons))) >= 1:
        raise DesignError(
            f"is a difference in {hypothesis.description.quantity}, so it must be below "
            f"{options.margin / share:g}; it is no hazard ratio or percentage",
            "margin",
        )
    if hypothesis.is_ratio and not hypothesis.is_score and parts.design.strata:
        raise DesignError("a ratio cannot be stratified; a difference can", "scale")
    for component in hypothesis.shares:
        functional = hypothesis.functional(Request(min(horizons), component))
        if functional and functional.milestones and options.planning is not None:
            raise DesignError("this hypothesis has its own milestone weights", "planning")
    hypothesis.dry_run()
    if options.planning is not None:
        check_markov_scenario(parts.design, options.planning, "planning")
        if hypothesis.is_closed_form or hypothesis.is_joint:
            raise DesignError("only a product-limit statistic can be weighted", "planning")
    parts.method.check_hypothesis(hypothesis)


def _check_scenarios(parts: Resolved) -> None:
    design = parts.design
    if design.test.planning is not None:
        check_markov_scenario(design, design.test.planning, "test.planning")
    if OBSERVED_PFS in design.scenarios:
        raise DesignError("this name is reserved for an effect", f"scenarios.{OBSERVED_PFS}")
    strata = design.strata.weights if design.strata else {}
    for name, scenario in design.scenarios.items():
        with keyed(f"scenarios.{name}"):
            _check_scenario(parts, scenario)
            for label, stratum in scenario.strata.items():
                with keyed(f"strata.{label}"):
                    if label not in strata:
                        raise DesignError(f"is not in [strata]; {suggest(label, strata)}")
                    _check_scenario(parts, stratum)


def _check_scenario(parts: Resolved, scenario: Scenario) -> None:
    for label in scenario.arms:
        if len(parts.arms) == 1:
            raise DesignError("needs several experimental arms; write `experimental`", "arms")
        with keyed("arms"):
            arms_in(label, parts.arms)
    # Without horizons, hazard ratios are checked when they are first used.
    scenario.processes(parts.design.model, until=max(parts.horizons, default=1e-3))
