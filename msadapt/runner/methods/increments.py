"""The increments method: stage 2's statistic, its carry-over, and its calibrated boundary."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.arrays import Floats, Ints, ratio
from msadapt.design.methods.cohorts import cohort1_end, has_cohort2
from msadapt.design.rules import ConditionalPowerRule, FixedRule, ThresholdRule
from msadapt.design.timeline import Timeline
from msadapt.runner.closed_test import TestState, finite, to_tests
from msadapt.runner.contrasts.contrast import Contrast
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.methods.increments_calibration import Calibrator, InterimSurrogate, PlanShare
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Source
from msadapt.runner.statistics import CarryOver, DecisionInputs, StageStatistics
from msadapt.runner.trial.stage import Calibration, Stage, contradiction, matches

if TYPE_CHECKING:
    from msadapt.runner.stages import Step


class IncrementsRunner(StageRunner):
    """Its state is a `PlanShare`. Several components have no carry-over, and so need none."""

    def __init__(self, prepared: PreparedDesign) -> None:
        super().__init__(prepared)
        self.calibrates = len(prepared.components) == 1

    @cached_property
    def calibrator(self) -> Calibrator:
        """Solves for the boundary's constant."""
        return Calibrator(self)

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        if not timeline.is_final:
            return super().statistics(timeline, source)
        prepared, interim = self.prepared, timeline.at_stage(1)
        everyone, split = prepared.method.pooled(timeline), cohort1_end(timeline)
        windows = replace(everyone, enrolled_until=split), replace(everyone, enrolled_after=split)
        fits, seen_until = [source.fits(window) for window in windows], interim.cut.horizon
        seen = [fit.until(seen_until) for fit in fits[0]]
        recruited = has_cohort2(timeline) & (np.sum([f.patients for f in fits[1]], axis=0) > 0)
        share = np.where(recruited, prepared.test.cohort1_share, 1.0)
        weights = np.sqrt(share), np.sqrt(1 - share)

        statistics, cohorts, carry_over = [], [], None
        for component in prepared.components:
            early = prepared.contrast(component, interim, seen)
            late = prepared.contrast(component, timeline, fits[0])
            request = prepared.request(component, timeline)
            increment = self.standardise(component, request, late, (seen_until, early))
            cohort2 = self.statistic(component, timeline, fits[1], source)
            cohorts.append((increment, cohort2))
            terms = tuple(
                part.terms[0]._replace(weight=weight * part.terms[0].weight)
                for weight, part in zip(weights, cohorts[-1], strict=True)
            )
            z = weights[0] * increment.z + weights[1] * cohort2.z
            evaluable = increment.evaluable & (cohort2.evaluable | ~recruited)
            statistics.append(replace(increment, z=z, evaluable=evaluable, terms=terms))

            changes = [
                after._replace(fit=before.fit, gradient=after.gradient - before.gradient)
                for before, after in zip(early.parts, late.parts, strict=True)
            ]
            carried = replace(early, parts=changes)
            if self.calibrates:
                surrogate = prepared.log_surrogate(seen, seen_until)
                carry_over = _regress(terms[0].weight, carried, early, surrogate)
            elif np.any(terms[0].weight ** 2 * carried.variance() > 1e-12):
                raise component.hypothesis.hooks.fault(
                    "integrand",
                    "under increments, several components need gradients that do not change with "
                    "the horizon; use method = 'delayed_entry'",
                )
        return StageStatistics(statistics, fits, None, cohorts, carry_over)

    def advance(self, tests: TestState, state: Any, inputs: DecisionInputs) -> TestState:
        if state is None:
            return super().advance(tests, state, inputs)
        k = self.calibrator.constant(state, _carry_over(inputs))
        critical = self.calibrator.boundary.c2(tests.z[:, 0, 0], k)[:, None]
        return tests.advance(self.boundary, to_tests(self.prepared, inputs.z), critical)

    def after_interim(
        self, state: Any, inputs: DecisionInputs, trials: Ints, choice: int
    ) -> PlanShare | None:
        stage, values = inputs.statistics, inputs.log_surrogate
        if not self.calibrates or stage is None:
            return None
        assert stage.surrogate is not None
        assert values is not None
        rho = stage.statistics[0].terms[0].contrast.correlation(stage.surrogate)
        interim = InterimSurrogate(values, np.sqrt(stage.surrogate.variance()), rho)
        return self.calibrator.share(interim.take(trials), choice)

    def recorded(self, tests: TestState, state: PlanShare | None) -> dict[str, Any]:
        if state is None:
            return super().recorded(tests, state)
        calibrator, provisional = self.calibrator, None
        if calibrator.planned:
            c2 = calibrator.boundary.c2(tests.z[:, 0, 0], calibrator.provisional(state.interim))
            provisional = finite(c2)[0]
        numbers = {name: values[0] for name, values in state.interim._asdict().items()}
        numbers |= {"plan_index": state.plan, "share": state.share[0]}
        return {"calibration": Calibration(**numbers, provisional_c2=provisional)}

    def resumed(self, stage: Stage) -> PlanShare | None:
        if not self.calibrates:
            return super().resumed(stage)
        fixed, listed = (
            stage.calibration,
            list(enumerate(self.prepared.rules[0].listed_plans().values())),
        )
        if fixed is None or (fixed.plan_index, stage.plan) not in listed:
            raise contradiction(stage)
        numbers = fixed.log_surrogate, fixed.standard_error, fixed.correlation, fixed.share
        *interim, share = np.array(numbers)[:, None]
        state = PlanShare(InterimSurrogate(*interim), fixed.plan_index, share)
        again = self.calibrator.share(state.interim, state.plan).share
        if not (matches(again, share, 1e-4) and matches(np.exp(numbers[0]), stage.surrogate)):
            raise contradiction(stage)
        return state

    def rule_fingerprint(self) -> list[float]:
        rule = self.prepared.rules[0]
        # The plan shares hold only for their own rule. A built-in one is settled by its keys.
        built_in = type(rule) in (FixedRule, ThresholdRule, ConditionalPowerRule)
        if built_in or not self.calibrates or len(rule.listed_plans()) < 2:
            return []
        return [*self._digest(40, 800), *self._digest(800, 40)]

    def _digest(self, along_z: int, along_surrogate: int) -> Ints:
        """The rule's choices on a grid, as weighted sums along its finer axis."""
        axes = np.linspace(-3.913, 3.887, along_z), np.linspace(-1.507, 1.493, along_surrogate)
        z, log_surrogate = np.meshgrid(*axes)
        choices = self.calibrator.choose(z.ravel(), log_surrogate.ravel()).reshape(z.shape)
        choices = choices if along_surrogate > along_z else choices.T
        return np.arange(1, len(choices) + 1) @ choices

    def p_values(self, step: "Step") -> list[float]:
        if (state := step.branch.state) is None:
            return super().p_values(step)
        return self.calibrator.p_value(
            state, _carry_over(step.inputs), step.tests.z[:, :, 0]
        ).tolist()


def _carry_over(inputs: DecisionInputs) -> CarryOver:
    assert inputs.statistics is not None
    assert inputs.statistics.carry_over is not None
    return inputs.statistics.carry_over


def _regress(scale: Floats, carried: Contrast, first: Contrast, surrogate: Contrast) -> CarryOver:
    """`scale` × `carried`, given the standardised errors of the other two."""
    pairs = [ratio(carried.covariance(c), np.sqrt(c.variance())) for c in (first, surrogate)]
    covariances = scale[:, None] * np.stack(pairs, axis=1)
    between = np.eye(2) + first.correlation(surrogate)[:, None, None] * (1 - np.eye(2))
    inverse = np.linalg.pinv(between, rcond=1e-9, hermitian=True)
    slopes = np.einsum("bij,bj->bi", inverse, covariances)
    residual = scale**2 * carried.variance() - (slopes * covariances).sum(axis=1)
    return CarryOver(slopes[:, 0], slopes[:, 1], np.maximum(residual, 0))
