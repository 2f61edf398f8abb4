"""Checks that span several tables of a design, so that it fails before a trial does."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from msadapt.data.sojourns import Cut, Window
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule
from msadapt.design.timeline import Calendar, Plan, Timeline
from msadapt.design.windows import check_timeline
from msadapt.errors import DesignError, keyed, suggest
from msadapt.estimation.expected import expected_fit
from msadapt.model.accrual import Accrual
from msadapt.model.hazards import Weibull
from msadapt.model.process import Process
from msadapt.plugin.hypothesis import Hypothesis, Request

if TYPE_CHECKING:
    from msadapt.design.design import Design


def check(design: Design) -> None:
    """Raise a `DesignError` at the first inconsistency."""
    _check_model(design)
    _check_method(design)
    if design.test.method != "conditional_rejection":
        with keyed("test"):
            design.test.solve(len(design._interims) + 1)
    if design.data.start or not _has_dates(design):
        check_timelines(design, design._calendar)
    horizons = _horizons(design)
    for index, hypothesis in enumerate(design._hypotheses):
        with keyed(design._key("hypothesis", index)):
            _check_hypothesis(design, hypothesis, horizons)
    _check_scenarios(design)


def timelines(design: Design, calendar: Calendar) -> Iterator[tuple[str, Timeline]]:
    """Every stage along every path of listed plans, with the key that sets it."""
    paths: list[tuple[Plan, ...]] = [()]
    yield design._key("interim", 0), Timeline.of(design._interims, (), calendar)
    for index, rule in enumerate(design._rules):
        listed = rule.listed_plans().items()
        steps = [(key, (*path, plan)) for path in paths for key, plan in listed]
        for key, path in steps:
            yield (
                f"{design._key('rule', index)}.{key}",
                Timeline.of(design._interims, path, calendar),
            )
        # Later stages depend on an earlier plan only through the interim that it moves.
        distinct = {tuple(plan.next_interim for plan in path): path for _, path in steps}
        paths = list(distinct.values())


def check_timelines(design: Design, calendar: Calendar) -> None:
    """Refuse any listed plan that a stage could not be analysed under."""
    cuts = [calendar.cut(interim.at, interim.horizon) for interim in design._interims]
    for number, (early, late) in enumerate(pairwise(cuts), 2):
        if late.at <= early.at:
            raise DesignError("must be after the interim before it", f"interim.{number}.at")
        if late.horizon > late.at:
            raise DesignError("must not be longer than `at`", f"interim.{number}.horizon")
    found = list(timelines(design, calendar))
    if design.test.method == "conditional_rejection" and design.test.original:
        original = Timeline.of(design._interims, (design.test.original,), calendar)
        found.append(("test.original", original))
    for key, timeline in found:
        with keyed(key):
            check_timeline(design.test, timeline, calendar)
        if design.accrual and design.test.method == "delayed_entry" and timeline.plan:
            period = timeline.cuts[-2].at, timeline.recruited_until
            if np.ptp(design.accrual.enrolled_by(period)) == 0:
                raise DesignError(
                    f"is 0 from the interim at {calendar.show(period[0])} on, but under "
                    "delayed_entry recruitment must go on after each cut",
                    "accrual.rate",
                )


def _plans(design: Design) -> list[Plan]:
    listed = [plan for rule in design._rules for plan in rule.listed_plans().values()]
    return [*listed, design.test.original] if design.test.original else listed


def _has_dates(design: Design) -> bool:
    plans = _plans(design)
    moved = [plan.next_interim for plan in plans if plan.next_interim]
    times = [interim.at for interim in (*design._interims, *moved)]
    times += [time for plan in plans for time in (plan.accrual_end, plan.final_at)]
    return any(isinstance(time, datetime.date) for time in times)


def _horizons(design: Design) -> list[float]:
    plans = _plans(design)
    moved = [plan.next_interim.horizon for plan in plans if plan.next_interim]
    return [*(i.horizon for i in design._interims), *(plan.horizon for plan in plans), *moved]


def longest_horizon(design: Design) -> float:
    """Of all the listed analyses."""
    return max(_horizons(design))


def _check_model(design: Design) -> None:
    for state in design.model.states:
        if not any(state in pair for pair in design.model.transitions):
            raise DesignError(f"none enters or leaves '{state}'", "model.transitions")
    if design.model.states[0] in design.model.absorbing:
        raise DesignError("the first is the initial state; nothing leaves it", "model.states")


def _check_method(design: Design) -> None:
    test, hypotheses, interims = design.test, design._hypotheses, len(design._interims)
    if isinstance(design.rule, tuple) and len(design.rule) != interims:
        raise DesignError(f"give one rule, or one for each of the {interims} interims", "rule")
    if test.method != "delayed_entry":
        for table, count in (("interim", interims), ("hypothesis", len(hypotheses))):
            if count > 1:
                raise DesignError("several of these need method = 'delayed_entry'", table)
    if (len(hypotheses) > 1) != (test.multiplicity is not None):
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
    if test.method == "increments":
        plans = design._rules[0].listed_plans()
        if not plans:
            raise DesignError("under increments a rule must list its plans", "rule.plans")
        if len(plans) > 1 and test.planning is None and len(hypotheses[0].shares) == 1:
            raise DesignError(
                "under increments, a rule with several plans needs a planning scenario to share "
                "the level between them",
                "test.planning",
            )
    for index, rule in enumerate(design._rules):
        if isinstance(rule, ConditionalPowerRule):
            with keyed(design._key("rule", index)):
                _check_power_rule(rule)
            check_effect(design, rule.effect, f"{design._key('rule', index)}.effect")


def _check_power_rule(rule: ConditionalPowerRule) -> None:
    if len({(type(plan.accrual_end), type(plan.final_at)) for plan in rule.plans}) > 1:
        raise DesignError("must all use dates, or all numbers", "plans")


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


def require_design(design: object) -> None:
    """Refuse a path or a table in place of a design."""
    if not hasattr(design, "_hypotheses"):
        raise DesignError("should be a Design; `Design.from_toml` reads one", "design")


def check_forecastable(design: Design) -> None:
    """Refuse a design that cannot be planned or simulated."""
    require_design(design)
    if design.accrual is None:
        raise DesignError("is required for planning and simulation", "accrual")
    if not design.scenarios:
        raise DesignError("planning and simulation need at least one", "scenarios")
    if not all(rule.listed_plans() for rule in design._rules):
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


def _check_hypothesis(design: Design, hypothesis: Hypothesis, horizons: list[float]) -> None:
    options, method = hypothesis.options, design.test.method
    if hypothesis.reference:
        hypothesis.reference._check(max(horizons))
    if options.margin and (hypothesis.reference or method != "delayed_entry"):
        raise DesignError("needs two arms and method = 'delayed_entry'", "margin")
    if options.margin and (share := hypothesis.margin_share(max(horizons))) >= 1:
        raise DesignError(
            f"is a difference in {hypothesis.description.quantity}, so it must be below "
            f"{options.margin / share:g}; it is no hazard ratio or percentage",
            "margin",
        )
    if options.planning is not None:
        check_markov_scenario(design, options.planning, "planning")

    # A dry run on made-up counts finds what a plugin or its reference cannot do.
    first = design._interims[0].horizon
    process = Process(design.model, [Weibull(rate=0.3 / first)] * len(design.model.transitions))
    window = Window(Cut(horizon=first), enrolled_until=1.0)
    fit = expected_fit([(process, 1.0)], Accrual(rate=100), window)
    for component in hypothesis.shares:
        request = Request(first, component)
        hypothesis.statistic(fit, request)
        functional = hypothesis.functional(request)
        if functional and functional.start >= min(horizons):
            raise DesignError(f"must be before every horizon; one is {min(horizons):g}", "start")
        if functional and functional.milestones and options.planning is not None:
            raise DesignError("this hypothesis has its own milestone weights", "planning")
        if hypothesis.is_closed_form:
            if options.planning is not None:
                raise DesignError("only a product-limit statistic can be weighted", "planning")
            if method == "conditional_rejection":
                raise DesignError("conditional_rejection needs a product-limit statistic", "form")
    if method == "conditional_rejection" and (hypothesis.reference or len(hypothesis.shares) > 1):
        raise DesignError("conditional_rejection needs two arms and one component", "name")


def _check_scenarios(design: Design) -> None:
    if design.test.planning is not None:
        check_markov_scenario(design, design.test.planning, "test.planning")
    if OBSERVED_PFS in design.scenarios:
        raise DesignError("this name is reserved for an effect", f"scenarios.{OBSERVED_PFS}")
    strata = design.strata.weights if design.strata else {}
    until = longest_horizon(design)
    for name, scenario in design.scenarios.items():
        with keyed(f"scenarios.{name}"):
            scenario.processes(design.model, until=until)
            for label, stratum in scenario.strata.items():
                with keyed(f"strata.{label}"):
                    if label not in strata:
                        raise DesignError(f"is not in [strata]; {suggest(label, strata)}")
                    stratum.processes(design.model, until=until)
