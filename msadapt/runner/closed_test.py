"""From stage statistics to decisions, for one hypothesis or a closed test of several."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.boundaries import Boundary
from msadapt.design.tables import Selection
from msadapt.runner.prepared import PreparedDesign

Z_LIMIT = 8.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_CONTROL, _CONTROL_WEIGHTS = np.polynomial.hermite_e.hermegauss(64)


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


def _dunnett(z: Floats, control_shares: Floats) -> Floats:
    """The z of the largest of some comparisons, which are independent given their control."""
    if len(control_shares) == 1 and len(z) > 1000:  # in planning, one curve serves all points
        grid = np.linspace(-5, 7, 601)
        return np.interp(z.max(axis=1), grid, _dunnett(grid[:, None], control_shares))
    common = np.clip(control_shares, 0, 0.95)[:, :, None]
    largest = np.clip(z.max(axis=1), -40, 40)[:, None, None]
    below = log_ndtr((largest - np.sqrt(common) * _CONTROL) / np.sqrt(1 - common)).sum(axis=1)
    return -ndtri(np.minimum(-np.expm1(below) @ _CONTROL_WEIGHTS / _CONTROL_WEIGHTS.sum(), 1))


def _simes(z: Floats) -> Floats:
    ranks = np.arange(1, z.shape[1] + 1)
    return _union(-np.sort(-z, axis=1), ranks / z.shape[1])


def members(prepared: PreparedDesign) -> Bools:
    """Which claims each test is the intersection of; the first is that of them all.

    A method that allows for the choice of an arm in its boundary tests each on its own.
    """
    claims = range(len(prepared.claims))
    sizes = [1] if prepared.method.chooses_once else range(len(claims), 0, -1)
    sets = [each for size in sizes for each in combinations(claims, size)]
    return np.array([[claim in each for claim in claims] for each in sets])


def to_tests(
    prepared: PreparedDesign,
    components: Floats,
    dependence: Floats | None = None,
    dropped: Collection[str] = (),
) -> Floats:
    """Each test's stage z, shape (batch, tests), from each component's. NaN marks a test of
    dropped arms only.

    `dependence` is the correlation of two hypotheses, or each arm's `control_share`, where every
    claim is a single normal statistic.
    """
    shares = [hypothesis.shares.values() for hypothesis, _ in prepared.claims.values()]
    blocks = np.split(components, np.cumsum([len(each) for each in shares])[:-1], axis=1)
    own = np.stack(list(map(_union, blocks, shares)), axis=1)
    if len(shares) == 1:
        return own
    is_open = np.array([arm not in dropped for _, arm in prepared.claims.values()])
    each = (_intersection(prepared, own, dependence, row & is_open) for row in members(prepared))
    return np.column_stack(list(each))


def _intersection(
    prepared: PreparedDesign, own: Floats, dependence: Floats | None, of: Bools
) -> Floats:
    z, test = own[:, of], prepared.test
    if not of.any():
        return np.full(len(z), np.nan)
    if of.sum() == 1 or test.multiplicity == "fixed_order":
        return z[:, 0]
    if test.multiplicity:
        if dependence is None:
            return _union(z, test.claim_shares)
        return _correlated_union(z, test.claim_shares, dependence)
    kind = (prepared.design.selection or Selection()).intersection
    if kind == "dunnett" and dependence is not None:
        return _dunnett(z, dependence[:, of])
    return _simes(z) if kind == "simes" else _union(z, [1 / of.sum()] * of.sum())


@dataclass(frozen=True, eq=False)
class TestState:
    """Where each test stands in a batch of trials.

    Attributes
    ----------
    members : (tests, claims) array
    z : (batch, stages so far, tests) array
    critical, floor : (batch, tests) array
        What the latest z had to reach, and below what it was futile.
    crossed, futile : (batch, tests) array
    """

    members: Bools
    z: Floats
    critical: Floats
    floor: Floats
    crossed: Bools
    futile: Bools

    @classmethod
    def at_start(cls, prepared: PreparedDesign, trials: int) -> TestState:
        """Before stage 1."""
        sets = members(prepared)
        none, no = np.zeros((trials, len(sets))), np.zeros((trials, len(sets)), bool)
        return cls(sets, np.zeros((trials, 0, len(sets))), none, none, no, no)

    def take(self, trials: Ints) -> TestState:
        """Some of the trials."""
        rows = {key: values[trials] for key, values in vars(self).items() if key != "members"}
        return replace(self, **rows)

    def by_test(self, function: Callable[[Floats], Floats]) -> Floats:
        """A function of each test's z values so far. Shape (batch, tests)."""
        return np.stack([function(self.z[:, :, test]) for test in range(self.z.shape[2])], axis=1)

    def advance(self, boundary: Boundary, z: Floats, critical: Floats | None = None) -> TestState:
        """After one more stage, with statistics `z`. `critical` overrides the boundary's."""
        critical = self.by_test(boundary.critical) if critical is None else critical
        return self.after(z, critical, self.by_test(boundary.futility_critical), boundary.binding)

    def after(self, z: Floats, critical: Floats, floor: Floats, binding: bool) -> TestState:
        """After one more stage, with these bounds. A test whose z is NaN stays as it was."""
        abandoned = self.futile & binding
        crossed = self.crossed | ((z >= critical) & ~abandoned)
        futile = (abandoned | (z < floor)) & ~crossed
        latest = np.where(np.isnan(z), -Z_LIMIT, finite(z))
        history = np.concatenate([self.z, latest[:, None]], axis=1)
        return TestState(self.members, history, critical, floor, crossed, futile)

    @property
    def claims(self) -> Bools:
        """Which are rejected, with every intersection that holds them. Shape (batch, claims)."""
        return ~(~self.crossed @ self.members)

    @property
    def settled(self) -> Bools:
        """Which claims are rejected or given up."""
        return self.claims | (self.futile @ self.members)

    @property
    def stops(self) -> Bools:
        """Whether all are."""
        return np.asarray(self.settled.all(axis=1))
