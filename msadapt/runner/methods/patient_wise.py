"""Patient-wise separation: both stages' z come with the final analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Floats
from msadapt.design.timeline import Timeline
from msadapt.runner.closed_test import TestState
from msadapt.runner.contrasts.contrast import increment, nested_correlation
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.sources import Expected, Source
from msadapt.runner.statistics import DecisionInputs, StageStatistics

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


class PatientWiseRunner(StageRunner):
    """The interim's z serves the rule and a futility stop. The final analysis replaces it."""

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        own = super().statistics(timeline, source)
        if not timeline.is_final:
            return own
        first = self.prepared.method.tested(timeline)[0]
        return replace(own, first_stage=(first, super().statistics(first, source)))

    def advance(self, tests: TestState, state: Any, inputs: DecisionInputs) -> TestState:
        if inputs.first_z is not None:
            assert inputs.statistics is not None
            assert inputs.statistics.first_stage is not None
            z = self.to_tests(inputs.first_z, inputs.statistics.first_stage[1])
            start = TestState.at_start(self.prepared, len(z))
            tests = start.advance(self.boundary, z, np.full(z.shape, np.nan))
        return super().advance(tests, state, inputs)

    def recorded(self, tests: TestState, state: Any) -> dict[str, Any]:
        return {}

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """The drift of what cohort 1 has still to show, cohort 2's, and how much of it is seen."""
        (timeline,) = timelines
        first, now = self.prepared.method.tested(timeline)[0], timeline.at_stage(1)
        matured, seen, later = StageRunner.later_means(self, [first, now, timeline], expected)
        pair = (self.statistics(each, expected).statistics[0] for each in (now, first))
        rho = nested_correlation(*pair) + 0 * seen
        return [increment(matured, seen, rho), later, rho]

    def later_power(self, z: Floats, means: Floats, events: Floats | None) -> Floats:
        drift, later, rho = np.broadcast_to(means, (len(z), 3)).T[:, :, None]
        matured = rho * z + np.sqrt(np.maximum(1 - rho**2, 0)) * (drift + _NODES)
        critical = self.boundary.critical(matured.reshape(-1, 1)).reshape(matured.shape)
        return ndtr(later - critical) @ _WEIGHTS / _WEIGHTS.sum()
