"""Two-stage boundaries: stage 1 rejects at c1, and stage 2 at c2(z1; k)."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.boundaries import checks
from msadapt.design.boundaries import conditional_error as curves
from msadapt.design.boundaries.base import Boundary, Terms
from msadapt.design.boundaries.conditional_error import Curve, user_curve
from msadapt.design.boundaries.numerics import finite, in_chunks, z_of_level
from msadapt.errors import DesignError, suggest

KINDS = ("constant", "inverse_normal", "fisher")
# Wide enough for Fisher's constant when stage 2's p-value has a power near 10.
_CONSTANT_RANGE = (-60.0, 500.0)


@dataclass(frozen=True, kw_only=True)
class TwoStageBoundary(Boundary):
    """A boundary whose second critical value is a function of z1.

    Attributes
    ----------
    c1
        Stage 1's critical value, on the z scale.
    k
        The constant at which c2(z1; k) spends the level that stage 1 leaves.
    """

    curve: Curve
    c1: float
    k: float

    @property
    def smooth(self) -> bool:
        """Whether c2 is free of kinks and poles in z1."""
        return self.curve.smooth

    def c2(self, z1: Floats | float, k: Floats | float) -> Floats:
        """Stage 2's critical value, which rises with k. The arguments broadcast."""
        return self.curve.c2(np.asarray(z1, dtype=float), np.asarray(k, dtype=float))

    def constant_at(self, z1: Floats | float, z2: Floats | float) -> Floats:
        """The k that puts c2(z1; k) at z2. The arguments broadcast."""
        return self.curve.constant_at(np.asarray(z1, dtype=float), np.asarray(z2, dtype=float))

    def critical(self, z: Floats) -> Floats:
        return self.c2(z[:, 0], self.k) if z.shape[1] else np.full(len(z), self.c1)

    def futility_critical(self, z: Floats) -> Floats:
        return np.full(len(z), -np.inf if z.shape[1] else self.futility[0])

    def combined(self, z: Floats) -> Floats:
        if z.shape[1] == 1:
            return self.curve.display(self.curve.first_score(z[:, 0]))
        return self.curve.display(self.constant_at(z[:, 0], z[:, 1]))

    def _power(self, z: Floats, drift: Floats) -> Floats:
        limits = self.binding_futility[0], self.c1
        late = _crossing(self.curve, *limits, self.k, drift[:, 0], drift[:, 1])
        return ndtr(drift[:, 0] - self.c1) + late

    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        # z2 less its drift is standard normal whatever stage 1 decided, so only stage 1's
        # limits move with θ.
        centred = z - drift
        observed = self.constant_at(centred[:, 0], centred[:, 1])
        lower, upper = self.binding_futility[0] - drift[:, 0], self.c1 - drift[:, 0]
        return ndtr(-upper) + _crossing(self.curve, lower, upper, observed, 0.0, 0.0)


def two_stage(
    kind: str | Callable[[float], float],
    *,
    alpha: float,
    alpha1: float,
    stage1_share: float | None = None,
    futility: float = -math.inf,
    binding: bool = False,
) -> TwoStageBoundary:
    """A two-stage boundary that spends `alpha1` at stage 1 and the rest at stage 2.

    Parameters
    ----------
    kind
        "constant", "inverse_normal", "fisher" (the plain product of the p-values), or a
        conditional error function of z1 that never decreases. That function is read for
        |z1| ≤ 8, and its critical value Φ⁻¹(1 − A) is shifted to make the level exact.
    alpha, alpha1
        The one-sided levels of the trial and of stage 1. With `alpha1` = 0, stage 1 never rejects.
    stage1_share
        The square of stage 1's weight. Only "inverse_normal" uses it.
    futility
        The trial stops if z1 is below this.
    binding
        Whether stage 2 may spend the level that the futility stop saves.
    """
    alpha = checks.checked_alpha(alpha)
    alpha1 = checks.checked_alpha1(alpha1, alpha)
    terms = Terms(alpha, checks.checked_futility([futility], 2), bool(binding))
    return calibrated(_curve(kind, stage1_share), alpha1, terms)


@lru_cache(maxsize=256)
def calibrated(curve: Curve, alpha1: float, terms: Terms) -> TwoStageBoundary:
    """The boundary of this shape whose level is `alpha`."""
    alpha, c1, lower = terms.alpha, z_of_level(alpha1), terms.binding_futility[0]
    checks.require_futility_below(terms.futility, [c1])
    if ndtr(-lower) <= alpha * (1 + 1e-9):
        raise checks.futility_too_high(alpha)

    def excess(k: float) -> float:
        return float(_crossing(curve, lower, c1, k, 0.0, 0.0)[0]) - (alpha - alpha1)

    # Every design is solved on loading, and bisecting is quicker than importing scipy.optimize.
    low, high = _CONSTANT_RANGE
    for _ in range(52):
        k = (low + high) / 2
        low, high = (k, high) if excess(k) > 0 else (low, k)
    if not curve.can_shift_to(k):
        raise DesignError(
            "the conditional error is 0 or 1 for so many z1 that no shift gives level "
            f"alpha = {alpha:g}",
            "boundary",
        )
    return assembled(curve, c1, k, alpha1, terms)


def assembled(curve: Curve, c1: float, k: float, alpha1: float, terms: Terms) -> TwoStageBoundary:
    """The boundary with these constants, which must already have level `alpha`."""
    shown = tuple(curve.display(np.array([curve.first_score(np.array(c1)), k])).tolist())
    return TwoStageBoundary(
        **vars(terms),
        critical_values=shown,
        alpha_spent=(alpha1, terms.alpha),
        curve=curve,
        c1=c1,
        k=k,
    )


def _crossing(curve: Curve, *arguments: Floats | float) -> Floats:
    """`curve.crossing` for arguments that broadcast and may be infinite."""
    columns = np.broadcast_arrays(*(finite(np.atleast_1d(value)) for value in arguments))
    return in_chunks(curve.crossing, *columns)


_cached_user_curve = lru_cache(maxsize=16)(user_curve)


def _curve(kind: str | Callable[[float], float], stage1_share: float | None) -> Curve:
    if callable(kind):
        return _cached_user_curve(kind) if isinstance(kind, Hashable) else user_curve(kind)
    if kind == "constant":
        return curves.ConstantCurve()
    if kind == "fisher":
        return curves.FisherCurve()
    if kind != "inverse_normal":
        raise DesignError(f"unknown boundary {kind!r:.60}; {suggest(kind, KINDS)}", "boundary")
    if stage1_share is None:
        raise DesignError("is required by the inverse normal boundary", "stage1_share")
    share = checks.number(stage1_share, "stage1_share")
    if not 0 < share < 1:
        raise DesignError(f"should be between 0 and 1, not {share:g}", "stage1_share")
    return curves.InverseNormalCurve(share)
