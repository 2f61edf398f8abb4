"""A design's critical values as a result that can be printed and saved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scipy.special import ndtr

from msadapt.design.boundaries import (
    checks,
    normal_combination,
    product_combination,
    product_walk,
)
from msadapt.errors import DesignError, suggest
from msadapt.result import Result

if TYPE_CHECKING:
    import pandas as pd

FAMILIES = (*normal_combination.FAMILIES, *product_combination.FAMILIES)


@dataclass(frozen=True)
class Bounds(Result):
    """The critical values of a design with K stages.

    Attributes
    ----------
    family, alpha, information, delta, binding
        As given to `bounds`.
    futility
        K − 1 bounds on the z scale; -inf for none.
    critical_values
        For the combined z, which rejects at or above them. In Fisher's families, for the weighted
        product of the p-values, which rejects at or below them.
    stage_levels
        The level that each critical value would have in a test with no other look.
    alpha_spent
        The probability under the null of rejecting by each stage.
    """

    family: str
    alpha: float
    information: tuple[float, ...]
    delta: float | None
    futility: tuple[float, ...]
    binding: bool
    critical_values: tuple[float, ...]
    stage_levels: tuple[float, ...]
    alpha_spent: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values. An interim without a futility bound has null."""
        return {
            name: [entry if math.isfinite(entry) else None for entry in value]
            if isinstance(value, tuple)
            else value
            for name, value in vars(self).items()
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each stage. The futility bound is missing where there is none."""
        import pandas as pd

        futility = [bound if math.isfinite(bound) else math.nan for bound in self.futility]
        return pd.DataFrame(
            {
                "stage": range(1, len(self.information) + 1),
                "information": self.information,
                "futility": [*futility, math.nan],
                "critical_value": self.critical_values,
                "stage_level": self.stage_levels,
                "alpha_spent": self.alpha_spent,
            }
        )


def bounds(
    family: str,
    *,
    alpha: float = 0.025,
    information: Sequence[float],
    delta: float | None = None,
    futility: Sequence[float] = (),
    binding: bool = False,
) -> Bounds:
    """The critical values of a one-sided design with 2 to 5 stages.

    Parameters
    ----------
    family
        For the inverse normal test: "OF" (O'Brien–Fleming), "P" (Pocock), "WT" (Wang–Tsiatis),
        or the spending functions "asOF" and "asP". For Fisher's: "equal_alpha" or "full_alpha".
    alpha
        The overall level.
    information
        The planned cumulative information rates, ending in 1.
    delta
        The shape of "WT": 0 gives "OF" and 0.5 gives "P".
    futility
        A bound for each interim, or none: on the combined z, or for Fisher's on the stage's own z.
    binding
        Whether the critical values may use the level that the futility stops save.

    Examples
    --------
    >>> [round(c, 3) for c in bounds("OF", information=[0.5, 1]).critical_values]
    [2.797, 1.977]
    """
    if family not in FAMILIES:
        raise DesignError(f"unknown family {family!r:.60}; {suggest(family, FAMILIES)}", "family")
    rates = checks.checked_information(information)
    if family in normal_combination.FAMILIES:
        boundary = normal_combination.inverse_normal(
            family, alpha=alpha, information=rates, delta=delta, futility=futility, binding=binding
        )
        levels = [float(ndtr(-value)) for value in boundary.critical_values]
    else:
        if delta is not None:
            raise DesignError(f"belongs to the family WT, not {family}", "delta")
        boundary = product_combination.fisher(
            family, alpha=alpha, information=rates, futility=futility, binding=binding
        )
        weights = product_combination.product_weights(rates)
        levels = [
            product_walk.tail(weights[:stage], -math.log(value))
            for stage, value in enumerate(boundary.critical_values, start=1)
        ]
    return Bounds(
        family=family,
        alpha=boundary.alpha,
        information=rates,
        delta=None if delta is None else float(delta),
        futility=boundary.futility,
        binding=boundary.binding,
        critical_values=boundary.critical_values,
        stage_levels=tuple(levels),
        alpha_spent=boundary.alpha_spent,
    )
