"""The gap between OS and PFS, the probability of being alive after progression, in two arms."""

from typing import Any

from msadapt import Description, Fit, Functional, Model, Options, hookimpl
from msadapt_hypotheses._closed_forms import UNSTEADY, Exponential, Floats
from msadapt_hypotheses._common import (
    EXAMPLE_HAZARDS,
    Direction,
    Form,
    extend_if,
    require_illness_death,
)


class Keys(Options):
    # No default: a wider gap can mean earlier progression or later death.
    direction: Direction
    form: Form = "product_limit"


@hookimpl
def declare_options() -> type[Keys]:
    return Keys


@hookimpl
def example() -> dict[str, Any]:
    later_progression = EXAMPLE_HAZARDS | {"event_free->progressed": 0.01}
    scenarios = {
        "null": {"control": EXAMPLE_HAZARDS},
        "benefit": {"control": EXAMPLE_HAZARDS, "experimental": later_progression},
    }
    return {"hypothesis": {"direction": "less"}, "scenarios": scenarios}


@hookimpl
def describe(options: Keys, model: Model) -> Description:
    require_illness_death(model)
    caution = UNSTEADY if options.form == "closed_form" else None
    return Description(
        "the probability of being alive after progression", options.direction, caution=caution
    )


@hookimpl
def adaptation_rule(options: Keys, at: float, horizon: float) -> dict[str, Any]:
    # Better PFS narrows the gap, so it is promising in that direction only.
    narrower = options.direction == "less"
    return extend_if(at, horizon, min_surrogate=1.0 if narrower else None, min_z=0.0)


@hookimpl
def functional(model: Model) -> Functional:
    return Functional({model.states[1]: 1.0})


@hookimpl
def psi(options: Keys, fit: Fit, horizon: float) -> Floats | None:
    return Exponential(fit, horizon, gap=True).psi() if options.form == "closed_form" else None


@hookimpl
def loading(fit: Fit, horizon: float) -> Floats:
    return Exponential(fit, horizon, gap=True).loading()


@hookimpl
def integrand(fit: Fit, horizon: float) -> Floats:
    return Exponential(fit, horizon, gap=True).integrand()
