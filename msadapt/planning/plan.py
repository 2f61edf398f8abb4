"""Power, size and duration from expected counts."""

from typing import Literal

from msadapt.design.consistency import check_forecastable, check_markov_scenario
from msadapt.design.design import Design, resolved
from msadapt.errors import DesignError
from msadapt.planning.forecast import forecast
from msadapt.planning.results import Planning
from msadapt.planning.solving import solve
from msadapt.runner import diagnostics
from msadapt.runner.methods import runner_for
from msadapt.runner.prepared import PreparedDesign


def plan(
    design: Design,
    scenario: str | None = None,
    *,
    power: float | None = None,
    solve_for: Literal["rate", "length"] = "rate",
) -> Planning:
    """Large-sample operating characteristics, in one scenario or in all of them.

    Parameters
    ----------
    power
        A target under `scenario`. The result then holds the design that reaches it, and that
        design's characteristics in every scenario.
    solve_for
        What to change: the accrual "rate", or the "length" of accrual in every plan.
    """
    check_forecastable(resolved(design))
    if scenario is not None:
        check_markov_scenario(design, scenario, "scenario")
    solved = None
    if power is not None:
        if scenario is None:
            raise DesignError("a target power needs the scenario to reach it in", "scenario")
        design, amount = solve(design, scenario, power, solve_for)
        found = {"rate": design.to_dict()["accrual"]["rate"]}
        solved = {"scenario": scenario, "power": power, "solve_for": solve_for}
        solved |= found if solve_for == "rate" else {"extension": amount}

    wanted = list(design.scenarios) if scenario is None or solved else [scenario]
    names = [name for name in wanted if design.scenarios[name].clock == "markov"]
    if not names:
        raise DesignError("all are semi-Markov, which is for simulation only", "scenarios")
    prepared = PreparedDesign(design)
    runner = runner_for(prepared)
    warnings = (
        *diagnostics.of_design(prepared),
        *diagnostics.of_expected_counts(prepared, names),
        *(
            f"Scenario '{name}' is semi-Markov: simulate it."
            for name in wanted
            if name not in names
        ),
    )
    forecasts = {name: forecast(runner, prepared.expected(name)) for name in names}
    return Planning(design, forecasts, solved, warnings)
