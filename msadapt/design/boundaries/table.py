"""A design's critical values as a result that can be printed and saved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy.special import ndtr

from msadapt.design.boundaries import (
    beta_spending,
    checks,
    fisher_combination,
    group_sequential,
    spending,
)
from msadapt.errors import DesignError
from msadapt.result import DataFrame, Result, data_frame

FAMILIES = (*spending.FAMILIES, *fisher_combination.FAMILIES)


@dataclass(frozen=True)
class Bounds(Result):
    """The critical values of a design with K stages, as `bounds` returns them.

    Attributes
    ----------
    family : str
        The family of the boundary.
    alpha : float
        The overall one-sided level.
    information : tuple of float
        The K cumulative information rates.
    delta : float or None
        The shape of the family "WT".
    binding : bool
        Whether the level holds only if the trial stops at a futility bound.
    futility : tuple of float
        K − 1 bounds on the z scale; -inf for none.
    critical_values : tuple of float
        For the combined z, which rejects at or above them. In Fisher's families, for the weighted
        product of the p-values, which rejects at or below them.
    stage_levels : tuple of float
        The level that each critical value would have in a test with no other look.
    alpha_spent : tuple of float
        The probability under the null of rejecting by each stage.
    gamma, interim_z : float or None
        The parameter of "asKD" or "asHSD", and the interims' critical value in "HP".
    beta, beta_gamma : float or None
        The type II error that the futility bounds spend, and the parameter of its family.
    beta_family : str or None
        The family that spends it. Without one, the attributes below are None.
    drift : float or None
        The mean of the last combined z at which the power is 1 − `beta`.
    inflation_factor : float or None
        The greatest information over that of a test with one look and the same power.
    beta_spent, power : tuple of float or None
        At that drift, the probabilities of stopping without and with a rejection by each stage.

    Examples
    --------
    >>> import msadapt as ms
    >>> pocock = ms.bounds("P", information=[0.5, 1])
    >>> [round(level, 4) for level in pocock.alpha_spent]
    [0.0147, 0.025]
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
    gamma: float | None = None
    interim_z: float | None = None
    beta: float | None = None
    beta_family: str | None = None
    beta_gamma: float | None = None
    drift: float | None = None
    inflation_factor: float | None = None
    beta_spent: tuple[float, ...] | None = None
    power: tuple[float, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt bounds`.

        Returns
        -------
        dict
            Every attribute, and `futility` again as `futility_bounds`. An infinite bound is None.
        """
        return {
            name: [entry if math.isfinite(entry) else None for entry in value]
            if isinstance(value, tuple)
            else value
            for name, value in (vars(self) | {"futility_bounds": self.futility}).items()
        }

    def to_frame(self) -> DataFrame:
        """The boundary as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each stage. The futility bound is missing where there is none. Beta
            spending adds `beta_spent` and `power`.
        """
        futility = [bound if math.isfinite(bound) else math.nan for bound in self.futility]
        return data_frame(
            {
                "stage": range(1, len(self.information) + 1),
                "information": self.information,
                "futility": [*futility, math.nan],
                "critical_value": self.critical_values,
                "stage_level": self.stage_levels,
                "alpha_spent": self.alpha_spent,
            }
            | ({"beta_spent": self.beta_spent, "power": self.power} if self.beta else {})
        )


def bounds(
    family: str,
    *_unnamed: object,
    alpha: float = 0.025,
    information: Sequence[float] = (),
    delta: float | None = None,
    gamma: float | None = None,
    spent: Sequence[float] | None = None,
    interim_z: float | None = None,
    futility: Sequence[float] = (),
    binding: bool = False,
    beta: float | None = None,
    beta_family: str | None = None,
    beta_gamma: float | None = None,
) -> Bounds:
    """The critical values of a one-sided design with 2 to 10 stages.

    Parameters
    ----------
    family : str
        For the inverse normal test: "OF" (O'Brien–Fleming), "P" (Pocock), "WT" (Wang–Tsiatis),
        "HP" (Haybittle–Peto), or the spending functions "asOF", "asP", "asKD" (Kim–DeMets),
        "asHSD" (Hwang–Shih–DeCani) and "asUser". For Fisher's, with at most 5 stages:
        "equal_alpha" or "full_alpha".
    alpha : float, default 0.025
        The overall level.
    information : sequence of float
        The planned cumulative information rates, ending in 1. Required, and given by keyword.
    delta : float, optional
        The shape of "WT": 0 gives "OF" and 0.5 gives "P".
    gamma : float, optional
        By rate t, "asKD" spends the share t ** gamma of `alpha`, with gamma from 0.4 to 8, and
        "asHSD" (1 − exp(−gamma t)) / (1 − exp(−gamma)), with gamma from −10 to 5.
    spent : sequence of float, optional
        For "asUser": the level spent by each stage, ending in `alpha`.
    interim_z : float, optional
        For "HP": every interim's critical value, 3 if not given. The last stage spends the rest.
    futility : sequence of float, optional
        A bound for each interim, or none: on the combined z, or for Fisher's on the stage's own z.
    binding : bool, default False
        Whether the critical values may use the level that the futility stops save.
    beta : float, optional
        One less the power. In place of `futility`, with a spending function as `family`.
    beta_family : str, optional
        How the futility bounds spend `beta`: "bsOF", "bsP", "bsKD" or "bsHSD".
    beta_gamma : float, optional
        As `gamma`, for "bsKD" and "bsHSD".

    Returns
    -------
    Bounds
        Each stage's critical value, its nominal level, and the level spent so far.

    Raises
    ------
    DesignError
        If an argument is out of range or does not suit the family, or if any but `family` is
        given by position.

    References
    ----------
    .. [1] Wassmer, G. and Brannath, W. (2016). Group Sequential and Confirmatory Adaptive Designs
           in Clinical Trials. Springer.

    Examples
    --------
    O'Brien and Fleming's boundary, with one interim at half the information:

    >>> import msadapt as ms
    >>> [round(c, 3) for c in ms.bounds("OF", information=[0.5, 1]).critical_values]
    [2.797, 1.977]

    A binding futility stop at z = 0 lowers it:

    >>> found = ms.bounds("OF", information=[0.5, 1], futility=[0], binding=True)
    >>> [round(c, 3) for c in found.critical_values]
    [2.79, 1.973]
    """
    if _unnamed:
        raise DesignError(
            'give it, and all else after the family, by name: bounds("OF", information=[0.5, 1])',
            "information",
        )
    checks.require_family(family, FAMILIES)
    rates = checks.checked_information(information)
    keys: dict[str, Any] = {"alpha": alpha, "futility": futility, "binding": binding}
    own: dict[str, Any] = {"delta": delta, "gamma": gamma, "spent": spent, "interim_z": interim_z}
    type2: dict[str, Any] = {"beta": beta, "beta_family": beta_family, "beta_gamma": beta_gamma}
    if family in spending.FAMILIES:
        boundary = group_sequential.inverse_normal(
            family, information=rates, **keys, **own, **type2
        )
        levels = [float(ndtr(-value)) for value in boundary.critical_values]
    else:
        spending.require_own_keys(family, **own)
        beta_spending.checked_beta(family, False, **type2)
        boundary = fisher_combination.fisher(family, information=rates, **keys)
        levels = fisher_combination.stage_levels(rates, boundary.critical_values)
    return Bounds(
        family=family,
        alpha=boundary.alpha,
        information=rates,
        delta=_plain(delta),
        futility=boundary.futility,
        binding=boundary.binding,
        critical_values=boundary.critical_values,
        stage_levels=tuple(levels),
        alpha_spent=boundary.alpha_spent,
        gamma=_plain(gamma),
        interim_z=boundary.critical_values[0] if family == "HP" else None,
        beta=_plain(beta),
        beta_family=beta_family,
        beta_gamma=_plain(beta_gamma),
        **(vars(boundary.beta_spending) if boundary.beta_spending else {}),
    )


def _plain(value: float | None) -> float | None:
    return None if value is None else float(value)
