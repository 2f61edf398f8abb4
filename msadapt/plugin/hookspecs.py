"""Every hook of a hypothesis, in calling order.

A plugin is a module or object whose hooks are marked `@msadapt.hookimpl`. A hook takes any of the
arguments listed for it. `describe` is required, with `functional`, or `psi` and `integrand`, or
`compare`. Returning None is the same as not having the hook.

Arguments
---------
options : the plugin's validated `Options`
model : the `Model`
reference : `ReferenceCurves` with `pfs(times)` and `os(times)`, or None with two arms
component : the name of the component asked for, or None if there is only one
stage : 1 at the first interim, and so on
plan : the `Plan` that the stage runs under; None in stage 1
fit : one arm's `Fit`, with B trials, T times and E transitions
experimental, control : each arm's `Fit`, at the event times of both
horizon : the study time at which Ψ is wanted
"""

from collections.abc import Mapping
from typing import Any

import pluggy

from msadapt.arrays import Floats
from msadapt.estimation.fit import Fit, Linearised
from msadapt.estimation.functional import Functional
from msadapt.model.graph import Model
from msadapt.model.reference import ReferenceCurves
from msadapt.plugin.contract import Description, Options

hookimpl = pluggy.HookimplMarker("msadapt")
"""The decorator that marks a function or method as a hook of a hypothesis."""

_hook = pluggy.HookspecMarker("msadapt")(firstresult=True)


@_hook
def declare_options() -> type[Options] | None:
    """The subclass of `Options` that validates the keys of `[hypothesis]`."""


@_hook
def example() -> Mapping[str, Any] | None:
    """The design tables that a working example needs, for `msadapt init` and `check_hypothesis`.

    Any of "hypothesis" (its options), "model" and "scenarios", with times in months.
    """


@_hook
def describe(options: Any, model: Model) -> Description | None:
    """What is tested. Raise `DesignError(message, key)` if the options do not fit the model."""


@_hook
def adaptation_rule(
    options: Any, model: Model, reference: ReferenceCurves | None, at: float, horizon: float
) -> Mapping[str, Any] | None:
    """The `[rule]` table for a design that has none, given its interim's time and horizon."""


@_hook
def functional(
    options: Any, model: Model, component: str | None, stage: int, plan: Any, horizon: float
) -> Functional | None:
    """The quantity as weighted state probabilities. The core derives Ψ, L and H from it.

    If `psi` answers too, `psi` is tested and this is only estimated.
    """


@_hook
def psi(
    options: Any,
    model: Model,
    reference: ReferenceCurves | None,
    component: str | None,
    stage: int,
    plan: Any,
    fit: Fit,
    horizon: float,
) -> Floats | None:
    """Ψ, shape (B,), as a function of `fit.dA`. With a reference, it is 0 under the null."""


@_hook
def loading(
    options: Any,
    model: Model,
    reference: ReferenceCurves | None,
    component: str | None,
    stage: int,
    plan: Any,
    fit: Fit,
    horizon: float,
) -> Floats | None:
    """The vector L, shape (B, D). Without it, the integrand is the gradient itself."""


@_hook
def integrand(
    options: Any,
    model: Model,
    reference: ReferenceCurves | None,
    component: str | None,
    stage: int,
    plan: Any,
    fit: Fit,
    horizon: float,
) -> Floats | None:
    """H, shape (B, T, E, D), such that L · H is ∂Ψ/∂dA; without `loading`, shape (B, T, E)."""


@_hook
def compare(
    options: Any,
    model: Model,
    component: str | None,
    stage: int,
    plan: Any,
    experimental: Fit,
    control: Fit,
    horizon: float,
    ratio: float,
) -> tuple[Floats, ...] | None:
    """A statistic of both arms at once, which is 0 where they are equal, and its two gradients.

    The shapes are (B,), and (B, T, E) for the experimental and for the control `dA`. It is tested
    in place of the difference of the arms' Ψ, and is called for each stratum. On the scale
    "hazard_ratio" it returns the score at the hazard ratio `ratio` and its variance, both (B,).
    """


@_hook
def surrogate(options: Any, model: Model, fit: Fit, horizon: float) -> Linearised | None:
    """One arm's log surrogate. By default, minus the cumulative hazard of the initial state."""


@_hook
def details(
    options: Any,
    model: Model,
    reference: ReferenceCurves | None,
    fits: Mapping[str, Fit],
    horizon: float,
) -> Mapping[str, float] | None:
    """Further figures to report for a real trial, from its "experimental" and "control" fits."""
