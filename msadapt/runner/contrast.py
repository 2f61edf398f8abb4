"""A plugin's statistic summed over arms and strata."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.estimation.fit import Fit, Linearised
from msadapt.model.time import just_after
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.evidence import Group

ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Contrast:
    """sign × (experimental − control − reference), where large values favour the alternative."""

    groups: Sequence[Group]
    fits: Sequence[Fit]
    parts: Sequence[Linearised]
    sign: float = 1.0
    reference: float = 0.0

    @classmethod
    def of(
        cls, hypothesis: Hypothesis, request: Request, groups: Sequence[Group], fits: Sequence[Fit]
    ) -> Contrast:
        """The tested statistic."""
        parts, references = zip(*(hypothesis.statistic(fit, request) for fit in fits), strict=True)
        return cls(groups, fits, parts, hypothesis.sign, references[0])

    @classmethod
    def estimated(
        cls, hypothesis: Hypothesis, request: Request, groups: Sequence[Group], fits: Sequence[Fit]
    ) -> Contrast:
        """The quantity's product-limit estimate, or the tested statistic if it has none."""
        functional = hypothesis.functional(request)
        if functional is None:
            return cls.of(hypothesis, request, groups, fits)
        parts = [functional.evaluate(fit, request.horizon) for fit in fits]
        return cls(groups, fits, parts, hypothesis.sign, hypothesis.reference_value(request))

    @property
    def level(self) -> Floats:
        """Experimental minus control, or the single arm itself, on the natural scale."""
        pairs = zip(self.groups, self.parts, strict=True)
        return np.sum([group.coefficient * part.value for group, part in pairs], axis=0)

    def in_arm(self, arm: str) -> Floats:
        """One arm's own value, over its strata; 0 if there is no such arm."""
        pairs = zip(self.groups, self.parts, strict=True)
        return np.sum([(g.arm == arm) * g.weight * part.value for g, part in pairs], axis=0)

    @property
    def value(self) -> Floats:
        """Shape (batch,)."""
        return self.sign * (self.level - self.reference)

    @property
    def patients(self) -> Floats:
        """In all groups."""
        return np.sum([fit.patients for fit in self.fits], axis=0)

    def covariance(self, other: Contrast, after: float = 0.0, until: float = inf) -> Floats:
        """With another contrast of the same fits, from the events in (after, until]."""
        total = np.zeros(len(self.parts[0].value))
        for group, fit, a, b in zip(self.groups, self.fits, self.parts, other.parts, strict=True):
            total += group.weight**2 * fit.covariance(a.gradient, b.gradient, after, until)
        return self.sign * other.sign * total

    def variance(self, after: float = 0.0, until: float = inf) -> Floats:
        """From the events in (after, until]; 0 where all that is left is rounding."""
        variance = self.covariance(self, after, until)
        size = np.max([np.abs(part.value) for part in self.parts], axis=0)
        return np.where(variance > (ROUNDING * size) ** 2, variance, 0.0)

    def third_cumulant(self, after: float) -> Floats:
        """Σ g³ dN / Y³ over the events after a time."""
        total = np.zeros(len(self.parts[0].value))
        for group, fit, part in zip(self.groups, self.fits, self.parts, strict=True):
            jump = ratio(part.gradient, fit.Y[:, :, fit.model.sources])
            cubes = np.einsum("bte,bte->bt", jump * jump * jump, fit.dN)
            total += group.coefficient**3 * (cubes * (fit.times > just_after(after))).sum(axis=1)
        return self.sign * total


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is not positive."""
    positive = denominator > 0
    return numerator / np.where(positive, denominator, 1.0) * positive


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
        evaluable = (variance > 0) & np.all([fit.patients > 0 for fit in contrast.fits], axis=0)
        scale = ratio(evaluable * 1.0, np.sqrt(variance))
        terms = (Term(scale, contrast, after),)
        return cls(value * scale + 0.0, value, np.sqrt(variance), evaluable, terms)


def covariance_of(first: Sequence[Term], second: Sequence[Term]) -> Floats:
    """Of two sums of terms over the same fits and times."""
    pairs = zip(first, second, strict=True)
    parts = [a.weight * b.weight * a.contrast.covariance(b.contrast, *a[2:]) for a, b in pairs]
    return np.sum(parts, axis=0)
