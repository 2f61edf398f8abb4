"""Quality-adjusted survival (Q-TWiST) up to the horizon, in two arms."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from msadapt import Description, DesignError, Fit, Functional, Linearised, Model, Options, hookimpl

_STATES = ("toxicity", "no_symptoms", "progressed", "dead")
_LEAST_PFS = 1e-6  # an estimate of 0 has no logarithm

_Utility = Annotated[float, Field(strict=True, ge=0, le=1)]


class Utilities(Options):
    """What time in a state is worth, where time without symptoms is worth 1."""

    utility_toxicity: _Utility = Field(0.5, description="the worth of time with toxicity, 0 to 1")
    utility_progressed: _Utility = Field(
        0.5, description="the worth of time after progression, 0 to 1"
    )


@hookimpl
def declare_options() -> type[Utilities]:
    return Utilities


@hookimpl
def example() -> dict[str, Any]:
    control = {
        "toxicity->no_symptoms": 0.4,
        "toxicity->progressed": 0.06,
        "toxicity->dead": 0.01,
        "no_symptoms->progressed": 0.06,
        "no_symptoms->dead": 0.01,
        "progressed->dead": 0.12,
    }
    # Toxicity lasts longer, and progression comes later.
    experimental = control | {
        "toxicity->no_symptoms": 0.3,
        "toxicity->progressed": 0.03,
        "no_symptoms->progressed": 0.03,
    }
    return {
        "hypothesis": {"utility_toxicity": 0.5, "utility_progressed": 0.5},
        "model": {"states": list(_STATES), "transitions": [name.split("->") for name in control]},
        "scenarios": {
            "null": {"control": control},
            "benefit": {"control": control, "experimental": experimental},
        },
    }


@hookimpl
def describe(options: Utilities, model: Model) -> Description:
    if set(model.states) != set(_STATES):
        raise DesignError(f"qtwist needs a [model] with the states {', '.join(_STATES)}", "name")
    if model.states[0] not in _STATES[:2] or model.absorbing != ("dead",):
        raise DesignError(
            "qtwist needs toxicity or no_symptoms as the first state, and dead as the only state "
            "that nobody leaves",
            "name",
        )
    return Description(
        f"quality-adjusted survival (utility {options.utility_toxicity:g} with toxicity, "
        f"{options.utility_progressed:g} after progression)"
    )


@hookimpl
def adaptation_rule(at: float, horizon: float) -> dict[str, Any]:
    """Recruit twice as long if PFS is no worse, and else half as long again."""

    def plan(accrual_end: float) -> dict[str, float]:
        final_at = accrual_end + 2 * horizon
        return {"accrual_end": accrual_end, "final_at": final_at, "horizon": 2 * horizon}

    # Toxicity costs early and later progression pays late, so an early z says little.
    plans = {"met": plan(2 * at), "otherwise": plan(1.5 * at)}
    return {"name": "threshold", "min_surrogate": 1.0, **plans}


@hookimpl
def functional(options: Utilities) -> Functional:
    utilities = {
        "toxicity": options.utility_toxicity,
        "no_symptoms": 1.0,
        "progressed": options.utility_progressed,
    }
    return Functional(utilities, integrated=True)


@hookimpl
def surrogate(fit: Fit, horizon: float) -> Linearised:
    """The logarithm of PFS.

    The default, leaving the initial state, would count recovery from toxicity as an event.
    """
    pfs, gradient = Functional(dict.fromkeys(_STATES[:2], 1.0)).evaluate(fit, horizon)
    floored = np.maximum(pfs, _LEAST_PFS)
    return Linearised(np.log(floored), gradient * ((pfs > _LEAST_PFS) / floored)[:, None, None])
