"""Patient-wise separation: the z of both stages come with the final analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.runner.evidence.history import Evidence, History
from msadapt.runner.evidence.statistic import increment
from msadapt.runner.methods.combination import CombinationTester
from msadapt.runner.procedures.base import Limits
from msadapt.runner.reading import Reading, StageStatistics
from msadapt.runner.sources import Expected, Source
from msadapt.runner.tester import Progress

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


class PatientWiseTester(CombinationTester):
    """This tester uses the interim's z for the rule and futility, and replaces it at the end."""

    @property
    def has_independent_stages(self) -> bool:
        return False

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        own = super().statistics(timeline, source)
        if not timeline.is_final:
            return own
        first = self.prepared.method.tested(timeline)[0]
        return replace(own, settled=super().statistics(first, source))

    def test(self, before: Progress, reading: Reading) -> Progress:
        if reading.settled_z and (first := reading.stage.settled):
            before = self._with_stage_1_settled(before, first, self.z_by_claim(reading.settled_z))
        return super().test(before, reading)

    def _with_stage_1_settled(
        self, before: Progress, first: StageStatistics, z: dict[Claim, Floats]
    ) -> Progress:
        """Put stage 1's z after its whole follow-up in place of the provisional one."""
        (provisional,) = before.history.looks
        evidence = {
            claim: Evidence.unshared(z[claim], first.of(claim).standard_error ** 2, seen.events)
            for claim, seen in provisional.items()
        }
        tests = self.procedure.statistics(z, first)
        # No z reaches NaN, so stage 1 cannot reject even if its z is infinite.
        standing = self.procedure.decide(
            self.procedure.start(len(tests)), tests, lambda test: Limits(np.nan, -np.inf)
        )
        return replace(before, history=History((evidence,)), standing=standing)

    def left_to_next_look(self, progress: Progress) -> dict[str, Any]:
        return {}

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """Return the drift still to come in stage 1, that of stage 2, and stage 1's ρ with now."""
        (timeline,) = timelines
        final, now = (self.statistics(each, expected) for each in (timeline, timeline.at_stage(1)))
        matured, lead = final.settled or now, self.prepared.lead
        seen = self.typical_z(now)
        rho = np.broadcast_to(matured.of(lead).nested_correlation(now.of(lead)), seen.shape)
        return [increment(self.typical_z(matured), seen, rho), self.typical_z(final), rho]

    def later_power(self, now: Progress, test: int, later: Timeline, means: Floats) -> Floats:
        z = now.standing.z[:, :, test]
        # Each has shape (batch, 1), against the nodes for what stage 1 has still to show.
        drift, second, rho = np.broadcast_to(means, (len(z), 3)).T[:, :, None]
        matured = rho * z + np.sqrt(np.maximum(1 - rho**2, 0)) * (drift + _NODES)
        critical = self.boundary.critical(matured.reshape(-1, 1)).reshape(matured.shape)
        return ndtr(second - critical) @ _WEIGHTS / _WEIGHTS.sum()
