"""One plugin bound to its options and model: the runner's only way to call its hooks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pluggy

from msadapt.arrays import Floats
from msadapt.errors import DesignError, MsadaptError, PluginError, keyed
from msadapt.estimation.fit import Fit, Linearised
from msadapt.estimation.functional import Functional, exact_value
from msadapt.model.graph import Model
from msadapt.model.reference import ReferenceCurves
from msadapt.plugin import hookspecs
from msadapt.plugin.contract import Description, Options

Milestones = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Request:
    """Which of a hypothesis's statistics is wanted."""

    horizon: float
    component: str | None = None
    stage: int = 1
    plan: Any = None
    milestones: Milestones = ()


class Hooks:
    """A plugin's hooks, alone in their own manager so that no other plugin can answer."""

    def __init__(self, name: str, plugin: Any) -> None:
        self.name, self.plugin = name, plugin
        self._manager = pluggy.PluginManager("msadapt")
        self._manager.add_hookspecs(hookspecs)
        try:
            self._manager.register(plugin() if isinstance(plugin, type) else plugin, name)
            self._manager.check_pending()
        except pluggy.PluginValidationError as error:
            raise PluginError(f"hypothesis '{name}': {error}") from error
        if not any(
            self._manager.hook.functional.get_hookimpls() + self._manager.hook.psi.get_hookimpls()
        ):
            for hook in ("functional", "psi"):
                if callable(getattr(plugin, hook, None)):
                    raise self.fault(hook, "is not marked with @msadapt.hookimpl")

    def __reduce__(self) -> tuple[Any, ...]:
        return Hooks, (self.name, self.plugin)

    def fault(self, hook: str, message: str) -> PluginError:
        """An error that names the plugin and the hook."""
        return PluginError(f"hypothesis '{self.name}', hook `{hook}`: {message}")

    def call(self, hook: str, **arguments: Any) -> Any:
        """The hook's answer, or None."""
        try:
            return getattr(self._manager.hook, hook)(**arguments)
        except MsadaptError:
            raise
        except Exception as error:
            raise self.fault(hook, f"raised {type(error).__name__}: {error}") from error

    def options_class(self) -> type[Options]:
        """What validates the plugin's keys."""
        declared = self.call("declare_options") or Options
        if not (isinstance(declared, type) and issubclass(declared, Options)):
            raise self.fault("declare_options", "must return a subclass of msadapt.Options")
        return declared


