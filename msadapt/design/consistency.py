"""Checks that span several tables of a design, so that it fails before a trial does."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

from msadapt.design.resolved import Resolved
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule
from msadapt.design.timeline import Calendar, Timeline
from msadapt.errors import DesignError, keyed, suggest
from msadapt.model.graph import Model
from msadapt.model.reference import check_reference
from msadapt.plugin.hypothesis import Hypothesis, Request

if TYPE_CHECKING:
    from msadapt.design.design import Design


def check(parts: Resolved) -> None:
    """Raise a `DesignError` at the first inconsistency."""
    _check_model(parts.design.model)
    _check_tables(parts)
    with keyed("test"):
        parts.method.boundary_keys.solve(parts.stages)
    if parts.calendar.start or not parts.has_dates:
        check_timelines(parts, parts.calendar)
    for index, hypothesis in enumerate(parts.hypotheses):
        with keyed(parts.key("hypothesis", index)):
            _check_hypothesis(parts, hypothesis)
    _check_scenarios(parts.design, max(parts.horizons))


def check_timelines(parts: Resolved, calendar: Calendar) -> None:
    """Refuse any listed plan that a stage could not be analysed under."""
    cuts = [calendar.cut(interim.at, interim.horizon) for interim in parts.interims]
    for number, (early, late) in enumerate(pairwise(cuts), 2):
        if late.at <= early.at:
            raise DesignError("must be after the interim before it", f"interim.{number}.at")
        if late.horizon > late.at:
            raise DesignError("must not be longer than `at`", f"interim.{number}.horizon")
    found, design = list(parts.timelines(calendar)), parts.design
    if design.test.original and "original" in parts.method.keys:
        found += [("test.original", Timeline.of(parts.interims, (design.test.original,), calendar))]
    for key, timeline in found:
        with keyed(key):
            parts.method.check_timeline(timeline, calendar)
        if design.accrual and timeline.plan:
            parts.method.check_accrual(timeline, calendar, design.accrual)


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
    if not parts.method.separate_stages:
        for table, count in (("interim", interims), ("hypothesis", len(hypotheses))):
            if count > 1:
                raise DesignError("several of these need method = 'delayed_entry'", table)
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
    for index, rule in enumerate(parts.rules):
        if isinstance(rule, ConditionalPowerRule):
            key = parts.key("rule", index)
            if len({(type(plan.accrual_end), type(plan.final_at)) for plan in rule.plans}) > 1:
                raise DesignError("must all use dates, or all numbers", f"{key}.plans")
            check_effect(design, rule.effect, f"{key}.effect")


def check_effect(design: Design, effect: str | None, key: str) -> None:
    """Refuse an effect that conditional power cannot be computed under."""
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
    if design.scenarios[name].clock != "markov":
        raise DesignError(f"'{name}' is semi-Markov, which is for simulation only", key)


def _check_hypothesis(parts: Resolved, hypothesis: Hypothesis) -> None:
    options, horizons = hypothesis.options, parts.horizons
    if hypothesis.reference:
        check_reference(hypothesis.reference, max(horizons))
    if options.margin and (hypothesis.reference or not parts.method.separate_stages):
        raise DesignError("needs two arms and method = 'delayed_entry'", "margin")
    if (share := hypothesis.margin_share(max(horizons))) >= 1:
        raise DesignError(
            f"is a difference in {hypothesis.description.quantity}, so it must be below "
            f"{options.margin / share:g}; it is no hazard ratio or percentage",
            "margin",
        )
    if hypothesis.is_ratio and parts.design.strata:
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


def _check_scenarios(design: Design, until: float) -> None:
    if design.test.planning is not None:
        check_markov_scenario(design, design.test.planning, "test.planning")
    if OBSERVED_PFS in design.scenarios:
        raise DesignError("this name is reserved for an effect", f"scenarios.{OBSERVED_PFS}")
    strata = design.strata.weights if design.strata else {}
    for name, scenario in design.scenarios.items():
        with keyed(f"scenarios.{name}"):
            scenario.processes(design.model, until=until)
            for label, stratum in scenario.strata.items():
                with keyed(f"strata.{label}"):
                    if label not in strata:
                        raise DesignError(f"is not in [strata]; {suggest(label, strata)}")
                    stratum.processes(design.model, until=until)
