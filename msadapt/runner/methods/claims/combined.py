"""One claim's inverse normal combination test, under delayed entry or patient-wise separation."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats, Ints
from msadapt.design.boundaries import observed, spending
from msadapt.design.boundaries.base import Terms
from msadapt.design.boundaries.numerics import finite
from msadapt.design.claims import Claim
from msadapt.design.testspec import information_rates
from msadapt.design.timeline import Timeline
from msadapt.runner.evidence.statistic import increment
from msadapt.runner.methods.claims.own_test import OwnTest, Path
from msadapt.runner.methods.cumulative.outlook import Ahead, chance_of_crossing
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Progress, Tester


class CombinedTest(OwnTest):
    """This test's weights and spending times are the design's, whatever the events."""

    def __init__(self, prepared: PreparedDesign, claim: Claim) -> None:
        super().__init__(prepared, claim)
        rates = information_rates(prepared.test, prepared.stages)
        if self.terms.information and len(self.terms.looks) == prepared.stages:
            rates = self.terms.information
        self._rates = np.array(rates)
        self._bounds: dict[float, Floats] = {}

    def bounds(self, level: float) -> Floats:
        """Return the bound on the combined z at each of the design's stages; infinite if none."""
        if level not in self._bounds:
            terms, own = self.terms, np.array(self.terms.looks) - 1
            rates, none = self._rates[own] / self._rates[own[-1]], (-np.inf,) * (len(own) - 1)
            assert terms.family is not None
            self._bounds[level] = found = np.full(self.prepared.stages, np.inf)
            if terms.family.name in spending.SPENDING_FAMILIES:
                spent = terms.log_spent(level, np.array([terms.information or rates]), terms.looks)
                found[own] = observed.critical_values(rates[None], (), spent, none)[0]
            else:
                found[own] = spending.critical_values(
                    terms.family, rates, Terms(level, none, False)
                )
        return self._bounds[level]

    def _combined(self, z: Floats) -> Floats:
        rates = self._rates[: z.shape[1]]
        return np.cumsum(np.sqrt(np.diff(rates, prepend=0)) * finite(z), axis=1) / np.sqrt(rates)

    def tested_z(self, progress: Progress) -> Floats:
        return self._combined(self.evidence(progress, "z"))

    def path(
        self,
        progress: Progress,
        level: float,
        rows: Ints | slice = slice(None),
        z: Floats | None = None,
    ) -> Path:
        combined = self._combined(self.evidence(progress, "z", rows) if z is None else z)
        return Path(
            combined, np.broadcast_to(self.bounds(level)[: combined.shape[1]], combined.shape)
        )

    def later_means(
        self, tester: Tester, timelines: Sequence[Timeline], expected: Expected
    ) -> Floats:
        """Return each later stage's z, after any drift and ρ that stage 1 has still to come."""
        now, means = timelines[0].at_stage(timelines[0].stage - 1), []
        for timeline in self.later_looks(now.stage, timelines[-1]):
            stage = tester.statistics(timelines[timeline.stage - now.stage - 1], expected)
            means.append(tester.z_by_claim(stage.z)[self.claim][0])
            if stage.settled:
                seen = tester.statistics(now, expected).of(self.claim)
                rho = stage.settled.of(self.claim).nested_correlation(seen)
                return np.concatenate(
                    [increment(stage.settled.of(self.claim).z, seen.z, rho), rho, means]
                )
        return np.array(means)

    def later_power(self, now: Progress, level: float, later: Timeline, means: Floats) -> Floats:
        z, held = self.tested_z(now)[:, -1], now.timeline.stage
        means, bounds = np.broadcast_to(means, (len(z), means.shape[1])), self.bounds(level)
        if not self.prepared.method.tested(now.timeline):
            # Stage 1 is still being followed: its z is ρ times today's, plus an increment.
            (drift, rho, second), share = means.T, self._rates[0]
            mean = (
                share**0.5 * (rho * z + np.sqrt(1 - rho**2) * drift) + (1 - share) ** 0.5 * second
            )
            return ndtr((mean - bounds[-1]) / np.sqrt(1 - share * rho**2))
        stages = slice(held, held + means.shape[1])
        growth = np.broadcast_to(self._rates[stages] / self._rates[held - 1], means.shape)
        return chance_of_crossing(
            z, Ahead(means, 0 * means, growth), np.full(1, -np.inf), bounds[stages]
        )

    def planned(self, whole: Timeline, expected: Expected, level: float) -> Floats:
        return self.bounds(level)[np.array(self.terms.looks) - 1]
