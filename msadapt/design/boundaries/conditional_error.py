"""Conditional error functions, as stage 2's critical value against z1: built in, or a user's."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Floats
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    legendre,
    legendre_crowded_right,
    mass,
    surprise,
    z_of_surprise,
)
from msadapt.errors import DesignError

# A user's function is read on this range of z1 and held constant outside it.
_EDGE = 8.0
# Stands for the infinite c2 of an error of 0 or 1, so that z2 still orders those outcomes.
_EXTREME = 40.0
_TABLE_TOLERANCE = 1e-7
_PANEL_TOLERANCE = 1e-10
_JUMP_WIDTH = 1e-12
_MAX_KNOTS = 200_000
_PANEL_NODES = 6


class Curve(ABC):
    """A family c2(z1; k) that rises with k and never with z1."""

    smooth: ClassVar[bool]

    @abstractmethod
    def c2(self, z1: Floats, k: Floats) -> Floats:
        """Stage 2's critical value. The arguments broadcast."""

    @abstractmethod
    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        """The k that puts c2(z1; k) at z2. The arguments broadcast."""

    @abstractmethod
    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        """P(lower ≤ z1 < upper and z2 ≥ c2(z1; k)). All are finite, of shape (B,)."""

    def can_shift_to(self, k: float) -> bool:
        """Whether `crossing` at this k describes the test that `c2` carries out."""
        return True

    def display(self, score: Floats) -> Floats:
        """A value on the scale of k, as it is shown."""
        return score

    def first_score(self, z1: Floats) -> Floats:
        """Stage 1's statistic on the scale of k."""
        return z1


@dataclass(frozen=True)
class ConstantCurve(Curve):
    """c2 = k."""

    smooth = True

    def c2(self, z1: Floats, k: Floats) -> Floats:
        return np.zeros(np.shape(z1)) + k

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        return np.zeros(np.shape(z1)) + z2

    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        return mass(lower - mean1, upper - mean1) * ndtr(mean2 - k)


class CombinationCurve(Curve):
    """A curve that can be solved for z1, and so integrated only where stage 2 is in doubt."""

    rule: ClassVar[tuple[Floats, Floats]]

    @abstractmethod
    def z1_at(self, z2: Floats, k: Floats) -> Floats:
        """The z1 that puts c2(z1; k) at z2."""

    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        nodes, weights = self.rule
        hopeless, certain = self.z1_at(mean2 + REACH, k), self.z1_at(mean2 - REACH, k)
        start = np.maximum(np.maximum(lower, hopeless), mean1 - REACH)
        width = np.maximum(np.minimum(np.minimum(upper, certain), mean1 + REACH) - start, 0.0)
        z1 = start[:, None] + width[:, None] * nodes
        values = density(z1 - mean1[:, None]) * ndtr(mean2[:, None] - self.c2(z1, k[:, None]))
        doubtful = width * (values * weights).sum(axis=1)
        return doubtful + mass(np.maximum(lower, certain) - mean1, upper - mean1)


@dataclass(frozen=True)
class InverseNormalCurve(CombinationCurve):
    """c2 = (k − √share z1) / √(1 − share)."""

    share: float
    smooth = True
    rule = legendre(40)

    def c2(self, z1: Floats, k: Floats) -> Floats:
        return (finite(k) - np.sqrt(self.share) * z1) / np.sqrt(1 - self.share)

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            total = np.sqrt(self.share) * z1 + np.sqrt(1 - self.share) * z2
        # An infinite z reaches even an infinite critical value, so +inf outweighs -inf.
        return np.where(np.isnan(total), np.inf, total)

    def z1_at(self, z2: Floats, k: Floats) -> Floats:
        return (k - np.sqrt(1 - self.share) * z2) / np.sqrt(self.share)


@dataclass(frozen=True)
class FisherCurve(CombinationCurve):
    """Reject if p1 × p2 ** weight ≤ exp(−k)."""

    weight: float = 1.0
    smooth = False
    rule = legendre_crowded_right(48, 3)

    def c2(self, z1: Floats, k: Floats) -> Floats:
        return z_of_surprise((finite(k) - surprise(z1)) / self.weight)

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        return surprise(z1) + self.weight * surprise(z2)

    def z1_at(self, z2: Floats, k: Floats) -> Floats:
        return z_of_surprise(k - self.weight * surprise(z2))

    def display(self, score: Floats) -> Floats:
        return np.exp(-score)

    def first_score(self, z1: Floats) -> Floats:
        return surprise(z1)


