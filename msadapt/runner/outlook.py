"""Conditional power: the chance of rejecting later, under an assumed effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.consistency import check_effect
from msadapt.design.rules import OBSERVED_PFS
from msadapt.design.timeline import Plan
from msadapt.design.windows import stage_windows
from msadapt.runner.decision import Progress, finite, to_tests
from msadapt.runner.evidence import Expected
from msadapt.runner.measurement import log_surrogate, measure
from msadapt.runner.protocol import Protocol

_PFS_RATIOS = np.exp(np.linspace(np.log(0.1), np.log(4), 41))


class Outlook:
    """Expected stage statistics for each plan and effect, kept once computed."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self._drifts: dict[tuple[tuple[Plan, ...], str], Floats] = {}
        self._surrogates: dict[tuple[Plan, ...], Floats] = {}
        self._by_ratio: list[Expected] = []

    def effect(self, stated: str | None) -> str:
        """By default the planning scenario's effect or, if it has none, the observed PFS."""
        design = self.protocol.design
        check_effect(design, stated, "effect")
        if stated is not None:
            return stated
        planning = str(design.test.planning)
        return planning if self.protocol.has_effect(planning) else OBSERVED_PFS

    def at(
        self, plans: tuple[Plan, ...], progress: Progress, surrogate: Floats
    ) -> Callable[[Plan, str | None], Floats]:
        """Conditional power by plan and effect, at the interim that follows `plans`.

        With two hypotheses it is that of the weakest test, which bounds the chance of both claims.
        """
        known: dict[tuple[Plan, str | None], Floats] = {}

        def power(plan: Plan, effect: str | None) -> Floats:
            if (plan, effect) not in known:
                drift = self._drift(plans, plan, self.effect(effect), surrogate)
                chances = [
                    self.protocol.boundary.power(progress.z[:, :, test], drift[:, :, test])
                    for test in range(drift.shape[2])
                ]
                known[plan, effect] = np.where(progress.crossed.T, 1.0, chances).min(axis=0)
            return known[plan, effect]

        return power

    def pfs_ratio(self, plans: tuple[Plan, ...], surrogate: Floats) -> Floats:
        """The PFS hazard ratio under which the planning scenario gives this log surrogate."""
        if plans not in self._surrogates:
            timeline = self.protocol.timeline(plans)
            (window,) = stage_windows(self.protocol.test, timeline)
            self._surrogates[plans] = np.concatenate(
                [
                    log_surrogate(self.protocol, expected.fits(window), timeline.cut.horizon).value
                    for expected in self._ratio_scenarios()
                ]
            )
        order = np.argsort(self._surrogates[plans])
        return np.interp(surrogate, self._surrogates[plans][order], _PFS_RATIOS[order])

    def _ratio_scenarios(self) -> list[Expected]:
        if not self._by_ratio:
            null = self.protocol.expected(str(self.protocol.test.planning), "control")
            for ratio in _PFS_RATIOS.tolist():
                processes = [
                    process._with_pfs_ratio(ratio) if group.arm == "experimental" else process
                    for group, process in zip(null.groups, null.processes, strict=True)
                ]
                self._by_ratio.append(replace(null, processes=processes))
        return self._by_ratio

    def _drift(self, plans: tuple[Plan, ...], plan: Plan, effect: str, surrogate: Floats) -> Floats:
        """Shape (trials or 1, later stages, tests)."""
        key = (*plans, plan), effect
        if key not in self._drifts:
            observed = effect == OBSERVED_PFS
            scenarios = self._ratio_scenarios() if observed else [self.protocol.expected(effect)]
            self._drifts[key] = np.array([self._means(key[0], each) for each in scenarios])
        table = self._drifts[key]
        if effect != OBSERVED_PFS:
            return table
        position, nodes = np.log(self.pfs_ratio(plans, surrogate)), np.log(_PFS_RATIOS)
        columns = [np.interp(position, nodes, column) for column in table.reshape(len(table), -1).T]
        return np.transpose(columns).reshape(-1, *table.shape[1:])

    def _means(self, plans: tuple[Plan, ...], expected: Expected) -> list[Floats]:
        """Each later stage's typical z, if the last of `plans` is kept to the end."""
        protocol, means = self.protocol, []
        while len(plans) < protocol.stages:
            stage = measure(protocol, protocol.timeline(plans), expected)
            z = stage.z
            if z.shape[1] > 1:
                # The least of several p-values is not normal: take its median as the drift.
                size = z.shape[1]
                noise = np.random.default_rng(0).multivariate_normal(
                    np.zeros(size), stage.covariance()[:size, :size], 2000, check_valid="ignore"
                )
                z = z + np.concatenate([noise, -noise])
            means.append(finite(np.median(finite(to_tests(protocol, z)), axis=0)))
            plans = (*plans, plans[-1].replace(next_interim=None))
        return means
