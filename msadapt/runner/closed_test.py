"""From stage statistics to decisions, for one hypothesis or a closed test of two."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.boundaries import Boundary
from msadapt.runner.prepared import PreparedDesign

Z_LIMIT = 8.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def finite(z: Floats) -> Floats:
    """Infinite values as ±8. Applied only after the decision is taken."""
    return np.where(np.isinf(z), np.copysign(Z_LIMIT, z), z)


def _union(z: Floats, shares: Iterable[float]) -> Floats:
    """The z of min(1, p / share) over the columns."""
    log_shares = np.log(list(shares))
    if len(log_shares) == 1 and log_shares[0] == 0:
        return z[:, 0]
    return -ndtri_exp(np.minimum((log_ndtr(-z) - log_shares).min(axis=1), 0.0))


def _correlated_union(z: Floats, shares: tuple[float, float], correlation: Floats) -> Floats:
    """The z of the least p / share of two, from their bivariate normal distribution.

    Bonferroni's p-value is 1 whenever neither z is positive, and no later stage recovers from that.
    """
    log_shares = np.log(shares)
    least = (log_ndtr(-z) - log_shares).min(axis=1, keepdims=True)
    first, second = -ndtri_exp(np.minimum(least + log_shares, -1e-15)).T
    # Sheppard's integral over the correlation gives the chance that both exceed their limits.
    angle = np.arcsin(np.clip(correlation, -1, 1))[:, None]
    sine = np.sin(angle * (1 + _NODES) / 2)
    exponent = sine * (first * second)[:, None] - (first**2 + second**2)[:, None] / 2
    excess = (np.exp(exponent / (1 - sine**2)) * angle) @ _WEIGHTS / (4 * np.pi)
    either = ndtr(-first) + ndtr(first) * ndtr(-second) - excess
    return -ndtri(np.clip(either, 0, 1))


def to_tests(
    prepared: PreparedDesign, components: Floats, correlation: Floats | None = None
) -> Floats:
    """Each test's stage z, shape (batch, tests), from each component's.

    One hypothesis has one test. Two have three: their intersection's, then their own.
    `correlation` is between the two, if each is a single normal statistic.
    """
    splits = np.cumsum([len(hypothesis.shares) for hypothesis in prepared.hypotheses])[:-1]
    blocks = zip(np.split(components, splits, axis=1), prepared.hypotheses, strict=True)
    own = np.stack([_union(z, hypothesis.shares.values()) for z, hypothesis in blocks], axis=1)
    if len(prepared.hypotheses) == 1:
        return own
    if prepared.test.multiplicity == "fixed_order":
        both = own[:, 0]
    elif correlation is None:
        both = _union(own, prepared.test.claim_shares)
    else:
        both = _correlated_union(own, prepared.test.claim_shares, correlation)
    return np.column_stack([both, own])


@dataclass(frozen=True, eq=False)
class TestState:
    """Where each test stands in a batch of trials.

    Attributes
    ----------
    z : (batch, stages so far, tests) array
    critical : (batch, tests) array
        What the latest z had to reach.
    crossed, futile : (batch, tests) array
    """

    z: Floats
    critical: Floats
    crossed: Bools
    futile: Bools

    @classmethod
    def at_start(cls, prepared: PreparedDesign, trials: int) -> TestState:
        """Before stage 1."""
        tests = 1 if len(prepared.hypotheses) == 1 else 3
        nothing = np.zeros((trials, tests), bool)
        return cls(np.zeros((trials, 0, tests)), np.zeros((trials, tests)), nothing, nothing)

    def take(self, trials: Ints) -> TestState:
        """Some of the trials."""
        return TestState(*(values[trials] for values in vars(self).values()))

    def advance(self, boundary: Boundary, z: Floats, critical: Floats | None = None) -> TestState:
        """After one more stage, with statistics `z`. `critical` overrides the boundary's."""
        histories = [self.z[:, :, test] for test in range(z.shape[1])]
        if critical is None:
            critical = np.stack([boundary.critical(past) for past in histories], axis=1)
        floor = np.stack([boundary.futility_critical(past) for past in histories], axis=1)
        abandoned = self.futile & boundary.binding
        crossed = self.crossed | ((z >= critical) & ~abandoned)
        futile = (abandoned | (z < floor)) & ~crossed
        history = np.concatenate([self.z, finite(z)[:, None]], axis=1)
        return TestState(history, critical, crossed, futile)

    @property
    def claims(self) -> Bools:
        """Which hypotheses are rejected. Shape (batch, hypotheses)."""
        several = self.crossed.shape[1] > 1
        return self.crossed[:, :1] & self.crossed[:, 1:] if several else self.crossed

    @property
    def stops(self) -> Bools:
        """Whether every hypothesis is rejected or given up."""
        several = self.futile.shape[1] > 1
        hopeless = self.futile[:, :1] | self.futile[:, 1:] if several else self.futile
        return np.asarray((self.claims | hopeless).all(axis=1))
