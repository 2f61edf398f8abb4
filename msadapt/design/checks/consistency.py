"""The checks that every design goes through when it is made."""

from math import inf

from msadapt.design.checks.effects import check_effect
from msadapt.design.checks.graph import check_graph
from msadapt.design.checks.looks import check_looks
from msadapt.design.checks.scenarios import check_markov_scenario, check_scenarios
from msadapt.design.claims import key_of
from msadapt.design.methods.base import Figure
from msadapt.design.resolved import Resolved
from msadapt.design.rules import ConditionalPowerRule, FunctionRule, Rule, ThresholdRule, uses_power
from msadapt.errors import DesignError, keyed
from msadapt.model.graph import Model
from msadapt.model.reference import check_reference
from msadapt.plugin.hypothesis import Hypothesis, Request


def check_model(model: Model) -> None:
    """Refuse a graph that a trial cannot be run on."""
    for state in model.states:
        if not any(state in pair for pair in model.transitions):
            raise DesignError(f"none enters or leaves '{state}'", "model.transitions")
    if model.states[0] in model.absorbing:
        raise DesignError("the first is the initial state; nothing leaves it", "model.states")


def check(parts: Resolved) -> None:
    """Raise a `DesignError` at a design's first inconsistency."""
    if len(parts.interims) > parts.method.most_interims:
        raise DesignError(
            "several of these need method = 'delayed_entry' or 'cumulative'", "interim"
        )
    check_graph(parts)
    _check_claims(parts)
    parts.method.check_design(parts)
    _check_selection(parts)
    _check_rules(parts)
    if not parts.graph:  # each claim's keys have been checked for its own looks
        with keyed("test"):
            parts.method.boundary_keys.solve(parts.stages)
    if parts.calendar.start or not parts.has_dates:
        check_looks(parts)
    for key, hypothesis in {claim.key: claim.hypothesis for claim in parts.claims}.items():
        with keyed(key):
            _check_hypothesis(parts, hypothesis)
    check_scenarios(parts)


def _check_claims(parts: Resolved) -> None:
    design, hypotheses = parts.design, parts.hypotheses
    scores = [hypothesis.is_score for hypothesis in hypotheses]
    if not parts.graph:
        _check_two_hypotheses(parts, scores)
    elif any(scores):
        parts.method.check_score()
    if len({hypothesis.reference is None for hypothesis in hypotheses}) > 1:
        key = "claims" if parts.graph else "hypothesis"
        raise DesignError("both must compare two arms, or both one with a reference", key)
    if parts.reference and design.arms.control is not None:
        raise DesignError("this hypothesis compares one arm with a reference", "arms.control")


def _check_two_hypotheses(parts: Resolved, scores: list[bool]) -> None:
    hypotheses = parts.hypotheses
    if len(hypotheses) > 1 and parts.interims:
        parts.method.check_two_hypotheses()
    if any(scores):
        parts.method.check_score()
        if not all(scores):
            raise DesignError("both must be log-rank tests, or both have horizons", "hypothesis")
    if (len(hypotheses) > 1) != (parts.test.multiplicity is not None):
        raise DesignError(
            "two hypotheses need 'closed' or 'fixed_order', and one needs neither",
            "test.multiplicity",
        )
    if len({hypothesis.label for hypothesis in hypotheses}) < len(hypotheses):
        raise DesignError("the two hypotheses need different labels", "hypothesis.2.label")


def _check_selection(parts: Resolved) -> None:
    selection, rule = parts.design.selection, parts.rules[0]
    if not parts.candidates:
        if selection is not None:
            raise DesignError("needs several experimental arms", "selection")
        return
    for refused, reason in (
        (
            not parts.method.most_arms_kept,
            "need method = 'cumulative', 'delayed_entry' or 'patient_wise'",
        ),
        (parts.reference, "need a control, and this hypothesis has a reference"),
        (len(parts.hypotheses) > 1, "cannot be combined with two hypotheses"),
        (len(parts.interims) != 1, "need a design with one interim"),
    ):
        if refused:
            raise DesignError(f"several arms {reason}", "arms.experimental")
    if selection is not None:
        check_kept(parts, selection.keep, "selection.keep")
    elif type(rule).keep is Rule.keep and not isinstance(rule, FunctionRule):
        raise DesignError("is required with several arms: it says which go on", "selection")


def check_kept(parts: Resolved, count: int, key: str) -> None:
    """Refuse to keep more arms than there are, or than the method can."""
    if count > len(parts.arms):
        raise DesignError(f"there are only {len(parts.arms)} experimental arms", key)
    if count > parts.method.most_arms_kept:
        raise DesignError(
            f"{parts.method.name} keeps exactly one arm; delayed_entry and patient_wise keep more",
            key,
        )


def _check_rules(parts: Resolved) -> None:
    for index, rule in enumerate(parts.rules):
        with keyed(key_of(parts.design, "rule", index)):
            if isinstance(rule, ThresholdRule):
                _check_thresholds(parts, rule)
            if isinstance(rule, ConditionalPowerRule):
                _check_comparable(rule)
        if uses_power(rule):
            check_effect(parts, rule.effect, f"{key_of(parts.design, 'rule', index)}.effect")


def _check_thresholds(parts: Resolved, rule: ThresholdRule) -> None:
    figures: dict[str, Figure] = {"min_pfs_z": "pfs_z", "max_pfs_hr": "pfs_hr"}
    for key, figure in figures.items():
        if getattr(rule, key) is None:
            continue
        if parts.reference:
            raise DesignError("needs two arms; use min_surrogate", key)
        if not parts.method.shows(figure):
            raise DesignError(
                f"under {parts.method.name} a rule sees only z and the surrogate; "
                "delayed_entry, cumulative and patient_wise show it more",
                key,
            )


def _check_comparable(rule: ConditionalPowerRule) -> None:
    """Refuse plans that cannot be put in order of size."""
    timing = "accrual_end", "final_at", "patients", "events"
    if len({tuple(type(getattr(plan, key)) for key in timing) for plan in rule.plans}) > 1:
        raise DesignError("must all use dates, or all numbers, for the same keys", "plans")


def _check_hypothesis(parts: Resolved, hypothesis: Hypothesis) -> None:
    options, horizons = hypothesis.options, parts.horizons or [inf]
    if hypothesis.reference:
        check_reference(hypothesis.reference, max(horizons))
    if options.margin:
        parts.method.check_margin(hypothesis)
    if (share := hypothesis.margin_share(max(horizons))) >= 1:
        raise DesignError(
            f"is a difference in {hypothesis.description.quantity}, so it must be below "
            f"{options.margin / share:g}; it is no hazard ratio or percentage",
            "margin",
        )
    if hypothesis.description.scale == "ratio" and parts.design.strata:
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
