"""The conditional rejection method: one pooled test, given what cohort 1 showed early on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.design.boundaries import Boundary
from msadapt.design.groups import CONTROL
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.estimation.functional import Functional, sweep
from msadapt.runner.evidence.at_horizon import HorizonComponent
from msadapt.runner.evidence.comparison import Fits
from msadapt.runner.evidence.component import Component
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.statistic import Statistic, Term
from msadapt.runner.methods.combination import CombinationTester
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.reading import StageStatistics
from msadapt.runner.sources import Source


class Original(NamedTuple):
    """This is the original design, under the planning scenario's control hazards.

    Attributes
    ----------
    worths
        For each stratum, b: what each state at the interim's horizon is worth at the final one.
    share
        ρ², the part of the pooled variance that the interim sees.
    """

    timeline: Timeline
    worths: list[Floats]
    share: float


class ConditionalRejectionTester(CombinationTester):
    """In this tester stage 1 predicts the pooled statistic, and stage 2 is the rest of it."""

    def __init__(self, prepared: PreparedDesign) -> None:
        super().__init__(prepared)
        (self._component,) = prepared.at_horizons

    @cached_property
    def original(self) -> Original:
        """The original design, which depends on no data."""
        prepared, test = self.prepared, self.prepared.test
        timeline = prepared.typical_after([prepared.original_plan])
        expected = prepared.scenarios.expected(str(test.planning), CONTROL)
        fits = expected.fits(prepared.method.pooled(timeline))
        contrast = self._component.contrast(timeline, fits)
        early = contrast.variance(until=timeline.cuts[0].horizon)
        fraction = _fraction(self._cohort1(timeline, expected), contrast)
        share = float(ratio(fraction * early, contrast.variance())[0])
        if not 0 < share < 1:
            raise DesignError(
                "expects no events before or after the interim's horizon", "test.planning"
            )
        return Original(timeline, self._worths(timeline, expected), share)

    @cached_property
    def boundary(self) -> Boundary:
        return self.prepared.method.boundary_keys.replace(stage1_share=self.original.share).solve(2)

    def statistic(
        self, component: Component, timeline: Timeline, fits: Fits, source: Source
    ) -> Statistic:
        if timeline.is_final:
            return self._unpredicted(timeline, fits, source)
        original = self.original
        predicted = self._predicted(original.timeline, fits, original.worths)
        return self._component.standardise(original.timeline, predicted)

    def estimated(self, stage: StageStatistics, component: HorizonComponent) -> Contrast:
        """What is tested here is not the estimate, which comes from the stage's fits."""
        return component.estimated(stage.timeline, stage.fits[component])

    def _unpredicted(self, timeline: Timeline, fits: Fits, source: Source) -> Statistic:
        """Return stage 2's statistic: the pooled one, less what cohort 1 predicted of it."""
        seen_until, cohort1 = timeline.cuts[0].horizon, self._cohort1(timeline, source)
        contrast = self._component.contrast(timeline, fits)
        predicted = self._predicted(timeline, cohort1, self._worths(timeline, source))
        fraction = _fraction(cohort1, contrast)
        # Up to the interim's horizon, only the patients outside cohort 1 are new.
        unseen = np.maximum(1 - fraction, 0)
        variance = contrast.variance(seen_until) + unseen * contrast.variance(until=seen_until)
        if self._component.rescaled:
            pooled = self._component.standardise(timeline, contrast)
            variance = variance * ratio(pooled.standard_error**2, contrast.variance())
        statistic = Statistic.of(contrast.value - fraction * predicted.value, variance, contrast)
        scale = statistic.terms[0].weight
        early = Term(scale * np.sqrt(unseen), contrast, 0, seen_until)
        return replace(statistic, terms=(Term(scale, contrast, seen_until), early))

    def _cohort1(self, timeline: Timeline, source: Source) -> Fits:
        return source.fits(self.prepared.method.pooled(timeline.at_stage(1)))

    def _functional(self, timeline: Timeline) -> Functional:
        functional = self._component.hypothesis.functional(self._component.request(timeline))
        assert functional is not None  # the design's checks refuse any other statistic
        return functional

    def _worths(self, timeline: Timeline, source: Source) -> list[Floats]:
        """Return what each state at the interim's horizon is worth, from both arms together."""
        later = replace(self._functional(timeline), start=timeline.cuts[0].horizon)
        both_arms = source.stratum_fits(self.prepared.method.pooled(timeline))
        return [sweep(later, fit, timeline.cut.horizon)[1] for fit in both_arms]

    def _predicted(self, timeline: Timeline, cohort1: Fits, worths: Sequence[Floats]) -> Contrast:
        """Return D · b: the quantity as cohort 1's data up to the interim's horizon predict it."""
        functional, comparison = self._functional(timeline), self._component.comparison
        horizon, until = timeline.cut.horizon, timeline.cuts[0].horizon
        own = [
            sweep(functional, cohort1[group], horizon, until=until, worth=worth)[0]
            for pair, worth in zip(comparison.pairs(), worths, strict=True)
            for group in pair
        ]
        return comparison.difference(cohort1, own, self._component.hypothesis.sign)


def _fraction(cohort1: Fits, everyone: Contrast) -> Floats:
    """Return cohort 1's share of the patients."""
    return ratio(np.sum([fit.patients for fit in cohort1.values()], axis=0), everyone.patients)
