"""PFS and OS together, in one arm against a reference."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from msadapt import (
    Description,
    DesignError,
    Fit,
    Functional,
    Model,
    Options,
    Reference,
    ReferenceCurves,
    hookimpl,
)
from msadapt_hypotheses._closed_forms import Floats, transitions
from msadapt_hypotheses._common import (
    EXAMPLE_HAZARDS,
    SmallSample,
    alive,
    extend_if_pfs_is_better,
    require_illness_death,
)


class Keys(Options):
    reference: Reference = Field(description="hazards, or a curve for each of {pfs, os}")
    shares: dict[str, Annotated[float, Field(strict=True, gt=0, lt=1)]] = Field(
        {"pfs": 0.5, "os": 0.5}, description="each endpoint's share of the level"
    )
    small_sample: SmallSample = True


@hookimpl
def declare_options() -> type[Keys]:
    return Keys


@hookimpl
def example() -> dict[str, Any]:
    return {"hypothesis": {"reference": EXAMPLE_HAZARDS}}


@hookimpl
def describe(options: Keys, model: Model) -> Description:
    require_illness_death(model)
    if set(options.shares) != {"pfs", "os"} or sum(options.shares.values()) > 1 + 1e-9:
        raise DesignError("needs pfs and os, summing to at most 1", "shares")
    return Description(
        "progression-free or overall survival",
        reference=options.reference,
        components={name: options.shares[name] for name in ("pfs", "os")},
        small_sample="skewness" if options.small_sample else None,
        null="Both the PFS and the OS curve equal the reference.",
    )


@hookimpl
def adaptation_rule(reference: ReferenceCurves, at: float, horizon: float) -> dict[str, Any]:
    # A stage's z is often −8 here, from a p-value of 1, so PFS alone decides.
    return {**extend_if_pfs_is_better(reference, at, horizon), "min_z": None}


@hookimpl
def functional(model: Model, component: str) -> Functional:
    return Functional({model.states[0]: 1.0}) if component == "pfs" else alive(model)


@hookimpl
def psi(reference: ReferenceCurves, component: str, fit: Fit, horizon: float) -> Floats:
    """The events that the reference expects, less those that its risk sets would have had."""
    survival = reference.pfs(horizon) if component == "pfs" else reference.os(horizon)
    weights = integrand(reference, component, fit, horizon)
    return 1 - survival + np.einsum("bte,bte->b", weights, fit.dA)


@hookimpl
def integrand(reference: ReferenceCurves, component: str, fit: Fit, horizon: float) -> Floats:
    progression, direct, late = transitions(fit.model)
    times, within = np.minimum(fit.times, horizon), fit.within(horizon)
    pfs = (reference.pfs(times) * within)[:, :, None]
    if component == "pfs":
        return -pfs * (progression + direct)
    return -pfs * (direct - late) - (reference.os(times) * within)[:, :, None] * late


@hookimpl
def details(
    reference: ReferenceCurves, fits: Mapping[str, Fit], horizon: float
) -> dict[str, float]:
    """The components' correlation, and the hazard ratios; that for OS holds to first order."""
    fit = fits["experimental"]
    on_pfs, on_os = (integrand(reference, name, fit, horizon) for name in ("pfs", "os"))
    psi_pfs, psi_os = (-psi(reference, name, fit, horizon)[0] for name in ("pfs", "os"))
    _, direct, late = transitions(fit.model)
    dA, times = fit.dA[0] * fit.within(horizon)[0, :, None], np.minimum(fit.times[0], horizon)

    def entropy(survival: Floats) -> Floats:
        return survival * np.log(np.maximum(survival, 1e-300))

    drift_os = entropy(reference.os(horizon)) + entropy(reference.os(times)) @ (dA @ late)
    drift_pfs = entropy(reference.pfs(times)) @ (dA @ (direct - late))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio_pfs = 1 + psi_pfs / (1 - reference.pfs(horizon))
        spread = np.sqrt(fit.covariance(on_pfs, on_pfs) * fit.covariance(on_os, on_os))
        return {
            "correlation": (fit.covariance(on_pfs, on_os) / spread)[0],
            "hazard_ratio_pfs": ratio_pfs,
            "hazard_ratio_os": 1 - (psi_os - (1 - ratio_pfs) * drift_pfs) / drift_os,
        }
