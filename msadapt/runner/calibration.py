"""The critical value of the increments method, in two steps: plan shares, then the constant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats, Ints
from msadapt.design.boundaries import TwoStageBoundary
from msadapt.design.rules import Look
from msadapt.errors import DesignError
from msadapt.runner.decision import Progress
from msadapt.runner.measurement import CarryOver, Measurement, correlation, measure
from msadapt.runner.outlook import Outlook
from msadapt.runner.regions import Regions, find_regions
from msadapt.runner.spending import spend

_K_REACH = 60.0


class Anchor(NamedTuple):
    """What calibration takes from the interim: the log surrogate, its error, and ρ with z1."""

    log_surrogate: Floats
    standard_error: Floats
    correlation: Floats

    @classmethod
    def of(cls, interim: Measurement) -> Anchor:
        """From stage 1."""
        surrogate = interim.surrogate
        assert surrogate is not None
        rho = correlation(interim.statistics[0].terms[0].contrast, surrogate)
        return cls(surrogate.value, np.sqrt(surrogate.variance()), rho)

    def take(self, trials: Ints) -> Anchor:
        """Some of the trials."""
        return Anchor(*(values[trials] for values in self))


def refuse_counts(state: str, arm: str) -> Floats:
    """Stands in for `Look.in_state` where the method forbids it."""
    raise DesignError(
        "only under delayed_entry may a rule use more than z1 and the surrogate", "rule"
    )


class Calibrator:
    """Solves for the boundary's constant k, for every trial of a batch at once."""

    def __init__(self, outlook: Outlook) -> None:
        protocol = outlook.protocol
        boundary = protocol.boundary
        assert isinstance(boundary, TwoStageBoundary)
        self.boundary = boundary
        self.level = boundary.alpha - protocol.test.alpha1
        self._rule = protocol.design._rules[0]
        plans = list(self._rule.listed_plans().values())

        self._outlook, self._regions_by_panel = outlook, dict[float, Regions]()
        self.planned: list[CarryOver] = []
        if protocol.test.planning is not None:
            expected = protocol.expected(protocol.test.planning, "control")
            for plan in plans:
                carry_over = measure(protocol, protocol.timeline((plan,)), expected).carry_over
                assert carry_over is not None
                self.planned.append(carry_over)

    def provisional(self, anchor: Anchor) -> Floats:
        """The k that spends stage 2's level with the planned carry-overs."""
        rows = [_rows(anchor, carry_over) for carry_over in self.planned]

        def spent(k: Floats, trials: Ints) -> Floats:
            return np.sum([self._spent(k, j, r[trials]) for j, r in enumerate(rows)], axis=0)

        return _solve(spent, np.full(len(rows[0]), self.level))

    def share(self, anchor: Anchor, plan: int) -> Floats:
        """The part of stage 2's level that falls to a plan."""
        if len(self.planned) < 2:
            return np.full(len(anchor.log_surrogate), self.level)
        return self._spent(self.provisional(anchor), plan, _rows(anchor, self.planned[plan]))

    def constant(self, anchor: Anchor, plan: int, share: Floats, carry_over: CarryOver) -> Floats:
        """The k that spends a plan's share with the carry-over that cohort 1 turned out to have."""
        rows = _rows(anchor, carry_over)
        k = _solve(lambda k, trials: self._spent(k, plan, rows[trials]), share)
        # An outcome so improbable that its region has no measurable share keeps the planned k.
        negligible = np.flatnonzero(share < 1e-13)
        if len(negligible):
            k[negligible] = self.provisional(anchor.take(negligible))
        return k

    def p_value(
        self, anchor: Anchor, plan: int, share: Floats, carry_over: CarryOver, z: Floats
    ) -> Floats:
        """α1 + (α − α1) spent(k*) / share, where k* puts c2 at the observed z2."""
        k = np.clip(self.boundary.constant_at(z[:, 0], z[:, 1]), -_K_REACH, _K_REACH)
        used = self._spent(k, plan, _rows(anchor, carry_over)) / np.maximum(share, 1e-300)
        return np.minimum(self.boundary.alpha - self.level * (1 - used), 1.0)

    def choose(self, z: Floats, log_surrogate: Floats) -> Ints:
        """The rule, as a function on the plane."""
        progress = replace(Progress.at_start(self._outlook.protocol, len(z)), z=z[:, None, None])
        power = self._outlook.at((), progress, log_surrogate)
        return self._rule._select(Look(1, z, z, np.exp(log_surrogate), refuse_counts, power))[1]

    def _regions(self, panel: float) -> Regions:
        if panel not in self._regions_by_panel:
            choose = self.choose if len(self.planned) > 1 else None
            limits = self.boundary.binding_futility[0], self.boundary.c1
            self._regions_by_panel[panel] = find_regions(choose, *limits, panel)
        return self._regions_by_panel[panel]

    def _spent(self, k: Floats, plan: int, rows: Floats) -> Floats:
        # Where z1 all but fixes the surrogate, a region's edge is a step in z1: use narrow panels.
        stepped = ((np.abs(rows[:, 2]) > 0.97) | (rows[:, 1] == 0)) & (len(self.planned) > 1)
        spent = np.empty(len(k))
        for trials, panel in ((~stepped, 1.25 if self.boundary.smooth else 0.1), (stepped, 0.04)):
            if trials.any():
                regions = self._regions(panel)
                shape = trials.sum(), len(regions.z)
                c2 = np.broadcast_to(self.boundary.c2(regions.z, k[trials, None]), shape).copy()
                spent[trials] = spend(c2, *regions, plan, rows[trials])
        return spent


def _rows(anchor: Anchor, carry_over: CarryOver) -> Floats:
    return np.stack(np.broadcast_arrays(*anchor, *carry_over), axis=1)


def _solve(spent: Callable[[Floats, Ints], Floats], target: Floats) -> Floats:
    """The k at which `spent`, which falls with k, meets each trial's target.

    On the probit scale the curve is nearly straight, so secant steps inside a bracket need about
    five evaluations. (scipy's elementwise solver took longer than the integrals themselves.)
    """

    def probit(level: Floats) -> Floats:
        return ndtri(np.clip(level, 1e-200, 1 - 1e-15))

    goal, solution, trials = probit(target), np.empty(len(target)), np.arange(len(target))
    low, high = np.full(len(target), -_K_REACH), np.full(len(target), _K_REACH)
    k = np.full(len(target), 2.0)
    previous = k, k
    for step in range(100):
        excess = probit(spent(k, trials)) - goal[trials]
        low, high = np.where(excess > 0, k, low), np.where(excess > 0, high, k)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (excess - previous[1]) / (k - previous[0]) if step else -1.0
            guess = k - excess / slope
        trusted = (guess >= low) & (guess <= high) & (step < 12 or step % 2 == 1)
        guess = solution[trials] = np.where(trusted, guess, (low + high) / 2)
        going = np.abs(guess - k) > 1e-9
        if not going.any():
            break
        previous = k[going], excess[going]
        trials, k, low, high = trials[going], guess[going], low[going], high[going]
    return solution
