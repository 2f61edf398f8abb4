"""The accrual rate, or the length of accrual, that reaches a target power."""

import datetime
import math
from collections.abc import Callable
from functools import cache
from typing import Any

from msadapt.design.design import Design, resolved
from msadapt.design.rules import FunctionRule, Rule
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError
from msadapt.model.hazards import Piecewise
from msadapt.model.time import DAYS_PER_UNIT
from msadapt.planning.forecast import forecast
from msadapt.runner.methods import runner_for
from msadapt.runner.prepared import PreparedDesign

_DOUBLINGS = 12


def _with_rate(design: Design, factor: float) -> Design:
    assert design.accrual is not None
    rate = design.accrual.rate
    if isinstance(rate, Piecewise):
        rates = [_rounded(each * factor) for each in rate.rates]
        return design.replace(accrual={"rate": rate.replace(rates=rates)})
    return design.replace(accrual={"rate": _rounded(rate * factor)})


def _rounded(value: float) -> float:
    """To as many digits as a protocol would state."""
    return float(f"{value:.4g}")


def _with_extension(design: Design, extension: float) -> Design:
    """Every plan recruits for longer, and keeps its follow-up after that."""

    def later(time: float | datetime.date) -> float | datetime.date:
        if isinstance(time, datetime.date):
            return time + datetime.timedelta(math.ceil(extension * DAYS_PER_UNIT[design.time_unit]))
        return round(time + _rounded(extension), 9)

    def moved(value: Any) -> Any:
        if isinstance(value, Plan):
            return value.replace(
                accrual_end=later(value.accrual_end), final_at=later(value.final_at)
            )
        if isinstance(value, Rule):
            return value.replace(
                **{key: moved(getattr(value, key)) for key in value.model_fields_set}
            )
        return tuple(map(moved, value)) if isinstance(value, tuple | list) else value

    changes: dict[str, Any] = {"rule": moved(design.rule or resolved(design).rules[0])}
    if design.test.original:
        changes["test"] = {"original": moved(design.test.original)}
    return design.replace(**changes)


def solve(design: Design, scenario: str, power: float, quantity: str) -> tuple[Design, float]:
    """The design that reaches `power`, and its rate's factor or its plans' extension."""
    if quantity not in ("rate", "length"):
        raise DesignError(f"should be 'rate' or 'length', not {quantity!r}", "solve_for")
    if not design.test.alpha < power < 1:
        raise DesignError(f"must be between alpha and 1, not {power}", "power")
    if quantity == "length" and any(
        isinstance(rule, FunctionRule) for rule in resolved(design).rules
    ):
        raise DesignError(
            "a Python function's plans cannot be moved; solve for the rate", "solve_for"
        )
    step = PreparedDesign(design).timeline().cut.at / 4

    def changed(x: float) -> Design:
        return _with_rate(design, 2**x) if quantity == "rate" else _with_extension(design, x * step)

    @cache
    def excess(x: float) -> float:
        try:
            prepared = PreparedDesign(changed(x))
        except DesignError:
            if x >= 0:
                raise
            return -1.0  # too short to be analysed at all
        return forecast(runner_for(prepared), prepared.expected(scenario)).reject - power

    x = _root(excess, f"no accrual {quantity} gives power {power:g} under '{scenario}'", power)
    if excess(x) > 0.01:
        found = excess(x) + power
        raise DesignError(
            f"the shortest accrual that can be analysed already has {found:.3f}", "power"
        )
    return changed(x), 2**x if quantity == "rate" else _rounded(x * step)


def _root(excess: Callable[[float], float], failure: str, power: float) -> float:
    """The least x found, near a sign change, at which `excess` is not negative."""
    from scipy.optimize import brentq

    reached = excess(0.0) >= 0
    near, far = 0.0, -1.0 if reached else 1.0
    while (excess(far) >= 0) == reached:
        if abs(far) >= _DOUBLINGS:
            raise DesignError(f"{failure}: the nearest is {excess(far) + power:.3f}", "power")
        near, far = far, math.copysign(min(2 * abs(far), _DOUBLINGS), far)
    x = brentq(excess, near, far, xtol=1e-3)
    while excess(x) < 0:
        x += 1e-3
    return x
