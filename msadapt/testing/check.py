"""Put a hypothesis through every check."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msadapt.design.schedule import Plan
from msadapt.design.tables import parse_rule
from msadapt.errors import DesignError, PluginError, keyed, suggest
from msadapt.model.graph import Model
from msadapt.model.scenario import Scenario
from msadapt.plugin import registry
from msadapt.plugin.hooks import Hooks
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.plugin.kinds import bind
from msadapt.testing.properties import PROPERTIES, Statistic
from msadapt.testing.score import check_score
from msadapt.testing.trials import Trials
from msadapt.testing.variance import NullTrials, variance_problem

_EXAMPLE_TABLES = ("hypothesis", "model", "scenarios")


def check_hypothesis(
    plugin: Any,
    *,
    options: Mapping[str, Any] | None = None,
    model: Model | Mapping[str, Any] | None = None,
    horizons: tuple[float, float] = (6.0, 12.0),
) -> None:
    """Check a hypothesis on made-up trials, and return if it passes.

    Each component and the surrogate, in stages 1 and 2, must leave the fit unchanged, stay finite
    with empty risk sets, give the same in a batch as alone, ignore data past the horizon, have
    weights that match finite differences, and not depend on the risk sets. Its estimated variance
    must match its variance over seeded null trials, within their Monte Carlo error. The score of
    a hazard ratio must be finite, fall as the ratio rises, and have the null mean and variance.
    Its correlation between two looks must be the one that its declared information gives.

    Parameters
    ----------
    plugin : str or object
        The name of an installed or registered hypothesis, or a module, class or object with hooks.
    options : mapping, optional
        The keys of `[hypothesis]`. Default: those of the `example` hook.
    model : Model or mapping, optional
        The states and transitions. Default: the `example` hook's, or else illness-death.
    horizons : (float, float), default (6.0, 12.0)
        Of stages 1 and 2, in the time unit of the options.

    Raises
    ------
    PluginError
        At the first failure. It names the hook and says what to fix.
    DesignError
        If the plugin refuses the options or the model.

    Examples
    --------
    >>> import msadapt as ms
    >>> ms.testing.check_hypothesis("os_two_arm", options={"form": "closed_form"})
    """
    if len(horizons) != 2 or not all(0 < horizon < np.inf for horizon in horizons):
        raise DesignError("should be two times above 0, for stages 1 and 2", "horizons")
    early, late = map(float, horizons)
    hypothesis = _bind(_hooks(plugin), options, model, early, late)
    with _blaming(hypothesis.hooks, "adaptation_rule"):
        if (rule := hypothesis.call("adaptation_rule", at=2 * early, horizon=early)) is not None:
            parse_rule(rule)
    plan = Plan(accrual_end=4 * early, final_at=4 * early + late, horizon=late)
    # A division by zero that a hook masks afterwards is no fault.
    with np.errstate(all="ignore"):
        _check_stage(hypothesis, 1, None, early)
        _check_stage(hypothesis, 2, plan, late)


def _hooks(plugin: Any) -> Hooks:
    if isinstance(plugin, str):
        return Hooks(plugin, registry.load("hypotheses", plugin))
    return Hooks(getattr(plugin, "__name__", type(plugin).__name__), plugin)


@contextmanager
def _blaming(hooks: Hooks, hook: str) -> Iterator[None]:
    """A table that a hook returned is the hook's fault, not the user's."""
    try:
        yield
    except DesignError as error:
        raise hooks.fault(hook, f"fix what it returns, which a design refuses: {error}") from error


def _bind(hooks: Hooks, options: Any, model: Any, early: float, late: float) -> Hypothesis:
    example = hooks.call("example") or {}
    if not isinstance(example, Mapping):
        raise hooks.fault("example", "must return a dict of design tables")
    with _blaming(hooks, "example"):
        for table in example.keys() - set(_EXAMPLE_TABLES):
            raise DesignError(f"unknown table; {suggest(table, _EXAMPLE_TABLES)}", table)
        own_model = _model(example.get("model", {}))
        for name, scenario in example.get("scenarios", {}).items():
            with keyed(f"scenarios.{name}"):
                Scenario(**scenario).processes(own_model, until=late)
    model = own_model if model is None else _model(model)
    keys = example.get("hypothesis", {}) if options is None else options
    with keyed("options"):
        return bind(hooks, hooks.options_class()(**keys), model, early)


def _model(table: Model | Mapping[str, Any]) -> Model:
    with keyed("model"):
        return table if isinstance(table, Model) else Model(**table)


def _check_stage(hypothesis: Hypothesis, stage: int, plan: Plan | None, horizon: float) -> None:
    if hypothesis.is_score:
        with _during(f"stage {stage}"):
            check_score(hypothesis, Request(horizon, None, stage, plan))
        return
    trials = Trials(hypothesis.model, horizon, late_entry=stage > 1)
    null = NullTrials.of(hypothesis, trials)
    for component in hypothesis.shares:
        request = Request(horizon, component, stage, plan)
        with _during(f"stage {stage}" + (f", component '{component}'" if component else "")):
            _check(_tested(hypothesis, request, trials), trials, null)
    with _during(f"stage {stage}"):
        surrogate = partial(hypothesis.log_surrogate, horizon=horizon)
        _check(Statistic(hypothesis.hooks, "surrogate", "surrogate", surrogate), trials, null)
        arms = ("experimental",) if hypothesis.reference else ("experimental", "control")
        for trial in (trials.ordinary()[0], *trials.degenerate().values()):
            hypothesis.details(dict.fromkeys(arms, trials.fit([trial], horizon)), horizon)


def _tested(hypothesis: Hypothesis, request: Request, trials: Trials) -> Statistic:
    hypothesis.reference_value(request)  # calls `functional`, which a closed form may have too
    if hypothesis.is_joint:
        compared = partial(hypothesis.must_compare, request=request)
        return Statistic(hypothesis.hooks, "compare", "compare", compared, arms=2)
    is_closed = hypothesis.closed_form(trials.fit(trials.ordinary()[:1]), request) is not None
    names = ("psi", "integrand") if is_closed else ("functional", "functional")
    return Statistic(hypothesis.hooks, *names, lambda fit: hypothesis.statistic(fit, request)[0])


def _check(statistic: Statistic, trials: Trials, null: NullTrials) -> None:
    for arm in range(statistic.arms):
        for holds in PROPERTIES:
            holds(replace(statistic, arm=arm), trials)
    if problem := variance_problem(statistic.of_arms, statistic.arms, null):
        raise statistic.hooks.fault(statistic.value_hook, problem)


@contextmanager
def _during(where: str) -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise PluginError(f"{error} ({where})") from error.__cause__
