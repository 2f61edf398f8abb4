"""What every procedure does, and the simplest one: each claim is tested alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.claims import Claim

Z_LIMIT = 8.0


def clipped(z: Floats) -> Floats:
    """Return z with infinite values as ±8. This is done only after the decision is taken."""
    return np.where(np.isinf(z), np.copysign(Z_LIMIT, z), z)


class Limits(NamedTuple):
    """These limit one test at one look: z rejects from `critical`, and is futile below `futility`.

    Each is a number, or has shape (batch,). An infinite one is no limit.
    """

    critical: Floats | float
    futility: Floats | float


NO_LIMITS = Limits(np.inf, -np.inf)


class Dependence(Protocol):
    """This says how the claims' z at one look depend on each other, where that is known."""

    def correlation(self) -> Floats | None: ...

    def control_shares(self, claims: list[Claim]) -> Floats | None: ...


@dataclass(frozen=True, eq=False)
class Standing:
    """A standing says where a procedure's tests stand, in a batch of trials.

    Attributes
    ----------
    z : (batch, looks so far, tests) array
        A test that a look did not make has -8.
    critical, futility : (batch, tests) array
        The limits at the latest look.
    crossed, futile : (batch, tests) array
        Whether each test has rejected by now, and whether it is below its futility bound.
    made : (batch, claims) array
        Whether each claim is rejected by now.
    settled : (batch, claims) array
        Whether each claim is made or given up, and so needs no more data.
    """

    z: Floats
    critical: Floats
    futility: Floats
    crossed: Bools
    futile: Bools
    made: Bools
    settled: Bools

    @property
    def stops(self) -> Bools:
        """Whether every claim is settled. Shape (batch,)."""
        return np.asarray(self.settled.all(axis=1))

    def with_z(self, z: Floats) -> Floats:
        """Return the tests' z with those of one more look."""
        latest = np.where(np.isnan(z), -Z_LIMIT, clipped(z))
        return np.concatenate([self.z, latest[:, None]], axis=1)

    def take(self, trials: Ints) -> Standing:
        """Return the standing of some of the batch's trials."""
        return replace(self, **{name: values[trials] for name, values in vars(self).items()})


class Procedure:
    """This procedure tests each claim alone, at the whole level.

    That holds the level for one claim, and for several arms if the bounds allow for the choice
    among them.

    Attributes
    ----------
    members : (tests, claims) array
        Which claims' nulls each test is about. The claims' own tests come last, in their order.
    is_binding
        Whether a test that has been futile can no longer reject.
    """

    def __init__(self, claims: tuple[Claim, ...], is_binding: bool) -> None:
        self.claims, self.is_binding = claims, is_binding
        self.members: Bools = np.eye(len(claims), dtype=bool)

    def own_test(self, claim: Claim) -> int:
        """Return the position of the test that is about one claim alone."""
        return len(self.members) - len(self.claims) + self.claims.index(claim)

    def leading_test(self, best: Claim) -> int:
        """Return the test whose z and bounds stand for a look, given its most promising claim."""
        return self.own_test(best)

    def power_tests(self) -> list[int]:
        """Return the tests that conditional power is about: all of them must reject."""
        return list(range(len(self.members)))

    def statistics(self, z: Mapping[Claim, Floats], dependence: Dependence | None) -> Floats:
        """Return each test's z at one look, from those of the claims that the look tested.

        The shape is (batch, tests). A test that is about none of those claims has NaN.
        """
        untested = np.full(len(next(iter(z.values()))), np.nan)
        return np.column_stack([z.get(claim, untested) for claim in self.claims])

    def start(self, trials: int) -> Standing:
        """Return the standing before the first look."""
        tests, claims = self.members.shape
        none, no = np.zeros((trials, tests)), np.zeros((trials, tests), bool)
        unmade = np.zeros((trials, claims), bool)
        return Standing(np.zeros((trials, 0, tests)), none, none, no, no, unmade, unmade)

    def decide(self, before: Standing, z: Floats, limits_of: Callable[[int], Limits]) -> Standing:
        """Return the standing after one more look, given each test's z and its limits."""
        critical, futility = np.empty((2, *z.shape))
        for test in range(z.shape[1]):
            critical[:, test], futility[:, test] = limits_of(test)
        # Both comparisons are false for NaN, so a test that was not made stays as it was.
        abandoned = before.futile & self.is_binding
        crossed = before.crossed | ((z >= critical) & ~abandoned)
        critical[abandoned] = np.inf
        futile = (abandoned | (z < futility)) & ~crossed
        # A claim needs every test that it is a member of, and is lost with any of them.
        # The product of two Boolean arrays says whether any of a claim's tests is so marked.
        lacks_a_test = ~crossed @ self.members
        made = ~lacks_a_test
        settled = made | (futile @ self.members)
        history = before.with_z(z)
        found = {"crossed": crossed, "futile": futile, "made": made, "settled": settled}
        return replace(before, z=history, critical=critical, futility=futility, **found)
