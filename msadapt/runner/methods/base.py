"""How a stage is tested unless its method says otherwise. This is all that delayed entry needs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from msadapt.arrays import Ints
from msadapt.design.boundaries import Boundary
from msadapt.design.timeline import Timeline
from msadapt.estimation.fit import Fit
from msadapt.plugin.hypothesis import Request
from msadapt.runner.closed_test import TestState, to_tests
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.contrast import Contrast, Statistic
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Source
from msadapt.runner.statistics import DecisionInputs, StageStatistics
from msadapt.runner.trial.stage import Stage, contradiction
from msadapt.runner.variance import standardise


class StageRunner:
    """The statistics and decisions of one design, for real, simulated and planned trials.

    A method's `state` is whatever it takes from an interim into the next stage, beside the z
    values. Here there is none.
    """

    calibrates = False

    def __init__(self, prepared: PreparedDesign) -> None:
        self.prepared = prepared
        self.power = PowerCalculator(self)

    @cached_property
    def boundary(self) -> Boundary:
        """Where the method calibrates it, the nominal one."""
        return self.prepared.test.solve(self.prepared.stages)

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        """Of the stage that ends at `timeline.cut`."""
        prepared = self.prepared
        fits = source.fits(prepared.method.windows(timeline)[0])
        found = [self.statistic(c, timeline, fits, source) for c in prepared.components]
        if timeline.is_final:
            return StageStatistics(found, [fits])
        return StageStatistics(found, [fits], prepared.log_surrogate(fits, timeline.cut.horizon))

    def statistic(
        self, component: Component, timeline: Timeline, fits: Sequence[Fit], source: Source
    ) -> Statistic:
        """One component's z, from the fits of the stage's window."""
        contrast = self.prepared.contrast(component, timeline, fits)
        request = self.prepared.request(component, timeline)
        return self.standardise(component, request, contrast)

    def standardise(
        self,
        component: Component,
        request: Request,
        contrast: Contrast,
        earlier: tuple[float, Contrast] | None = None,
    ) -> Statistic:
        """A contrast's z, with the design's small-sample correction."""
        hypothesis = component.hypothesis
        rescaled = self.prepared.rescales(hypothesis)
        return standardise(hypothesis, request, contrast, earlier, rescaled)

    def advance(self, tests: TestState, state: Any, inputs: DecisionInputs) -> TestState:
        """Compare a stage with its boundary."""
        closed = self.prepared.test.multiplicity == "closed"
        correlation = inputs.statistics.correlation if closed and inputs.statistics else None
        return tests.advance(self.boundary, to_tests(self.prepared, inputs.z, correlation))

    def after_interim(self, inputs: DecisionInputs, trials: Ints, choice: int) -> Any:
        """The state of some trials, which go on under the rule's plan at position `choice`."""
        return None

    def recorded(self, tests: TestState, state: Any) -> dict[str, Any]:
        """The fields of a real interim's `Stage` that say what it leaves to the next."""
        return {"conditional_error": self.boundary.conditional_error(tests.z[:, :, 0])[0]}

    def resumed(self, stage: Stage) -> Any:
        """The state that `recorded` wrote."""
        if stage.calibration is not None:
            raise contradiction(stage)
        return None

    def rule_fingerprint(self) -> list[float]:
        """Numbers that tell this rule from another, if the level depends on which it is."""
        return []

    def p_values(self, tests: TestState, state: Any, inputs: DecisionInputs) -> list[float]:
        """Each hypothesis's, for one trial. A test's ends where it first crossed or gave up."""
        boundary, by_test = self.boundary, []
        for z in tests.z[0].T:
            paths = [z[None, : k + 1] for k in range(len(z))]
            over = (
                p
                for p in paths
                if boundary.rejects(p)[0] or (boundary.binding and boundary.futile(p)[0])
            )
            by_test.append(float(boundary.p_value(next(over, paths[-1]))[0]))
        return [max(by_test[0], own) for own in by_test[1:]] or by_test
