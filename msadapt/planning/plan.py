"""Power, size and duration from expected counts."""

from functools import partial
from typing import Literal

from msadapt import diagnostics
from msadapt.design.checks.scenarios import check_forecastable, check_markov_scenario
from msadapt.design.design import Design, resolved
from msadapt.errors import DesignError
from msadapt.model.scenario import why_not_markov
from msadapt.notices import Notice
from msadapt.planning.benchmarks import critical_values, with_benchmarks
from msadapt.planning.claim_bounds import claim_bounds
from msadapt.planning.horizons import horizons
from msadapt.planning.results import Planning
from msadapt.planning.solving import solve
from msadapt.planning.verification import verify
from msadapt.runner.loop import Runner
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.level import holds


def plan(
    design: Design,
    scenario: str | None = None,
    *,
    power: float | None = None,
    solve_for: Literal["rate", "length", "events"] = "rate",
    claim: str | None = None,
) -> Planning:
    """Large-sample power, size and duration, in one scenario or in all of them.

    A scenario's expected counts take the place of data, so no trials are drawn.

    Parameters
    ----------
    design : Design
        With `accrual`, `scenarios` and a rule that lists its plans.
    scenario : str, optional
        The name of a Markov scenario. Default: every one.
    power : float, optional
        A target under `scenario`. The result then holds the design that reaches it, and that
        design's characteristics in every scenario.
    solve_for : {"rate", "length", "events"}, default "rate"
        What to change for the target: the rate of accrual, its length in every plan, or every
        count of events in proportion.
    claim : str, optional
        The claim whose power is to reach the target. Default: that of making any claim.

    Returns
    -------
    Planning
        A forecast for each scenario.

    Raises
    ------
    DesignError
        If the design cannot be planned, the scenario is unknown or semi-Markov, or the target is
        out of reach.

    See Also
    --------
    simulate : The same figures without the large-sample approximation.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> control = {"median_pfs": 10, "median_os": 17, "direct_deaths": 0.15}
    >>> better = {"median_pfs": 14, "median_os": 23, "direct_deaths": 0.15}
    >>> design = ms.Design(
    ...     time_unit="months",
    ...     hypothesis={"name": "os_two_arm"},
    ...     interim={"at": 20, "horizon": 12},
    ...     accrual={"rate": 10},
    ...     scenarios={"hoped": {"control": control, "experimental": better}},
    ... )
    >>> planning = ms.plan(design, "hoped", power=0.8)
    >>> round(planning.scenarios["hoped"].reject, 2)
    0.8
    """
    check_forecastable(resolved(design))
    if scenario is not None:
        check_markov_scenario(design, scenario, "scenario")
    solved = None
    if power is not None:
        if scenario is None:
            raise DesignError("a target power needs the scenario to reach it in", "scenario")
        design, found = solve(design, scenario, power, solve_for, claim)
        solved = {"scenario": scenario, "power": power, "solve_for": solve_for, **found}
        solved |= {"claim": claim} if claim else {}
    elif claim is not None:
        raise DesignError("goes with a target power", "claim")

    wanted = list(design.scenarios) if scenario is None or solved else [scenario]
    names = [name for name in wanted if not why_not_markov(design.scenarios[name])]
    if not names:
        raise DesignError(
            "all are semi-Markov or have a frailty, which is for simulation only", "scenarios"
        )
    prepared = PreparedDesign(design)
    for name in names:
        diagnostics.require_feasible(prepared, name)
    runner = Runner(prepared)
    forecasts = {k: with_benchmarks(runner, prepared.scenarios.expected(k)) for k in names}
    notices = [
        *diagnostics.of_design(runner.tester),
        *diagnostics.of_expected_counts(runner.tester, names, partial(holds, prepared)),
    ]
    for name, forecast in forecasts.items():
        notices += verify(runner.tester, name, forecast)
    for name in wanted:
        if reason := why_not_markov(design.scenarios[name]):
            notices.append(Notice("simulation_only", f"Scenario '{name}' {reason}: simulate it."))
    found = critical_values(runner.tester) | {"horizons": horizons(prepared, names)}
    main = scenario or max(forecasts, key=lambda name: forecasts[name].reject)
    found["claim_bounds"] = claim_bounds(runner.tester, main)
    return Planning(design, forecasts, solved, tuple(notices), **found)
