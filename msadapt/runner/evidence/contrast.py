"""A quantity with a gradient, summed over arms and strata, and its covariances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.design.groups import CONTROL, Group
from msadapt.estimation.fit import Fit
from msadapt.model.time import just_after

# Below this share of a value, a standard error is only rounding.
ROUNDING = 1e-12


class Part(NamedTuple):
    """A part is one group's term in a contrast. A joint statistic's value is in its first."""

    group: Group
    fit: Fit
    coefficient: float
    value: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Contrast:
    """A contrast is sign × (its parts' sum − reference). Large values favour the alternative."""

    parts: Sequence[Part]
    sign: float = 1.0
    reference: float = 0.0

    @property
    def level(self) -> Floats:
        """Experimental against control, or the single arm itself, before it is oriented."""
        return np.sum([part.coefficient * part.value for part in self.parts], axis=0)

    def arm(self, arm: str) -> Contrast:
        """Return the control's own part of a difference or, for any other name, the other arm's."""
        own = [part for part in self.parts if (part.group.arm == CONTROL) == (arm == CONTROL)]
        return Contrast([part._replace(coefficient=abs(part.coefficient)) for part in own])

    @property
    def value(self) -> Floats:
        """The oriented distance from the reference. Shape (batch,)."""
        return self.sign * (self.level - self.reference)

    @property
    def patients(self) -> Floats:
        """The patients in all its groups. Shape (batch,)."""
        return np.sum([part.fit.patients for part in self.parts], axis=0)

    def covariance(self, other: Contrast, after: float = 0.0, until: float = inf) -> Floats:
        """Return the covariance with another contrast, from shared events in (after, until]."""
        total, others = np.zeros(len(self.parts[0].value)), {b.group: b for b in other.parts}
        for a in self.parts:
            if b := others.get(a.group):
                shared = a.fit.covariance(a.gradient, b.gradient, after, until)
                total += a.coefficient * b.coefficient * shared
        return self.sign * other.sign * total

    def variance(self, after: float = 0.0, until: float = inf) -> Floats:
        """Return the variance from the events in (after, until]; 0 if it is only rounding."""
        variance = self.covariance(self, after, until)
        size = np.max([np.abs(part.value) for part in self.parts], axis=0, initial=1e-3)
        return np.where(variance > (ROUNDING * size) ** 2, variance, 0.0)

    def correlation(self, other: Contrast) -> Floats:
        """Return the correlation with another contrast; 0 where either has no variance."""
        spread = np.sqrt(self.variance() * other.variance())
        return np.clip(ratio(self.covariance(other), spread), -1, 1)

    def third_cumulant(self, after: float) -> Floats:
        """Return Σ g³ dN / Y³, over the events after a time."""
        total = np.zeros(len(self.parts[0].value))
        for _, fit, coefficient, _, gradient in self.parts:
            jump = ratio(gradient, fit.Y[:, :, fit.model.sources])
            cubes = np.einsum("bte,bte->bt", jump * jump * jump, fit.dN)
            total += coefficient**3 * (cubes * (fit.times > just_after(after))).sum(axis=1)
        return self.sign * total
