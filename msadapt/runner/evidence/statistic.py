"""A component's statistic at one look, and how it is related to others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, ratio
from msadapt.estimation.fit import onto
from msadapt.runner.evidence.contrast import Contrast

# A correlation stays this far from 1, so that what is new in a later z has some variance.
NEARLY_ONE = 0.99999


class Term(NamedTuple):
    """A term is `weight` times the error that a contrast gathers in study times (after, until]."""

    weight: Floats
    contrast: Contrast
    after: float = 0.0
    until: float = inf


@dataclass(frozen=True, eq=False)
class Statistic:
    """A statistic is one component's z at one look, for a batch of trials.

    Attributes
    ----------
    z, value, standard_error : (batch,) array
        z is the oriented value, margin included, over its standard error.
    evaluable : (batch,) array
        False where there is no variance, or a group has nobody to estimate from. z is then 0.
    terms
        Independent terms that sum to the error of z. A score has none.
    """

    z: Floats
    value: Floats
    standard_error: Floats
    evaluable: Bools
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, value: Floats, variance: Floats, contrast: Contrast, after: float = 0) -> Statistic:
        """Standardise a value whose error is that of a contrast from study time `after` on."""
        has_patients = np.all([part.fit.patients > 0 for part in contrast.parts], axis=0)
        evaluable = (variance > 0) & has_patients
        scale = ratio(evaluable.astype(float), np.sqrt(variance))
        terms = (Term(scale, contrast, after),)
        return cls(value * scale + 0.0, value, np.sqrt(variance), evaluable, terms)

    @property
    def contrast(self) -> Contrast:
        """The contrast of the first term, which is the only one under most methods."""
        return self.terms[0].contrast

    def control_share(self) -> Floats:
        """Return the control's share of the variance, which two arms' z have in common."""
        return ratio(self.contrast.arm("control").variance(), self.contrast.variance())

    def correlation(self, other: Statistic) -> Floats | None:
        """Return the correlation with another component at the same look, if it is known."""
        return self.contrast.correlation(other.contrast)

    def covariance(self, other: Statistic) -> Floats:
        """Return the covariance of z with that of a component at the same look."""
        return covariance_of(self.terms, other.terms)

    def nested_correlation(self, earlier: Statistic) -> Floats:
        """Return the correlation with an earlier statistic, all of whose data this one has too."""
        first, second = earlier.contrast, self.contrast
        # The part of this statistic's error that comes from the earlier one's events.
        parts = [
            late._replace(fit=early.fit, gradient=onto(early.fit, late.fit, late.gradient))
            for early, late in zip(first.parts, second.parts, strict=True)
        ]
        shared = first.covariance(Contrast(parts, second.sign))
        found = ratio(shared, np.sqrt(first.variance() * second.variance()))
        return np.clip(found, -NEARLY_ONE, NEARLY_ONE)


def covariance_of(first: Sequence[Term], second: Sequence[Term]) -> Floats:
    """Return the covariance of two sums of terms over the same fits and times."""
    parts = [
        a.weight * b.weight * a.contrast.covariance(b.contrast, a.after, a.until)
        for a, b in zip(first, second, strict=True)
    ]
    return np.sum(parts, axis=0)


def increment(pooled: Floats, earlier: Floats, correlation: Floats) -> Floats:
    """Return the part of a pooled z that is independent of an earlier one, standardised."""
    return (pooled - correlation * earlier) / np.sqrt(1 - correlation**2)
