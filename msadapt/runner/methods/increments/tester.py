"""The increments method: stage 2's statistic, its carry-over, and its calibrated boundary."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msadapt.arrays import Floats, Ints, ratio
from msadapt.design.methods.cohorts import cohort1_end, has_cohort2
from msadapt.design.rules import ConditionalPowerRule, FixedRule, ThresholdRule
from msadapt.design.timeline import Option, Timeline
from msadapt.notices import Notice
from msadapt.runner.evidence.at_horizon import HorizonComponent
from msadapt.runner.evidence.component import Component
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.methods.combination import CombinationTester
from msadapt.runner.methods.increments.calibration import Calibrator, InterimSurrogate, PlanShare
from msadapt.runner.procedures.base import Limits, clipped
from msadapt.runner.reading import CarryOver, Cohorts, Reading, StageStatistics
from msadapt.runner.recorded import Calibration, RecordedLook, contradiction, matches
from msadapt.runner.sources import Source
from msadapt.runner.tester import Progress


class IncrementsTester(CombinationTester):
    """This tester moves stage 2's boundary to allow for what stage 1 carries over into it.

    Its state after the interim is a `PlanShare`. A hypothesis with several components has no
    carry-over, and is tested by the plain combination test.
    """

    @property
    def calibrates(self) -> bool:
        """Whether there is a carry-over to allow for."""
        return len(self.prepared.components) == 1

    @cached_property
    def calibrator(self) -> Calibrator:
        """What solves for the boundary's constant."""
        return Calibrator(self)

    def statistics(self, timeline: Timeline, source: Source) -> StageStatistics:
        if not timeline.is_final:
            return super().statistics(timeline, source)
        prepared, interim = self.prepared, timeline.at_stage(1)
        everyone, split = prepared.method.pooled(timeline), cohort1_end(timeline)
        cohort1 = source.fits(replace(everyone, enrolled_until=split))
        cohort2 = source.fits(replace(everyone, enrolled_after=split))
        seen_until = interim.cut.horizon
        seen = {group: fit.until(seen_until) for group, fit in cohort1.items()}
        sizes = np.sum([fit.patients for fit in cohort2.values()], axis=0)
        recruited = has_cohort2(timeline) & (sizes > 0)
        share = np.where(recruited, prepared.test.cohort1_share, 1.0)

        statistics: dict[Component, Statistic] = {}
        parts: dict[Component, tuple[Statistic, Statistic]] = {}
        carry_over = None
        for component in prepared.at_horizons:
            early, late = component.contrast(interim, seen), component.contrast(timeline, cohort1)
            increment = component.standardise(timeline, late, (seen_until, early))
            parts[component] = increment, component.statistic(timeline, cohort2)
            statistics[component] = _combined(*parts[component], share)
            weight, carried = statistics[component].terms[0].weight, _carried(early, late)
            if self.calibrates:
                surrogate = component.log_surrogate(seen, seen_until)
                carry_over = _regress(weight, carried, early, surrogate)
            elif np.any(weight**2 * carried.variance() > 1e-12):
                raise component.hypothesis.hooks.fault(
                    "integrand",
                    "under increments, several components need gradients that do not change with "
                    "the horizon; use method = 'delayed_entry'",
                )
        # Cohort 2's estimates are independent of the interim, so they are shown if there are any.
        is_filled = all(fit.patients.any() for fit in cohort2.values())
        fits = dict.fromkeys(statistics, cohort2 if is_filled else cohort1)
        cohorts = Cohorts((cohort1, cohort2), parts, carry_over)
        previous = self.recount(timeline, source)
        return StageStatistics(timeline, statistics, fits, previous, cohorts=cohorts)

    def estimated(self, stage: StageStatistics, component: HorizonComponent) -> Contrast:
        """What is tested here is not the estimate, which comes from the stage's fits."""
        return component.estimated(stage.timeline, stage.fits[component])

    def test(self, before: Progress, reading: Reading) -> Progress:
        if before.state and reading.stage.cohorts:
            state = before.state._replace(carry_over=reading.stage.cohorts.carry_over)
            before = replace(before, state=state)
        return super().test(before, reading)

    def limits(self, progress: Progress, test: int) -> Limits:
        nominal = super().limits(progress, test)
        if progress.state is None:
            return nominal
        k, z1 = self.calibrator.constant(progress.state), progress.standing.z[:, 0, 0]
        return nominal._replace(critical=self.calibrator.boundary.c2(z1, k))

    def state_after(
        self, progress: Progress, reading: Reading, trials: Ints, option: Option
    ) -> PlanShare | None:
        lead = self.prepared.lead
        surrogate = reading.stage.log_surrogate(lead) if self.calibrates else None
        if surrogate is None or not reading.is_own_statistic:
            return None
        interim = InterimSurrogate(
            reading.figures.log_surrogate(lead),
            np.sqrt(surrogate.variance()),
            reading.stage.of(lead).contrast.correlation(surrogate),
        )
        return self.calibrator.share(interim.take(trials), option.position)

    def p_values(self, progress: Progress) -> list[float]:
        if progress.state is None:
            return super().p_values(progress)
        return self.calibrator.p_value(progress.state, progress.standing.z[:, :, 0]).tolist()

    def left_to_next_look(self, progress: Progress) -> dict[str, Any]:
        if (state := progress.state) is None:
            return super().left_to_next_look(progress)
        calibrator, provisional = self.calibrator, None
        if calibrator.planned:
            z1, k = progress.standing.z[:, 0, 0], calibrator.provisional(state.interim)
            provisional = clipped(calibrator.boundary.c2(z1, k))[0]
        numbers = {name: values[0] for name, values in state.interim._asdict().items()}
        numbers |= {"plan_index": state.plan, "share": state.share[0]}
        return {"calibration": Calibration(**numbers, provisional_c2=provisional)}

    def resumed(self, look: RecordedLook) -> PlanShare | None:
        if not self.calibrates:
            return super().resumed(look)
        fixed, listed = look.calibration, list(enumerate(self.prepared.listed_plans))
        if fixed is None or (fixed.plan_index, look.plan) not in listed:
            raise contradiction(look)
        numbers = fixed.log_surrogate, fixed.standard_error, fixed.correlation
        interim = InterimSurrogate(*np.array(numbers)[:, None])
        again = self.calibrator.share(interim, fixed.plan_index)
        same_surrogate = matches(np.exp(fixed.log_surrogate), look.surrogate)
        if not (same_surrogate and matches(again.share, fixed.share, 1e-4)):
            raise contradiction(look)
        return again._replace(share=np.array([fixed.share]))

    def rule_fingerprint(self) -> list[float]:
        (rule,) = self.prepared.rules
        # The plan shares hold only for their own rule. A built-in one is settled by its keys.
        built_in = type(rule) in (FixedRule, ThresholdRule, ConditionalPowerRule)
        if built_in or not self.calibrates or len(rule.listed_plans()) < 2:
            return []
        return [*self._digest(40, 800), *self._digest(800, 40)]

    def _digest(self, along_z: int, along_surrogate: int) -> Ints:
        """Return the rule's choices on a grid, as weighted sums along its finer axis."""
        axes = np.linspace(-3.913, 3.887, along_z), np.linspace(-1.507, 1.493, along_surrogate)
        z, log_surrogate = np.meshgrid(*axes)
        choices = self.calibrator.choose(z.ravel(), log_surrogate.ravel()).reshape(z.shape)
        choices = choices if along_surrogate > along_z else choices.T
        return np.arange(1, len(choices) + 1) @ choices

    def notices(self) -> Iterator[Notice]:
        if self.prepared.begun_in == 1 and self.prepared.test.family:
            yield Notice(
                "earlier_rules",
                "This trial began with a record of format 1, and keeps that release's boundary. "
                "With test.family it leaves stage 2 the whole level, although the interim has "
                "spent some, and so rejects too often. Report `analyze`, which corrects that, "
                "beside it.",
            )


