"""A statistic summed over arms and strata, its covariances, and its z."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, ratio
from msadapt.estimation.fit import Fit, onto
from msadapt.model.time import just_after

ROUNDING = 1e-12
NEARLY_ONE = 0.99999


class Group(NamedTuple):
    """One arm of one stratum, and its share of all patients.

    The arm is "control", "experimental", or the label of one of several experimental arms.
    """

    arm: str
    stratum: str | None
    share: float


class Part(NamedTuple):
    """One group's term in a contrast. The value of a joint statistic is with its first group."""

    group: Group
    fit: Fit
    coefficient: float
    value: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Contrast:
    """sign × (the parts' sum − reference), where large values favour the alternative."""

    parts: Sequence[Part]
    sign: float = 1.0
    reference: float = 0.0

    @property
    def level(self) -> Floats:
        """Experimental against control, or the single arm itself, before it is oriented."""
        return np.sum([part.coefficient * part.value for part in self.parts], axis=0)

    def arm(self, arm: str) -> Contrast:
        """One arm's own part of a difference, over its strata: "control", or else the other."""
        own = [p for p in self.parts if (p.group.arm == "control") == (arm == "control")]
        return Contrast([part._replace(coefficient=abs(part.coefficient)) for part in own])

    @property
    def value(self) -> Floats:
        """Shape (batch,)."""
        return self.sign * (self.level - self.reference)

    @property
    def patients(self) -> Floats:
        """In all groups."""
        return np.sum([part.fit.patients for part in self.parts], axis=0)

    def covariance(self, other: Contrast, after: float = 0.0, until: float = inf) -> Floats:
        """With another contrast, from the events in (after, until] of the fits that they share."""
        total, others = np.zeros(len(self.parts[0].value)), {b.group: b for b in other.parts}
        for a in self.parts:
            if b := others.get(a.group):
                shared = a.fit.covariance(a.gradient, b.gradient, after, until)
                total += a.coefficient * b.coefficient * shared
        return self.sign * other.sign * total

    def variance(self, after: float = 0.0, until: float = inf) -> Floats:
        """From the events in (after, until]; 0 where all that is left is rounding."""
        variance = self.covariance(self, after, until)
        size = np.max([np.abs(part.value) for part in self.parts], axis=0, initial=1e-3)
        return np.where(variance > (ROUNDING * size) ** 2, variance, 0.0)

    def correlation(self, other: Contrast) -> Floats:
        """0 where either has no variance."""
        spread = np.sqrt(self.variance() * other.variance())
        return np.clip(ratio(self.covariance(other), spread), -1, 1)

    def control_share(self) -> Floats:
        """Of the variance. Two arms' comparisons with one control have this part in common."""
        return ratio(self.arm("control").variance(), self.variance())

    def third_cumulant(self, after: float) -> Floats:
        """Σ g³ dN / Y³ over the events after a time."""
        total = np.zeros(len(self.parts[0].value))
        for _, fit, coefficient, _, gradient in self.parts:
            jump = ratio(gradient, fit.Y[:, :, fit.model.sources])
            cubes = np.einsum("bte,bte->bt", jump * jump * jump, fit.dN)
            total += coefficient**3 * (cubes * (fit.times > just_after(after))).sum(axis=1)
        return self.sign * total


@dataclass(frozen=True, eq=False, kw_only=True)
class Score(Contrast):
    """A score for the hazard ratio, summed over strata. Its parts have no gradients.

    `at` gives the oriented score and its variance under the null of another oriented effect.
    """

    information: Floats
    at: Callable[[float], tuple[Floats, Floats]]

    @property
    def strata(self) -> list[tuple[Fit, Fit]]:
        """The experimental and the control fit of each."""
        return [(a.fit, b.fit) for a, b in zip(self.parts[::2], self.parts[1::2], strict=True)]

    def variance(self, after: float = 0.0, until: float = inf) -> Floats:
        return np.where(self.information > ROUNDING, self.information, 0.0)

    def control_share(self) -> Floats:
        own, total = np.zeros((2, len(self.information)))
        for treated, control in self.strata:
            share = ratio(treated.Y[:, :, 0], treated.Y[:, :, 0] + control.Y[:, :, 0])
            spread = (treated.dN + control.dN)[:, :, 0] * share * (1 - share)
            own += (spread * share).sum(axis=1)
            total += spread.sum(axis=1)
        return ratio(own, total)


class Term(NamedTuple):
    """`weight` times a contrast's error over (after, until]."""

    weight: Floats
    contrast: Contrast
    after: float = 0.0
    until: float = inf


@dataclass(frozen=True, eq=False)
class Statistic:
    """One component's stage statistic. Its `terms` are independent and sum to the error of z."""

    z: Floats
    value: Floats
    standard_error: Floats
    evaluable: Bools
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, value: Floats, variance: Floats, contrast: Contrast, after: float = 0) -> Statistic:
        """z is 0 where there is no variance, or where a group has nobody to estimate from."""
        evaluable = variance > 0
        if not isinstance(contrast, Score):  # to which an empty stratum adds nothing
            evaluable &= np.all([part.fit.patients > 0 for part in contrast.parts], axis=0)
        scale = ratio(evaluable.astype(float), np.sqrt(variance))
        terms = (Term(scale, contrast, after),)
        return cls(value * scale + 0.0, value, np.sqrt(variance), evaluable, terms)

    @classmethod
    def dropped(cls, trials: int) -> Statistic:
        """Of an arm that did not go on."""
        nothing = np.zeros(trials)
        return cls(nothing - inf, nothing, nothing, np.ones(trials, bool), ())

    @property
    def contrast(self) -> Contrast:
        """That of the first term, which is the only one under most methods."""
        return self.terms[0].contrast


def covariance_of(first: Sequence[Term], second: Sequence[Term]) -> Floats:
    """Of two sums of terms over the same fits and times."""
    pairs = zip(first, second, strict=True)
    parts = [a.weight * b.weight * a.contrast.covariance(b.contrast, *a[2:]) for a, b in pairs]
    return np.sum(parts, axis=0)


def nested_correlation(earlier: Statistic, later: Statistic) -> Floats:
    """Of two statistics, the later of which has all the data of the earlier and more."""
    if not later.terms:
        return 0 * later.value
    first, second = earlier.contrast, later.contrast
    if isinstance(first, Score):
        found = np.sqrt(ratio(first.variance(), second.variance()))
    else:
        pairs = zip(first.parts, second.parts, strict=True)
        parts = [b._replace(fit=a.fit, gradient=onto(a.fit, b.fit, b.gradient)) for a, b in pairs]
        shared = first.covariance(Contrast(parts, second.sign))
        found = ratio(shared, np.sqrt(first.variance() * second.variance()))
    return np.clip(found, -NEARLY_ONE, NEARLY_ONE)


def increment(pooled: Floats, earlier: Floats, rho: Floats) -> Floats:
    """The part of a pooled z that is independent of an earlier one."""
    return (pooled - rho * earlier) / np.sqrt(1 - rho**2)
