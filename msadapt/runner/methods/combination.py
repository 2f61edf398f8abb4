"""The combination test of independent stages. This is all that delayed entry needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Bools, Floats
from msadapt.design.boundaries import Boundary, TwoStageBoundary
from msadapt.design.boundaries.numerics import finite
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline, TrialLook
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import Limits, Procedure
from msadapt.runner.procedures.closed import ClosedTest
from msadapt.runner.reading import StageStatistics
from msadapt.runner.recorded import RecordedLook, contradiction
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Inverse, Progress, Tester


class CombinationTester(Tester):
    """This tester combines the stages' z with weights that were fixed in advance.

    The value that a stage's z has to reach follows from the earlier stages' z alone. Several
    claims are tested by the closed test.
    """

    def __init__(self, prepared: PreparedDesign) -> None:
        is_binding = prepared.method.boundary_keys.binding
        procedure = Procedure(prepared.claims, is_binding)
        if len(prepared.claims) > 1:
            procedure = ClosedTest(prepared, is_binding)
        super().__init__(prepared, procedure)

    @cached_property
    def boundary(self) -> Boundary:
        return self.prepared.test.solve(self.prepared.stages)

    @property
    def plane(self) -> TwoStageBoundary | None:
        return self.boundary if isinstance(self.boundary, TwoStageBoundary) else None

    @property
    def has_independent_stages(self) -> bool:
        return True

    def limits(self, progress: Progress, test: int) -> Limits:
        earlier = progress.standing.z[:, :, test]
        critical = critical_value(self.boundary, progress.timeline.look, earlier)
        return Limits(critical, self.boundary.futility_critical(earlier))

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """Return the typical z of each later stage."""
        return [self.typical_z(self.statistics(timeline, expected)) for timeline in timelines]

    def typical_z(self, stage: StageStatistics) -> Floats:
        """Return each test's median z, given the statistics of expected counts. Shape (tests,)."""
        z, statistics = stage.z, list(stage.statistics.values())
        if len(statistics) > 1:
            # The least of several p-values is not normal, so its median is found by drawing.
            covariance = [[a.covariance(b)[0] for b in statistics] for a in statistics]
            noise = np.random.default_rng(0).multivariate_normal(
                np.zeros(len(statistics)), covariance, 2000, check_valid="ignore"
            )
            errors = np.concatenate([noise, -noise]).T
            z = {each: z[each] + error for each, error in zip(z, errors, strict=True)}
        return np.median(finite(self.procedure.statistics(self.z_by_claim(z), stage)), axis=0)

    def later_power(self, now: Progress, test: int, later: Timeline, means: Floats) -> Floats:
        return self.boundary.power(now.standing.z[:, :, test], means)

    def p_values(self, progress: Progress) -> list[float]:
        """A claim's p-value is the largest of the tests that it is a member of."""
        look, paths = progress.timeline.look, progress.standing.z[0].T
        by_test = np.array([self._p_value(z[None], look) for z in paths])
        return [max(by_test[is_member]) for is_member in self.procedure.members.T]

    def _p_value(self, z: Floats, look: TrialLook) -> float:
        """Return one test's p-value, at the look where it first crossed or was given up."""
        boundary = self.boundary
        for looks in range(1, z.shape[1]):
            path = z[:, :looks]
            if boundary.rejects(path)[0] or (boundary.binding and boundary.futile(path)[0]):
                return float(boundary.p_value(path)[0])
        if not look.ends_early:
            return float(boundary.p_value(z)[0])
        # The look had all the level that was left, in proportion to its conditional error.
        earlier = z[:, :-1]
        spent = (0.0, *boundary.alpha_spent)[earlier.shape[1]]
        conditional_error = max(boundary.conditional_error(earlier)[0], 1e-300)
        return min(spent + (boundary.alpha - spent) * ndtr(-z[0, -1]) / conditional_error, 1.0)

    def inverse(
        self, progress: Progress, claim: Claim, stages: Callable[[], Sequence[StageStatistics]]
    ) -> Inverse:
        return CombinationInverse(self, progress.timeline, claim, stages)

    def left_to_next_look(self, progress: Progress) -> dict[str, Any]:
        leading = progress.standing.z[:, :, 0]
        return {"conditional_error": self.boundary.conditional_error(leading)[0]}

    def resumed(self, look: RecordedLook) -> Any:
        if look.calibration is not None:
            raise contradiction(look)
        return None


def critical_value(boundary: Boundary, look: TrialLook, earlier: Floats) -> Floats:
    """Return what a look's own z has to reach, given the z of the looks before it."""
    if look.ends_early:  # it spends the conditional error of all the looks that it replaces
        return -ndtri(boundary.conditional_error(earlier))
    return boundary.critical(earlier)


@dataclass(frozen=True, eq=False)
class CombinationInverse(Inverse):
    """This is one claim's combination test, adjusted for the other claims."""

    tester: CombinationTester
    timeline: Timeline
    claim: Claim
    stages: Callable[[], Sequence[StageStatistics]]

    @property
    def _is_alone(self) -> bool:
        return len(self.tester.prepared.claims) == 1

    def excess(self, z: Floats, variance: Floats) -> Floats:
        z, look = self._adjusted(z), self.timeline.looks[z.shape[1] - 1]
        return z[:, -1] - critical_value(self.tester.boundary, look, z[:, :-1])

    def extremeness(self, z: Floats, shifted: Floats) -> Floats | None:
        if not self._is_alone:
            return None
        if self.timeline.look.ends_early:
            return ndtr(-shifted[:, 0]) if z.shape[1] == 1 else None
        return self.tester.boundary.ordering_probability(z, z - shifted)

    def was_abandoned(self, z: Floats) -> Bools:
        boundary, abandoned = self.tester.boundary, np.zeros(len(z), bool)
        for looks in range(1, z.shape[1]) if boundary.binding and self._is_alone else ():
            abandoned |= boundary.futile(z[:, :looks])
        return abandoned

    def _adjusted(self, z: Floats) -> Floats:
        """Return the z against all nulls together, if no other claim lent this one any support."""
        if self._is_alone:
            return z
        adjusted, hopeless = np.empty(z.shape), np.full(len(z), -np.inf)
        for k, stage in enumerate(self.stages()[: z.shape[1]]):
            alone = {component.claim: hopeless for component in stage.statistics}
            tests = self.tester.procedure.statistics(alone | {self.claim: z[:, k]}, stage)
            adjusted[:, k] = np.clip(tests[:, 0], -40, 40)
        return adjusted