def _combined(increment: Statistic, cohort2: Statistic, share: Floats) -> Statistic:
    """Return stage 2's statistic, in which the increment has this share of the variance."""
    weights, parts = (np.sqrt(share), np.sqrt(1 - share)), (increment, cohort2)
    terms = tuple(
        part.terms[0]._replace(weight=weight * part.terms[0].weight)
        for weight, part in zip(weights, parts, strict=True)
    )
    z = weights[0] * increment.z + weights[1] * cohort2.z
    evaluable = increment.evaluable & (cohort2.evaluable | (share == 1))
    return replace(increment, z=z, evaluable=evaluable, terms=terms)


def _carried(early: Contrast, late: Contrast) -> Contrast:
    """Return the part of the increment's error that comes from events which stage 1 saw."""
    changes = [
        after._replace(fit=before.fit, gradient=after.gradient - before.gradient)
        for before, after in zip(early.parts, late.parts, strict=True)
    ]
    return replace(early, parts=changes)


def _regress(scale: Floats, carried: Contrast, first: Contrast, surrogate: Contrast) -> CarryOver:
    """Regress `scale` × `carried` on the standardised errors of stage 1 and of the surrogate."""
    pairs = [ratio(carried.covariance(c), np.sqrt(c.variance())) for c in (first, surrogate)]
    covariances = scale[:, None] * np.stack(pairs, axis=1)  # (batch, 2)
    between = np.eye(2) + first.correlation(surrogate)[:, None, None] * (1 - np.eye(2))
    # Small trials often have a correlation of ±1, which leaves no inverse.
    inverse = np.linalg.pinv(between, rcond=1e-9, hermitian=True)
    slopes = np.einsum("bij,bj->bi", inverse, covariances)
    residual = scale**2 * carried.variance() - (slopes * covariances).sum(axis=1)
    return CarryOver(slopes[:, 0], slopes[:, 1], np.maximum(residual, 0))
