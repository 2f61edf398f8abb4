"""The objects that a hypothesis declares itself with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from msadapt.model.reference import Reference
from msadapt.spec import Label, NonNegative, Spec


class Options(Spec):
    """The keys of `[hypothesis]`. A plugin adds its own as pydantic fields of a subclass.

    Every hypothesis takes the four below, which the runner acts on.

    Parameters
    ----------
    label : str, optional
        The name of this claim in results.
    margin : float, default 0
        A non-inferiority margin, on the quantity's scale.
    planning : str, optional
        A scenario's name. Several milestones are then weighted for most power under it.
    milestones : int, default 10
        How many milestones are weighted, from 2 to 50.

    Examples
    --------
    >>> import msadapt as ms
    >>> class Keys(ms.Options):
    ...     utility: float = 0.5
    >>> options = Keys(utility=0.7, label="QALY")
    >>> options.utility, options.margin
    (0.7, 0.0)
    """

    label: Label | None = Field(None, description="the name of this claim in results")
    margin: NonNegative = Field(0.0, description="non-inferiority margin, on the quantity's scale")
    planning: Label | None = Field(
        None, description="a scenario; weights several milestones for most power under it"
    )
    milestones: Annotated[int, Field(strict=True, ge=2, le=50)] = Field(
        10, description="how many milestones are weighted"
    )


@dataclass(frozen=True)
class Description:
    """What is tested, and against what. The hook `describe` returns one.

    Parameters
    ----------
    quantity : str
        In words, to complete "… is greater with the experimental treatment".
    direction : {"greater", "less"}, default "greater"
        The side of the alternative. Ψ stays on its natural scale; the runner orients z.
    reference : Reference, optional
        What a single arm is compared with. None compares two arms.
    components : mapping of str to float, optional
        For several statistics, each one's share of the level. A stage's p-value is the least
        p / share.
    small_sample : {"survival", "bounded", "skewness"}, optional
        How a single arm's variance is corrected: "survival" for a product-limit survival
        probability, "bounded" for any other `Functional`, "skewness" for a `psi` that is close
        to a weighted sum of the hazard increments.
    null : str, optional
        The null in words, where it is narrower than the method's. A rejection is then not
        reported as showing benefit.
    scale : {"difference", "ratio", "hazard_ratio"}, default "difference"
        "ratio" if the hook `compare` returns the logarithm of a ratio. Estimates, intervals and
        the margin are then ratios. "hazard_ratio" tests the time to `event`, with no horizon:
        `compare` then gets fits with that one transition, and returns a score and its variance.
    event : tuple of str, optional
        The states whose first entry is an event, for analyses that are timed by events. Default:
        the absorbing ones.
    test : str, default "test"
        Its usual name, if it has one, such as "log-rank test".
    caution : str, optional
        A warning for every plan, simulation and analysis, with its cause and remedy.
    information : {"variance", "events"}, default "variance"
        What measures a score's information I: its own variance, or the number of events. Its z
        at two looks is taken to have the correlation √(I₁ / I₂).

    Examples
    --------
    >>> import msadapt as ms
    >>> @ms.hookimpl
    ... def describe():
    ...     return ms.Description("time spent in hospital", direction="less")
    >>> describe().scale
    'difference'
    """

    quantity: str
    direction: Literal["greater", "less"] = "greater"
    reference: Reference | None = None
    components: Mapping[str, float] = field(default_factory=dict)
    small_sample: Literal["survival", "bounded", "skewness"] | None = None
    null: str | None = None
    scale: Literal["difference", "ratio", "hazard_ratio"] = "difference"
    caution: str | None = None
    event: tuple[str, ...] | None = None
    test: str = "test"
    information: Literal["variance", "events"] = "variance"
