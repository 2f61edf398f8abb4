"""Overall survival in two arms, weighted over milestones for nearly the log-rank test's power."""

from typing import Any

from pydantic import Field

from msadapt import Description, Functional, Model, Options, hookimpl
from msadapt_hypotheses._common import alive, extend_if_pfs_is_better


class Keys(Options):
    planning: str = Field(description="the scenario under which the weights give most power")


@hookimpl
def declare_options() -> type[Keys]:
    return Keys


@hookimpl
def example() -> dict[str, Any]:
    return {"hypothesis": {"planning": "benefit"}}


@hookimpl
def describe() -> Description:
    return Description("overall survival")


@hookimpl
def adaptation_rule(at: float, horizon: float) -> dict[str, Any]:
    return extend_if_pfs_is_better(None, at, horizon)


@hookimpl
def functional(model: Model) -> Functional:
    return alive(model)
