"""The accrual rate, the length of accrual or the number of events that reaches a target power."""

import datetime
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from msadapt.design.design import Design, resolved
from msadapt.design.rules import FunctionRule, Rule
from msadapt.design.schedule import Moment, Plan
from msadapt.diagnostics import require_reachable
from msadapt.diagnostics.nulls import true_nulls
from msadapt.errors import DesignError
from msadapt.model.accrual import date_of
from msadapt.model.hazards import Piecewise
from msadapt.model.time import DAYS_PER_UNIT
from msadapt.planning.forecast import forecast
from msadapt.runner.loop import Runner
from msadapt.runner.prepared import PreparedDesign

_DOUBLINGS = 12


def _with_rate(design: Design, factor: float) -> Design:
    rate = resolved(design).accrual.rate
    if isinstance(rate, Piecewise):
        rates = [_rounded(each * factor) for each in rate.rates]
        return design.replace(accrual={"rate": rate.replace(rates=rates)})
    return design.replace(accrual={"rate": _rounded(rate * factor)})


def _rounded(value: float) -> float:
    """Round to as many digits as a protocol would state."""
    return float(f"{value:.4g}")


def _with_plans(design: Design, change: Callable[[Plan], Plan]) -> dict[str, Any]:
    """Return the tables that hold plans, with each of them changed."""

    def changed(value: Any) -> Any:
        if isinstance(value, Rule):
            return value.replace(**{k: changed(getattr(value, k)) for k in value.model_fields_set})
        if isinstance(value, tuple | list):
            return tuple(map(changed, value))
        return change(value) if isinstance(value, Plan) else value

    tables = {"rule": changed(design.rule or resolved(design).rules[0])}
    return tables | (
        {"test": {"original": change(first)}} if (first := design.test.original) else {}
    )


def _with_extension(design: Design, extension: float) -> Design:
    """Let every plan recruit for longer, and keep its follow-up after that."""

    def later(time: Moment | None) -> Moment | None:
        if isinstance(time, datetime.date):
            return time + datetime.timedelta(math.ceil(extension * DAYS_PER_UNIT[design.time_unit]))
        return time and round(time + _rounded(extension), 9)

    def longer(plan: Plan) -> Plan:
        plan = plan.replace(accrual_end=later(plan.accrual_end), final_at=later(plan.final_at))
        if plan.patients is None or design.accrual is None:
            return plan
        end = date_of(design.accrual, plan.patients) + _rounded(extension)
        return plan.replace(patients=math.ceil(design.accrual.enrolled_by(end)))

    return design.replace(**_with_plans(design, longer))


def _with_events(design: Design, factor: float) -> Design:
    """Change every count of events in proportion, so that the interims keep their place."""

    def scaled(table: Any) -> Any:
        if not (table and table.events):
            return table
        if isinstance(table.events, Mapping):
            return table.replace(events={k: round(n * factor) for k, n in table.events.items()})
        return table.replace(events=round(table.events * factor))

    plans = _with_plans(
        design, lambda plan: scaled(plan).replace(next_interim=scaled(plan.next_interim))
    )
    return design.replace(
        interim=[scaled(each) for each in resolved(design).interims] or None,
        claims={label: scaled(claim) for label, claim in design.claims.items()},
        **plans,
    )


def solve(
    design: Design, scenario: str, power: float, quantity: str, claim: str | None = None
) -> tuple[Design, dict[str, Any]]:
    """Return the design that reaches `power`, and what was changed."""
    parts = resolved(design)
    if quantity not in ("rate", "length", "events"):
        raise DesignError(f"should be 'rate', 'length' or 'events', not {quantity!r}", "solve_for")
    parts.claim(claim)
    if not parts.test.alpha < power < 1:
        raise DesignError(f"must be between alpha and 1, not {power}", "power")
    if quantity != "rate" and any(isinstance(rule, FunctionRule) for rule in parts.rules):
        raise DesignError(
            "a Python function's plans cannot be moved; solve for the rate", "solve_for"
        )
    by_events = all(plan.events for plan in parts.plans)
    if quantity == "events" and not by_events:
        raise DesignError("needs every plan to have `events`", "solve_for")
    if (
        quantity != "events"
        and by_events
        and not parts.horizons
        and not any(p.final_at for p in parts.plans)
    ):
        raise DesignError("the events set this design's power; solve for 'events'", "solve_for")
    step = PreparedDesign(design).typical_after().cut.at / 4

    def changed(x: float) -> Design:
        if quantity == "length":
            return _with_extension(design, x * step)
        return (
            _with_rate(design, 2**x) if quantity == "rate" else _with_events(design, 2 ** (x / 2))
        )

    refusals: dict[float, DesignError] = {}

    @cache
    def excess(x: float) -> float:
        try:
            prepared = PreparedDesign(changed(x))
            require_reachable(prepared, scenario)
        except DesignError as error:
            if x == 0:
                raise
            refusals[x] = error
            return math.copysign(1.0, x)  # too little to be analysed, or more than can be reached
        found = forecast(Runner(prepared), prepared.scenarios.expected(scenario))
        return (found.claims[claim] if claim else found.reject) - power

    what = "number of events" if quantity == "events" else f"accrual {quantity}"
    failure = f"no {what} gives power {power:g} under '{scenario}'"
    x = _root(excess, failure, power, lambda: _obstacle(design, scenario, quantity))
    if x in refusals:
        remedy = _obstacle(design, scenario, quantity)
        raise DesignError(f"{failure}; {remedy}. Beyond a point, {refusals[x]}", "power")
    if excess(x) > 0.01:
        found = excess(x) + power
        raise DesignError(
            f"the shortest trial that can be analysed already has {found:.3f}; solve for the "
            "rate, or move the interim earlier",
            "power",
        )
    solved, original = changed(x), resolved(changed(x)).original
    figures = {
        "rate": {"rate": solved.to_dict()["accrual"]["rate"]},
        "length": {"extension": _rounded(x * step)},
        "events": {"events": original and original.to_dict().get("events")},
    }
    return solved, figures[quantity]


def _obstacle(design: Design, scenario: str, quantity: str) -> str:
    """Word what to change when no size gives the power."""
    prepared = PreparedDesign(design)
    if all(true_nulls(prepared, scenario)):
        others = [k for k in design.scenarios if not all(true_nulls(prepared, k))]
        remedy = f"solve under '{others[0]}'" if others else "give its experimental arm an effect"
        return f"it has no benefit in what is tested, so {remedy}"
    if quantity == "events":
        return "recruit more patients, so that more events can come"
    found = forecast(Runner(prepared), prepared.scenarios.expected(scenario))
    if found.futility_at_interim > 0.02:
        return "lower the futility bound, or move the interim later, as trials stop there"
    if quantity == "length":
        return "solve for the rate, or give stage 2 more weight, as stage 1 does not grow"
    return "choose horizons at which the arms differ more, or a larger effect"


def _root(
    excess: Callable[[float], float], failure: str, power: float, obstacle: Callable[[], str]
) -> float:
    """Return the least x found, near a sign change, at which `excess` is not negative."""
    from scipy.optimize import brentq

    reached = excess(0.0) >= 0
    near, far = 0.0, -1.0 if reached else 1.0
    while (excess(far) >= 0) == reached:
        if abs(far) >= _DOUBLINGS:
            raise DesignError(
                f"{failure}: the nearest is {excess(far) + power:.3f}; {obstacle()}", "power"
            )
        near, far = far, math.copysign(min(2 * abs(far), _DOUBLINGS), far)
    x = brentq(excess, near, far, xtol=1e-3)
    while excess(x) < 0:
        x += 1e-3
    return x
