"""How a stage is tested unless its method says otherwise. This is all that delayed entry needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Floats, Ints
from msadapt.design.boundaries import Boundary
from msadapt.design.boundaries.numerics import finite
from msadapt.design.timeline import Timeline
from msadapt.estimation.fit import Fit
from msadapt.plugin.hypothesis import Request
from msadapt.runner.closed_test import TestState, to_tests
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.contrasts.contrast import Contrast, Statistic
from msadapt.runner.contrasts.variance import standardise
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Expected, Source, States
from msadapt.runner.statistics import DecisionInputs, StageStatistics
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.stage import Stage, contradiction

if TYPE_CHECKING:
    from msadapt.runner.inversion import Looks
    from msadapt.runner.stages import Branch, Step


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
        window, found = prepared.method.windows(timeline)[0], list[Any]()
        # Hypotheses with horizons share one set of fits.
        by_event = {h.is_score and h.event: h for h in prepared.hypotheses}
        fits = {k: prepared.fits(source, window, h, timeline.dropped) for k, h in by_event.items()}
        for c in prepared.components:
            own = fits[c.hypothesis.is_score and c.hypothesis.event]
            found.append(
                None if c.arm in timeline.dropped else self.statistic(c, timeline, own, source)
            )
        trials = next(len(statistic.z) for statistic in found if statistic)
        found, first = (
            [each or Statistic.dropped(trials) for each in found],
            next(iter(fits.values())),
        )
        if timeline.is_final or prepared.is_score or len(prepared.arms) > 1:
            return StageStatistics(found, [first])
        return StageStatistics(found, [first], prepared.log_surrogate(first, timeline.cut.horizon))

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
        z, critical = self.to_tests(inputs.z, inputs.statistics, inputs.timeline.dropped), None
        if inputs.overrun is not None:  # such a stage spends all that is left
            rest = -ndtri(tests.by_test(self.boundary.conditional_error))
            critical = np.where(
                inputs.overrun[:, None], rest, tests.by_test(self.boundary.critical)
            )
        return tests.advance(self.boundary, z, critical)

    def to_tests(self, z: Floats, stage: StageStatistics | None, dropped: States = ()) -> Floats:
        """Each test's z, from each component's."""
        prepared, dependence = self.prepared, None
        if stage and prepared.test.multiplicity == "closed":
            dependence = stage.correlation
        elif stage and len(prepared.components) == len(prepared.arms) > 1:
            shares = [
                s.contrast.control_share() if s.terms else 0 * s.value for s in stage.statistics
            ]
            dependence = np.column_stack(shares)
        return to_tests(prepared, z, dependence, dropped)

    def later_means(self, timelines: Sequence[Timeline], expected: Expected) -> list[Floats]:
        """What `later_power` needs of a scenario: here, each later stage's typical z by test."""
        means = []
        for timeline in timelines:
            stage = self.statistics(timeline, expected)
            z, size = stage.z, stage.z.shape[1]
            if size > 1:
                # The least of several p-values is not normal: take its median as the drift.
                spread = (
                    np.eye(size) if self.prepared.is_score else stage.covariance()[:size, :size]
                )
                noise = np.random.default_rng(0).multivariate_normal(
                    np.zeros(size), spread, 2000, check_valid="ignore"
                )
                z = z + np.concatenate([noise, -noise])
            means.append(np.median(finite(self.to_tests(z, stage)), axis=0))
        return means

    def later_power(self, z: Floats, means: Floats, events: Floats | None) -> Floats:
        """Of one test, with `z` so far and a row of `later_means`."""
        return self.boundary.power(z, means)

    def after_interim(self, state: Any, inputs: DecisionInputs, trials: Ints, choice: int) -> Any:
        """The state of some trials, which go on under the rule's plan at position `choice`."""
        return None

    def recorded(self, tests: TestState, state: Any) -> dict[str, Any]:
        """The fields of a real interim's `Stage` that say what it leaves to the next."""
        return {"conditional_error": self.boundary.conditional_error(tests.z[:, :, 0])[0]}

    def warnings(self) -> Iterator[str]:
        """On the design, where they need its expected counts."""
        yield from ()

    def stage_warnings(self, step: Step) -> Iterator[str]:
        """On a real trial's stage, where its cut upsets the boundary."""
        yield from ()

    def settle(self, timeline: Timeline, data: DataCut, state: Any) -> None:
        """Take from a real trial's data whatever its last boundary depends on."""

    def presented(self, step: Step, test: int) -> dict[str, Any]:
        """The fields of a real `Stage` that show one test against its bounds."""
        return {}

    def replay(self, branch: Branch, timeline: Timeline, stage: Stage) -> tuple[TestState, Any]:
        """The tests and the state after a recorded stage."""
        return branch.tests.advance(self.boundary, np.array([stage.tests])), self.resumed(stage)

    def resumed(self, stage: Stage) -> Any:
        """The state that `recorded` wrote."""
        if stage.calibration is not None:
            raise contradiction(stage)
        return None

    def rule_fingerprint(self) -> list[float]:
        """Numbers that tell this rule from another, if the level depends on which it is."""
        return []

    def p_values(self, step: Step) -> list[float]:
        """Each claim's, for one trial. A test's ends where it first crossed or gave up."""
        boundary, tests, by_test = self.boundary, step.tests, []
        for z in tests.z[0].T:
            paths = [z[None, : k + 1] for k in range(len(z))]
            over = (
                p
                for p in paths
                if boundary.rejects(p)[0] or (boundary.binding and boundary.futile(p)[0])
            )
            path = next(over, paths[-1])
            if step.inputs.overrun is not None and path is paths[-1]:
                # The stage had all that was left, in proportion to the conditional error.
                alpha, earlier = self.prepared.test.alpha, path[:, :-1]
                spent = (0.0, *boundary.alpha_spent)[earlier.shape[1]]
                left = max(boundary.conditional_error(earlier)[0], 1e-300)
                by_test.append(min(spent + (alpha - spent) * ndtr(-z[-1]) / left, 1.0))
            else:
                by_test.append(float(boundary.p_value(path)[0]))
        return [max(np.array(by_test)[holds]) for holds in tests.members.T]

    def excess(self, looks: Looks, z: Floats, information: Floats) -> Floats:
        """By how much the latest of some stages' z would pass its boundary, on its own merits."""
        z = z.copy()
        for k, (timeline, stage) in enumerate(looks.stages[: z.shape[1]]):
            alone = np.full((len(z), len(self.prepared.components)), -np.inf)
            alone[:, looks.component] = z[:, k]
            z[:, k] = np.clip(self.to_tests(alone, stage, timeline.dropped)[:, 0], -40, 40)
        critical, overrun = self.boundary.critical(z[:, :-1]), looks.step.inputs.overrun
        if overrun is not None and z.shape[1] == len(looks.stages):
            critical = np.where(
                overrun, -ndtri(self.boundary.conditional_error(z[:, :-1])), critical
            )
        return z[:, -1] - critical

    def extremeness(self, looks: Looks, z: Floats, shifted: Floats) -> Floats | None:
        """By stage-wise ordering, the chance of at least `z` under the effect that centres it on
        `shifted`. None where there is no such ordering.
        """
        if len(self.prepared.arms) > 1:
            return None
        if (overrun := looks.step.inputs.overrun) is not None and overrun.all():
            return ndtr(-shifted[:, 0]) if z.shape[1] == 1 else None
        return self.boundary.ordering_probability(z, z - shifted)
