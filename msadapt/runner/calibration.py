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
from msadapt.runner.regions import find_regions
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
        rule = protocol.design._rules[0]
        plans = list(rule.listed_plans().values())

        def choose(z: Floats, log_surrogate: Floats) -> Ints:
            progress = replace(Progress.at_start(protocol, len(z)), z=z[:, None, None])
            power = outlook.at((), progress, log_surrogate)
            return rule._select(Look(1, z, z, np.exp(log_surrogate), refuse_counts, power))[1]

        panel = 1.25 if boundary.smooth else 0.1
        limits = boundary.binding_futility[0], boundary.c1
        self.regions = find_regions(choose if len(plans) > 1 else None, *limits, panel)
        z, surrogate = np.meshgrid(np.linspace(-2.913, 2.887, 30), np.linspace(-1.507, 1.493, 301))
        choices = choose(z.ravel(), surrogate.ravel()).reshape(z.shape)
        # A digest of the rule's behaviour, which a record can hold.
        self.signature = np.arange(1, len(choices) + 1) @ choices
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

    def _spent(self, k: Floats, plan: int, rows: Floats) -> Floats:
        regions = self.regions
        c2 = np.broadcast_to(self.boundary.c2(regions.z, k[:, None]), (len(k), len(regions.z)))
        return spend(
            c2.copy(), regions.z, regions.weights, regions.edges, regions.plans, plan, rows
        )


def _rows(anchor: Anchor, carry_over: CarryOver) -> Floats:
    return np.stack(np.broadcast_arrays(*anchor, *carry_over), axis=1)


def _solve(spent: Callable[[Floats, Ints], Floats], target: Floats) -> Floats:
    """The k at which `spent`, which falls with k, meets each trial's target."""
    from scipy.optimize.elementwise import bracket_root, find_root

    def probit(level: Floats) -> Floats:
        return ndtri(np.clip(level, 1e-200, 1 - 1e-15))

    goal, trials = probit(target), np.arange(len(target))

    def excess(k: Floats, which: Ints) -> Floats:
        flat = which.ravel().astype(int)
        return (probit(spent(k.ravel(), flat)) - goal[flat]).reshape(k.shape)

    limits = {"xmin": -_K_REACH, "xmax": _K_REACH}
    around = bracket_root(excess, 1.5, 3.5, args=(trials,), maxiter=40, **limits)
    root = find_root(excess, around.bracket, args=(trials,), tolerances={"xatol": 1e-9})
    # No root: the region spends too little at every k, or too much at every k.
    return np.where(root.success, root.x, np.where(around.f_bracket[1] > 0, _K_REACH, -_K_REACH))
