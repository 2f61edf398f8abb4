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
    """What is tested, and against what.

    Attributes
    ----------
    quantity
        In words, to complete "… is greater with the experimental treatment".
    direction
        The side of the alternative. Ψ stays on its natural scale; the runner orients z.
    reference
        What a single arm is compared with. None compares two arms.
    components
        For several statistics, each one's share of the level. A stage's p-value is the least
        p / share.
    small_sample
        How a single arm's variance is corrected: "survival" for a product-limit survival
        probability, "bounded" for any other `Functional`, "skewness" for a `psi` that is close
        to a weighted sum of the hazard increments.
    null
        The null in words, where it is narrower than the method's. A rejection is then not
        reported as showing benefit.
    scale
        "ratio" if the hook `compare` returns the logarithm of a ratio. Estimates, intervals and
        the margin are then ratios.
    """

    quantity: str
    direction: Literal["greater", "less"] = "greater"
    reference: Reference | None = None
    components: Mapping[str, float] = field(default_factory=dict)
    small_sample: Literal["survival", "bounded", "skewness"] | None = None
    null: str | None = None
    scale: Literal["difference", "ratio"] = "difference"
