"""The log-rank test of overall survival, of PFS, or of the time to any set of states."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from msadapt import Description, DesignError, Fit, Model, Options, hookimpl


def _states(value: object) -> list[str]:
    return [str(state) for state in (value if isinstance(value, list | tuple) else [value])]


class Keys(Options):
    endpoint: Literal["os", "pfs"] = Field("os", description="os or pfs")
    to: Annotated[tuple[str, ...], BeforeValidator(_states)] | None = Field(
        None, description="in place of endpoint: the states whose first entry is the event"
    )
    margin: float = Field(
        0.0,
        strict=True,
        ge=0,
        allow_inf_nan=False,
        description="the hazard ratio under the null; above 1 for non-inferiority",
    )


@hookimpl
def declare_options() -> type[Keys]:
    return Keys


@hookimpl
def example() -> dict[str, Any]:
    control = {"median_pfs": 6, "median_os": 14, "direct_deaths": 0.15}
    benefit = {"control": control, "experimental": {"hr_pfs": 0.65, "hr_os": 0.72}}
    return {"scenarios": {"null": {"control": control}, "benefit": benefit}}


@hookimpl
def describe(options: Keys, model: Model) -> Description:
    if options.to is not None:
        if options.endpoint != "os":
            raise DesignError("goes in place of endpoint; give one of the two", "to")
        if 0 in [model.state_index(state, "to") for state in options.to] or not options.to:
            raise DesignError("must name states other than the initial one", "to")
        event, name = options.to, f"entering {' or '.join(options.to)}"
    elif options.endpoint == "pfs":
        if len(model.states) == 2 and model.states[1].casefold() in ("dead", "death", "died"):
            raise DesignError("PFS needs a model with progression, not only death", "endpoint")
        event, name = model.states[1:], "a PFS event"
    else:
        event, name = model.absorbing, "death"
    if not event:
        raise DesignError("overall survival needs a model with an absorbing state", "endpoint")
    return Description(
        f"the hazard of {name}",
        "less",
        scale="hazard_ratio",
        event=event,
        test="log-rank test",
        information="events",
    )


@hookimpl
def compare(options: Keys, experimental: Fit, control: Fit, ratio: float) -> Any:
    # At a margin it is Cox's score test, which has no hypergeometric variance.
    return experimental.log_rank(control, ratio, ties=not options.margin)
