"""The paper's closed forms for the illness-death model (Schmidt and Danzer, §3 to §6).

Each has Ψ, the vector L and the integrand H. A combination of hazards, such as Λ01 + Λ02, is
written as its coefficients on the three transitions.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from msadapt import Fit, Model, ReferenceCurves

Floats = NDArray[np.float64]


UNSTEADY = (
    "In the closed form one death among few progressed patients moves the statistic far: it can "
    'reject too often, and it loses power. Use form = "product_limit", the default.'
)


def transitions(model: Model) -> Floats:
    """Rows that pick progression, direct death, and death after progression."""
    return (model.sources + model.targets - 1 == np.arange(3)[:, None]).astype(float)


def _before(increments: Floats) -> Floats:
    """The running sum just before each time."""
    return np.cumsum(increments, axis=1) - increments


class Exponential:
    """Ψ = exp(−Λ3(τ)) (c + F(τ)), with F = ∫ exp(−Λ1(u−)) dΛ2, Λ1 = Λ0* − Λ12 and Λ3 = Λ12.

    OS has c = 1 and Λ2 = Λ12 − Λ02. The gap between OS and PFS has c = 0 and Λ2 = Λ01.
    """

    def __init__(self, fit: Fit, horizon: float, *, gap: bool) -> None:
        progression, direct, late = transitions(fit.model)
        self._constant = 0.0 if gap else 1.0
        self._hazards = progression + direct - late, progression if gap else late - direct, late
        self._within = fit.within(horizon)
        first, second, third = (fit.dA @ hazard * self._within for hazard in self._hazards)
        self._decay = np.exp(-_before(first))
        self._running = np.cumsum(self._decay * second, axis=1)
        self._scale = np.exp(-third.sum(axis=1))

    def psi(self) -> Floats:
        return self._scale * (self._constant + self._running[:, -1])

    def loading(self) -> Floats:
        total = self._running[:, -1]
        one = np.ones_like(total)
        parts = [one, -total, one, -(self._constant + total)]
        return self._scale[:, None] * np.stack(parts, axis=1)

    def integrand(self) -> Floats:
        first, second, third = self._hazards
        curves = [self._decay * self._within, self._within, self._running * self._within]
        curves.append(self._within)
        return np.stack(curves, axis=-1)[:, :, None, :] * np.stack([second, first, first, third], 1)


class SingleArm:
    """§4's statistic, negated: reference OS and estimated PFS in the identity for OS."""

    def __init__(self, fit: Fit, horizon: float, reference: ReferenceCurves) -> None:
        self._fit, self._horizon, self._reference = fit, horizon, reference
        progression, self._direct, self._late = transitions(fit.model)
        self._leaving = progression + self._direct
        self._within = fit.within(horizon)
        self._pfs = np.exp(-_before(fit.dA @ self._leaving)) * self._within
        # F02 − F12 at each time
        self._balance = np.cumsum(self._pfs * (fit.dA @ (self._direct - self._late)), axis=1)

    @cached_property
    def _os(self) -> Floats:
        return self._reference.os(np.minimum(self._fit.times, self._horizon)) * self._within

    def psi(self) -> Floats:
        deaths = self._balance[:, -1] + (self._os * (self._fit.dA @ self._late)).sum(axis=1)
        return 1 - self._reference.os(self._horizon) - deaths

    def loading(self) -> Floats:
        one = np.ones(len(self._balance))
        return -np.stack([one, one, -self._balance[:, -1], one], axis=1)

    def integrand(self) -> Floats:
        curves = [self._pfs, self._os - self._pfs, self._within, self._balance * self._within]
        hazards = [self._direct, self._late, self._leaving, self._leaving]
        return np.stack(curves, axis=-1)[:, :, None, :] * np.stack(hazards, axis=1)