class Hypothesis:
    """A plugin with validated options, on one model."""

    def __init__(self, hooks: Hooks, options: Options, model: Model) -> None:
        self.hooks, self.options, self.model = hooks, options, model
        self.name = hooks.name
        self.label = options.label or hooks.name
        description = hooks.call("describe", options=options, model=model)
        if not isinstance(description, Description):
            raise hooks.fault("describe", "is required, and must return a msadapt.Description")
        if description.direction not in ("greater", "less"):
            raise hooks.fault("describe", "the direction must be 'greater' or 'less'")
        if description.small_sample not in (None, "survival", "bounded", "skewness"):
            raise hooks.fault("describe", f"unknown small_sample {description.small_sample!r}")
        self.description = description
        self.sign = 1.0 if description.direction == "greater" else -1.0
        self.shares: dict[str | None, float] = dict(description.components.items()) or {None: 1.0}
        if min(self.shares.values()) <= 0 or sum(self.shares.values()) > 1 + 1e-9:
            raise hooks.fault("describe", "component shares must be positive and sum to at most 1")
        stated = description.reference
        with keyed("reference"):
            self.reference = None if stated is None else ReferenceCurves(stated, model)
        # Whether `psi` is tested and not a functional; known once a statistic has been asked for.
        self.is_closed_form = False
        self._reference_values: dict[tuple[str, float], float] = {}

    def call(self, hook: str, **arguments: Any) -> Any:
        """Call a hook with the arguments that all of them share."""
        shared = {"options": self.options, "model": self.model, "reference": self.reference}
        return self.hooks.call(hook, **shared, **arguments)

    def functional(self, request: Request) -> Functional | None:
        """The product-limit quantity, if the plugin has one."""
        found = self.call("functional", **_arguments(request))
        if found is None:
            return None
        if not isinstance(found, Functional):
            raise self.hooks.fault("functional", "must return a msadapt.Functional")
        try:
            found._vector(self.model), found._origin(self.model)
        except DesignError as error:
            raise self.hooks.fault("functional", str(error)) from None
        if not 0 <= found.start < request.horizon:
            raise DesignError(f"must be before every horizon; one is {request.horizon:g}", "start")
        return replace(found, milestones=request.milestones) if request.milestones else found

    def closed_form(self, fit: Fit, request: Request) -> Linearised | None:
        """Ψ and L · H from the plugin's own hooks, if it has them."""
        arguments = {**_arguments(request), "fit": fit}
        value = self.call("psi", **arguments)
        if value is None:
            return None
        loading, integrand = self.call("loading", **arguments), self.call("integrand", **arguments)
        value = self._checked("psi", value, fit.dA.shape[:1])
        if loading is None:
            return Linearised(value, self._checked("integrand", integrand, fit.dA.shape))
        loading = self._checked("loading", loading, (len(value), *np.shape(loading)[-1:]))
        integrand = self._checked("integrand", integrand, fit.dA.shape + loading.shape[1:])
        flat = integrand.reshape(len(value), -1, loading.shape[1])
        return Linearised(value, (flat @ loading[:, :, None]).reshape(fit.dA.shape))

    def reference_value(self, request: Request) -> float:
        """The functional under the reference; 0 with two arms."""
        functional = self.functional(request)
        if self.reference is None or functional is None:
            return 0.0
        key = repr(functional), request.horizon
        if key not in self._reference_values:
            weighted = self.reference._weighted
            value = exact_value(functional, weighted, self.model, request.horizon)
            self._reference_values[key] = value
        return self._reference_values[key]

    def statistic(self, fit: Fit, request: Request) -> tuple[Linearised, float]:
        """One arm's tested Ψ, and its value under the reference."""
        if closed := self.closed_form(fit, request):
            self.is_closed_form = True
            return closed, 0.0
        functional = self.functional(request)
        if functional is None:
            raise self.hooks.fault(
                "psi", "is needed, with `integrand`, if there is no `functional`"
            )
        return functional.evaluate(fit, request.horizon), self.reference_value(request)

    def margin_share(self, horizon: float) -> float:
        """The margin as a share of the quantity's whole range; 0 if that is unknown."""
        functionals = (self.functional(Request(horizon, name)) for name in self.shares)
        spans = [np.ptp(each._limits(self.model, horizon)) for each in functionals if each]
        return float(self.options.margin / min(spans)) if spans and min(spans) > 0 else 0.0

    def log_surrogate(self, fit: Fit, horizon: float) -> Linearised:
        """One arm's log surrogate."""
        found = self.call("surrogate", fit=fit, horizon=horizon)
        if found is None:
            gradient, falls = np.zeros(fit.dA.shape), -fit.within(horizon)
            for transition in np.flatnonzero(fit.model.sources == 0):
                gradient[:, :, transition] = falls
            flat = (len(falls), -1)
            return Linearised(np.vecdot(gradient.reshape(flat), fit.dA.reshape(flat)), gradient)
        if not (isinstance(found, tuple) and len(found) == 2):
            raise self.hooks.fault("surrogate", "must return Linearised(value, gradient)")
        value = self._checked("surrogate", found[0], fit.dA.shape[:1])
        return Linearised(value, self._checked("surrogate", found[1], fit.dA.shape))

    def details(self, fits: Mapping[str, Fit], horizon: float) -> dict[str, float]:
        """The plugin's further figures; those that do not exist for these data are left out."""
        found = self.call("details", fits=fits, horizon=horizon) or {}
        return {str(name): float(value) for name, value in found.items() if np.isfinite(value)}

    def _checked(self, hook: str, value: Any, shape: tuple[int, ...]) -> Floats:
        if value is None or np.shape(value) != shape:
            found = "None" if value is None else f"shape {np.shape(value)}"
            raise self.hooks.fault(hook, f"returned {found}; it must have shape {shape}")
        value = np.ascontiguousarray(value, float)
        if not np.isfinite(value).all():
            raise self.hooks.fault(hook, "returned NaN or infinity; guard each division by a count")
        return value


def _arguments(request: Request) -> dict[str, Any]:
    return {key: getattr(request, key) for key in ("component", "stage", "plan", "horizon")}
