"""The `[test]` table: method, level and boundary."""

from collections.abc import Callable
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from msadapt.design.boundaries import Boundary, fisher, inverse_normal, two_stage
from msadapt.design.boundaries.checks import checked_alpha1, checked_futility
from msadapt.design.boundaries.fisher_combination import FAMILIES as FISHER_FAMILIES
from msadapt.design.boundaries.two_stages import KINDS
from msadapt.design.methods import METHODS
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError, suggest
from msadapt.spec import Label, NonNegative, Number, Share, Spec


def _boundary(value: Any) -> Any:
    if callable(value) or value in KINDS:
        return value
    raise DesignError(f"unknown boundary {value!r}; {suggest(value, KINDS)}")


def _several(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


class TestSpec(Spec):
    """How the stages are formed and combined. The design file's manual explains each key."""

    method: Literal["delayed_entry", "increments", "conditional_rejection"] = "delayed_entry"
    interim_sees: Literal["horizon", "all"] = "horizon"
    alpha: Annotated[Number, Field(gt=0, lt=0.5)] = 0.025
    alpha1: NonNegative = 0.0
    boundary: Annotated[str | Callable[[float], float], PlainValidator(_boundary)] = (
        "inverse_normal"
    )
    stage1_share: Share = 0.5
    cohort1_share: Share = 0.5
    family: Literal["OF", "P", "WT", "asOF", "asP", "equal_alpha", "full_alpha"] | None = None
    delta: Number | None = None
    information: tuple[Number, ...] | None = None
    futility_z: Annotated[tuple[float, ...], BeforeValidator(_several)] = ()
    binding: Annotated[bool, Field(strict=True)] = False
    planning: Label | None = None
    original: Plan | None = None
    multiplicity: Literal["closed", "fixed_order"] | None = None
    claim_shares: tuple[Share, Share] = (0.5, 0.5)

    @model_validator(mode="after")
    def _check(self) -> Self:
        checked_alpha1(self.alpha1, self.alpha)
        if self.family and self.alpha1:
            raise DesignError("follows from `family`; give one of the two", "alpha1")
        if self.information and "stage1_share" in self.model_fields_set:
            raise DesignError("follows from `information`; give one of the two", "stage1_share")
        if self.family and self.boundary != _boundary_of(self.family):
            raise DesignError(f"goes with boundary = '{_boundary_of(self.family)}'", "family")
        if self.delta is not None and self.family != "WT":
            raise DesignError("goes with family = 'WT'", "delta")
        if sum(self.claim_shares) > 1 + 1e-9:
            raise DesignError("must sum to at most 1", "claim_shares")
        return self

    @property
    def ignored(self) -> list[str]:
        """The keys that were given and have no effect."""
        method = METHODS[self.method](self)
        unused = {key for other in METHODS.values() for key in other.keys} - set(method.keys)
        overridden = ("boundary", "alpha1", "family", "information")
        unused |= {k for k in overridden if getattr(method.boundary_keys, k) != getattr(self, k)}
        if self.multiplicity != "closed":
            unused.add("claim_shares")
        if method.boundary_name or not (self.boundary == "inverse_normal" or self.family):
            unused.add("stage1_share")
        return [key for key in type(self).model_fields if key in unused & self.model_fields_set]

    def solve(self, stages: int) -> Boundary:
        """The boundary that these keys give."""
        futility = self.futility_z
        checked_futility(futility, stages)
        if self.information and len(self.information) != stages:
            raise DesignError(f"needs one value for each of {stages} stages", "information")
        if stages > 2 and "stage1_share" in self.model_fields_set:
            raise DesignError("is for two stages; give `information`", "stage1_share")
        information = information_rates(self, stages)
        shared: dict[str, Any] = {"alpha": self.alpha, "binding": self.binding}
        sequential = {**shared, "information": information, "futility": futility}

        if self.family:
            if self.boundary == "fisher":
                return fisher(self.family, **sequential)
            return inverse_normal(self.family, delta=self.delta, **sequential)
        if stages > 2:
            raise DesignError(
                "several interims need one: OF, P, WT, asOF or asP with the inverse normal "
                "boundary, or equal_alpha or full_alpha with Fisher's",
                "family",
            )
        if self.information:
            if self.boundary == "fisher":
                return fisher(None, alpha1=self.alpha1, **sequential)
            if self.boundary != "inverse_normal" or not 0 < information[0] < information[1] == 1:
                raise DesignError("must rise to 1, and needs a combination boundary", "information")
        keys = {"alpha1": self.alpha1, "stage1_share": information[0], **shared}
        return two_stage(self.boundary, futility=futility[0] if futility else -inf, **keys)


def information_rates(test: TestSpec, stages: int) -> tuple[float, ...]:
    """As stated, or else in equal steps."""
    equal_steps = tuple(stage / stages for stage in range(1, stages + 1))
    return test.information or ((test.stage1_share, 1.0) if stages == 2 else equal_steps)


def _boundary_of(family: str) -> str:
    return "fisher" if family in FISHER_FAMILIES else "inverse_normal"
