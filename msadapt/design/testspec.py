"""The `[test]` table: method, level and boundary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from msadapt.arrays import Floats
from msadapt.design.boundaries import (
    Boundary,
    fisher,
    inverse_normal,
    observed,
    spending,
    two_stage,
)
from msadapt.design.boundaries.beta_spending import checked_beta
from msadapt.design.boundaries.checks import checked_alpha1, checked_futility
from msadapt.design.boundaries.fisher_combination import FAMILIES as FISHER_FAMILIES
from msadapt.design.boundaries.group_sequential import single_look
from msadapt.design.boundaries.two_stages import KINDS
from msadapt.design.schedule import CalendarTime, Plan
from msadapt.errors import DesignError, suggest
from msadapt.spec import Label, NonNegative, Number, Share, Spec

FAMILY_KEYS = ("gamma", "spent", "interim_z")
BETA_KEYS = ("beta", "beta_family", "beta_gamma")


def _boundary(value: Any) -> Any:
    if callable(value) or value in KINDS:
        return value
    raise DesignError(f"unknown boundary {value!r}; {suggest(value, KINDS)}")


def several(value: object) -> object:
    """Let one number stand for a list of one."""
    return value if isinstance(value, list | tuple) else (value,)


class TestSpec(Spec):
    """How the stages are formed and combined. The design file's manual explains each key."""

    method: Literal[
        "delayed_entry", "increments", "conditional_rejection", "cumulative", "patient_wise"
    ] = "delayed_entry"
    interim_sees: Literal["horizon", "all"] = "horizon"
    alpha: Annotated[Number, Field(gt=0, lt=0.5)] = 0.025
    alpha1: NonNegative = 0.0
    boundary: Annotated[str | Callable[[float], float], PlainValidator(_boundary)] = (
        "inverse_normal"
    )
    stage1_share: Share = 0.5
    cohort1_share: Share = 0.5
    cohort1_until: CalendarTime | None = None
    family: (
        Literal[
            "OF",
            "P",
            "WT",
            "asOF",
            "asP",
            "asKD",
            "asHSD",
            "asUser",
            "HP",
            "equal_alpha",
            "full_alpha",
        ]
        | None
    ) = None
    delta: Number | None = None
    gamma: Number | None = None
    spent: tuple[Number, ...] | None = None
    interim_z: Number | None = None
    information: tuple[Number, ...] | None = None
    futility_z: Annotated[tuple[float, ...], BeforeValidator(several)] = ()
    binding: Annotated[bool, Field(strict=True)] = False
    beta: Number | None = None
    beta_family: Literal["bsOF", "bsP", "bsKD", "bsHSD"] | None = None
    beta_gamma: Number | None = None
    planning: Label | None = None
    original: Plan | None = None
    multiplicity: Literal["closed", "fixed_order"] | None = None
    claim_shares: tuple[Share, Share] = (0.5, 0.5)
    overrun: Literal["include", "exclude"] = "include"
    sided: Literal[1, 2] = 1

    @model_validator(mode="before")
    @classmethod
    def _default_alpha(cls, keys: Any) -> Any:
        is_two_sided = isinstance(keys, Mapping) and keys.get("sided") == 2
        return {"alpha": 0.05, **keys} if is_two_sided else keys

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
        spending.require_own_keys(self.family, **_values(self, *FAMILY_KEYS))
        checked_beta(self.family, bool(self.futility_z), **_values(self, *BETA_KEYS))
        if sum(self.claim_shares) > 1 + 1e-9:
            raise DesignError("must sum to at most 1", "claim_shares")
        return self

    def one_sided(self) -> "TestSpec":
        """Return the test for benefit, which has half of each two-sided level."""
        if self.sided == 1:
            return self
        halved: dict[str, Any] = {"alpha": self.alpha / 2}
        if self.alpha1:
            halved["alpha1"] = self.alpha1 / 2
        if self.spent:
            halved["spent"] = tuple(level / 2 for level in self.spent)
        return self.model_copy(update=halved)

    @property
    def sides(self) -> str:
        """The word for the stated level."""
        return "one-sided" if self.sided == 1 else "two-sided"

    @property
    def has_futility(self) -> bool:
        """Whether there are futility bounds, stated or from beta spending."""
        return bool(self.futility_z or self.beta_family)

    @property
    def has_spending_function(self) -> bool:
        """Whether the level is spent as a function of time, so that a look can come at any."""
        return self.family in spending.SPENDING

    def solve(self, stages: int) -> Boundary:
        """The boundary that these keys give."""
        checked_futility(self.futility_z, stages)
        if self.information and len(self.information) != stages:
            raise DesignError(f"needs one value for each of {stages} stages", "information")
        if stages > 2 and "stage1_share" in self.model_fields_set:
            raise DesignError("is for two stages; give `information`", "stage1_share")
        return _solve(self, information_rates(self, stages), stated=bool(self.information))


