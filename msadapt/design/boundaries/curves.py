"""The built-in shapes of a two-stage boundary: stage 2's critical value as a function of z1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from msadapt.arrays import Floats
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    legendre,
    legendre_crowded_right,
    mass,
)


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


@dataclass(frozen=True)
class InverseNormalCurve(Curve):
    """c2 = (k − √share z1) / √(1 − share)."""

    share: float
    smooth = True

    def c2(self, z1: Floats, k: Floats) -> Floats:
        return (finite(k) - np.sqrt(self.share) * z1) / np.sqrt(1 - self.share)

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            total = np.sqrt(self.share) * z1 + np.sqrt(1 - self.share) * z2
        # An infinite z reaches even an infinite critical value, so +inf outweighs -inf.
        return np.where(np.isnan(total), np.inf, total)

    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        weight1, weight2 = np.sqrt(self.share), np.sqrt(1 - self.share)
        hopeless = (k - weight2 * (mean2 + REACH)) / weight1
        certain = (k - weight2 * (mean2 - REACH)) / weight1
        return _crossing_between(
            self, lower, upper, k, mean1, mean2, hopeless, certain, legendre(40)
        )


@dataclass(frozen=True)
class FisherCurve(Curve):
    """Reject if p1 × p2 ** weight ≤ exp(−k)."""

    weight: float = 1.0
    smooth = False

    def c2(self, z1: Floats, k: Floats) -> Floats:
        return z_of_surprise((finite(k) - surprise(z1)) / self.weight)

    def constant_at(self, z1: Floats, z2: Floats) -> Floats:
        return surprise(z1) + self.weight * surprise(z2)

    def crossing(
        self, lower: Floats, upper: Floats, k: Floats, mean1: Floats, mean2: Floats
    ) -> Floats:
        hopeless = z_of_surprise(k - self.weight * surprise(mean2 + REACH))
        certain = z_of_surprise(k - self.weight * surprise(mean2 - REACH))
        rule = legendre_crowded_right(48, 3)
        return _crossing_between(self, lower, upper, k, mean1, mean2, hopeless, certain, rule)

    def display(self, score: Floats) -> Floats:
        return np.exp(-score)

    def first_score(self, z1: Floats) -> Floats:
        return surprise(z1)


def surprise(z: Floats) -> Floats:
    """Minus the logarithm of z's one-sided p-value."""
    return -log_ndtr(np.negative(z))


def z_of_surprise(value: Floats) -> Floats:
    """The inverse of `surprise`; -inf where the value is not positive."""
    return -ndtri_exp(np.minimum(np.negative(value), 0.0))


def z_of_level(level: float) -> float:
    """The z whose one-sided p-value is `level`."""
    return -float(ndtri(level))


def _crossing_between(
    curve: Curve,
    lower: Floats,
    upper: Floats,
    k: Floats,
    mean1: Floats,
    mean2: Floats,
    hopeless: Floats,
    certain: Floats,
    rule: tuple[Floats, Floats],
) -> Floats:
    """Spend the nodes only on those z1 that leave stage 2's outcome in doubt."""
    nodes, weights = rule
    start = np.maximum(np.maximum(lower, hopeless), mean1 - REACH)
    width = np.maximum(np.minimum(np.minimum(upper, certain), mean1 + REACH) - start, 0.0)
    z1 = start[:, None] + width[:, None] * nodes
    values = density(z1 - mean1[:, None]) * ndtr(mean2[:, None] - curve.c2(z1, k[:, None]))
    doubtful = width * (values * weights).sum(axis=1)
    return doubtful + mass(np.maximum(lower, certain) - mean1, upper - mean1)