@dataclass(frozen=True, eq=False)
class UserCurve(Curve):
    """c2 = Φ⁻¹(1 − A(z1)) + k, from a table of A that is fast to read and can be pickled.

    Attributes
    ----------
    knots, heights
        Values of z1, and c2 at each for k = 0. It is linear in between.
    panels
        The ends of ranges of z1 on which the curve is smooth enough for a few nodes.
    """

    knots: Floats
    heights: Floats
    panels: Floats
    smooth = False

    def c2(self, z1: Floats, k: Floats) -> Floats:
        height = self._height(z1)
        return np.where(abs(height) < _EXTREME, height, np.copysign(np.inf, height)) + finite(k)

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        return z2 - self._height(z1)

    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        margin = mean2 - k
        below = mass(lower - mean1, np.minimum(upper, -_EDGE) - mean1)
        above = mass(np.maximum(lower, _EDGE) - mean1, upper - mean1)
        total = below * ndtr(margin - self.heights[0]) + above * ndtr(margin - self.heights[-1])
        nodes, weights = legendre(_PANEL_NODES)
        for left, right in zip(self.panels, self.panels[1:], strict=False):
            start = np.maximum(lower, left)
            width = np.maximum(np.minimum(upper, right) - start, 0.0)
            if width.any():
                z1 = start + width * nodes[:, None]
                total += width * (weights @ (density(z1 - mean1) * ndtr(margin - self._height(z1))))
        return total

    def can_shift_to(self, k: float) -> bool:
        # A larger shift would move the stand-ins for errors of 0 and 1.
        return abs(k) < _EXTREME - 2 * _EDGE

    def _height(self, z1: Floats) -> Floats:
        return np.interp(z1, self.knots, self.heights)


def user_curve(error: Callable[[float], float]) -> UserCurve:
    """Tabulate and check a conditional error function of z1."""
    knots, errors = _tabulate(error)
    falls = np.flatnonzero(np.maximum.accumulate(errors) - errors > 1e-12)
    if len(falls):
        raise DesignError(
            f"the conditional error must not fall as z1 rises, but does at {knots[falls[0]]:.4g}",
            "boundary",
        )
    heights = np.minimum.accumulate(_heights(errors))
    return UserCurve(knots, heights, _panels(knots, heights))


def _heights(errors: Floats) -> Floats:
    return np.clip(-ndtri(errors), -_EXTREME, _EXTREME)


def _evaluate(error: Callable[[float], float], points: Floats) -> Floats:
    values = []
    for z1 in points.tolist():
        try:
            value = float(error(z1))
        except Exception as cause:
            raise DesignError(
                f"the conditional error function failed at z1 = {z1:g}: {cause!r}", "boundary"
            ) from cause
        if not 0 <= value <= 1:
            raise DesignError(
                f"the conditional error at z1 = {z1:g} is {value:g}, not a probability", "boundary"
            )
        values.append(value)
    return np.array(values)


def _tabulate(error: Callable[[float], float]) -> tuple[Floats, Floats]:
    """Halve each interval until a straight line fits it, or it has shrunk to a jump."""
    knots = np.arange(-100 * _EDGE, 100 * _EDGE + 1) / 100
    errors = _evaluate(error, knots)
    rough = np.arange(len(knots) - 1)
    while len(rough) and len(knots) < _MAX_KNOTS:
        middles = (knots[rough] + knots[rough + 1]) / 2
        found = _evaluate(error, middles)
        left, middle, right = _heights(errors[rough]), _heights(found), _heights(errors[rough + 1])
        # Where the error is all but 0 or 1, its rounding makes c2 noisy, and c2 hardly matters.
        nearest_zero = np.clip(0.0, np.minimum(left, right), np.maximum(left, right))
        misfit = abs(middle - (left + right) / 2) * np.exp(-(nearest_zero**2) / 4)
        inside = (knots[rough] < middles) & (middles < knots[rough + 1])
        split = (misfit > _TABLE_TOLERANCE) & inside & (knots[rough + 1] - knots[rough] > 1e-18)
        knots = np.insert(knots, rough[split] + 1, middles[split])
        errors = np.insert(errors, rough[split] + 1, found[split])
        halves = rough[split] + np.arange(split.sum())
        rough = np.column_stack([halves, halves + 1]).ravel()
    if len(rough):
        raise DesignError("the conditional error function is too irregular to use", "boundary")
    return knots, errors


def _panels(knots: Floats, heights: Floats) -> Floats:
    """Break at every jump, then halve each panel until halving no longer changes its integral."""
    jumps = knots[1:][(np.diff(knots) < _JUMP_WIDTH) & (np.diff(heights) < -1e-6)]
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > 1e3 * _JUMP_WIDTH]
    ends = np.union1d(np.arange(-_EDGE, _EDGE + 1), jumps)
    nodes, weights = legendre(_PANEL_NODES)
    # Several shifts, since k and the drift decide which part of the curve matters.
    shifts = np.array([-2.0, 0.0, 2.0])[:, None, None]

    def integral(left: Floats, right: Floats) -> Floats:
        z1 = left[:, None] + (right - left)[:, None] * nodes
        values = density(z1 / 2) * ndtr(shifts - np.interp(z1, knots, heights))
        return (right - left) * (values @ weights)

    while True:
        left, right = ends[:-1], ends[1:]
        middle = (left + right) / 2
        change = abs(integral(left, middle) + integral(middle, right) - integral(left, right))
        rough = change.max(axis=0) > np.maximum(_PANEL_TOLERANCE, 1e-8 * (right - left))
        if not rough.any():
            return ends
        ends = np.union1d(ends, middle[rough])