def solve_at(test: TestSpec, rates: tuple[float, ...]) -> Boundary:
    """The planned boundary at these rates, whatever `information` and `stage1_share` say."""
    checked_futility(test.futility_z, len(rates))
    return _solve(test, rates, stated=test.boundary in ("inverse_normal", "fisher"))


def observed_critical(
    test: TestSpec,
    rates: tuple[float, ...],
    fractions: Floats,
    information: Floats,
    final: bool,
    numbers: Sequence[int | None] | None = None,
) -> Floats:
    """The critical values of the cumulative z at the k looks so far, in B trials.

    Parameters
    ----------
    test
        A spending family spends at `fractions`, and asUser by the look's number. The others keep
        their planned values. Planned futility bounds count if they bind.
    rates
        The K planned information rates.
    fractions
        Shape (B, k): the spending times, which may exceed 1 or fail to rise.
    information
        Shape (B, k): proportional to each look's information.
    final
        Whether look k spends all that is left.
    numbers
        Which planned look each one is, from 1, or None for an extra one. Default: 1 to k.

    Returns
    -------
    Shape (B, k); inf at a look that adds no information or has nothing to spend.
    """
    if test.boundary != "inverse_normal":
        raise DesignError("must be inverse_normal for a test of the cumulative z", "boundary")
    planned, looks = solve_at(test, rates), information.shape[1]
    numbers = range(1, looks + 1) if numbers is None else numbers
    fixed: list[float] = []
    log_spent = np.full(information.shape, np.log(test.alpha))
    followed = looks - 1 if final else looks
    if test.family in spending.SPENDING_FAMILIES:
        keys = _values(test, *FAMILY_KEYS)
        family = spending.checked_family(test.family, test.alpha, len(test.spent or rates), **keys)
        times = np.nan_to_num(fractions[:, :followed])
        if family.spent:
            family = replace(family, spent=tuple(_at(family.spent, numbers, 0.0)))
        log_spent[:, :followed] = family.log_spent(test.alpha, times)
    else:
        fixed = _at(planned.critical_values, numbers[:followed], inf)
    futility = _at(planned.binding_futility, numbers[: looks - 1], -inf)
    return observed.critical_values(information, fixed, log_spent, futility)


def _at(planned: Sequence[float], numbers: Sequence[int | None], extra: float) -> list[float]:
    """Return the planned value of each look that was held, and `extra` for one that was added."""
    return [planned[number - 1] if number else extra for number in numbers]


def _solve(test: TestSpec, information: tuple[float, ...], stated: bool) -> Boundary:
    """Rates that were not `stated` leave Fisher's product of two p-values unweighted."""
    futility = test.futility_z
    shared = _values(test, "alpha", "binding")
    sequential = {**shared, "information": information, "futility": futility}

    if len(information) == 1:  # every family gives the fixed test
        return single_look(test.alpha)
    if test.family:
        if test.boundary == "fisher":
            return fisher(test.family, **sequential)
        own = _values(test, "delta", *FAMILY_KEYS, *BETA_KEYS)
        return inverse_normal(test.family, **own, **sequential)
    if len(information) > 2 and test.boundary == "inverse_normal":
        # The interims are for futility alone, but for the first if it has `alpha1`.
        spent = (*[test.alpha1] * (len(information) - 1), test.alpha)
        return inverse_normal("asUser", spent=spent, **sequential)
    if len(information) > 2:
        raise DesignError(
            f"several interims need one: {', '.join(spending.FAMILIES)} with the inverse normal "
            "boundary, or equal_alpha or full_alpha with Fisher's",
            "family",
        )
    if stated:
        if test.boundary == "fisher":
            return fisher(None, alpha1=test.alpha1, **sequential)
        if test.boundary != "inverse_normal" or not 0 < information[0] < information[1] == 1:
            raise DesignError("must rise to 1, and needs a combination boundary", "information")
    keys = {"alpha1": test.alpha1, "stage1_share": information[0], **shared}
    return two_stage(test.boundary, futility=futility[0] if futility else -inf, **keys)


def _values(test: TestSpec, *keys: str) -> dict[str, Any]:
    return {key: getattr(test, key) for key in keys}


def information_rates(test: TestSpec, stages: int) -> tuple[float, ...]:
    """As stated, or else in equal steps."""
    equal_steps = tuple(stage / stages for stage in range(1, stages + 1))
    return test.information or ((test.stage1_share, 1.0) if stages == 2 else equal_steps)


def _boundary_of(family: str) -> str:
    return "fisher" if family in FISHER_FAMILIES else "inverse_normal"
