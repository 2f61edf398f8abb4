"""The conditional rejection method: one pooled test, given what cohort 1 showed early on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.design.boundaries import Boundary
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.estimation.functional import Functional, sweep
from msadapt.runner.contrasts.contrast import Contrast, Statistic, Term
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import Component
from msadapt.runner.sources import Source


class Original(NamedTuple):
    """The original design under the planning scenario's control hazards.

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


class ConditionalRejectionRunner(StageRunner):
    """Stage 1 predicts the pooled statistic, and stage 2 is the rest of it."""

    @cached_property
    def original(self) -> Original:
        """Computed from the design alone."""
        prepared, test = self.prepared, self.prepared.test
        assert test.original is not None
        timeline = prepared.timeline((test.original,))
        expected = prepared.expected(str(test.planning), "control")
        fits = expected.fits(prepared.method.pooled(timeline))
        contrast = prepared.contrast(prepared.components[0], timeline, fits)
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
        self, component: Component, timeline: Timeline, fits: Sequence[Fit], source: Source
    ) -> Statistic:
        if not timeline.is_final:
            planned = self._predicted(self.original.timeline, fits, self.original.worths)
            request = self.prepared.request(component, self.original.timeline)
            return self.standardise(component, request, planned)
        seen_until, cohort1 = timeline.cuts[0].horizon, self._cohort1(timeline, source)
        contrast = self.prepared.contrast(component, timeline, fits)
        predicted = self._predicted(timeline, cohort1, self._worths(timeline, source))
        fraction = _fraction(cohort1, contrast)
        unseen = np.maximum(1 - fraction, 0)
        variance = contrast.variance(seen_until) + unseen * contrast.variance(until=seen_until)
        if self.prepared.rescales(component.hypothesis):
            pooled = self.standardise(
                component, self.prepared.request(component, timeline), contrast
            )
            variance = variance * ratio(pooled.standard_error**2, contrast.variance())
        statistic = Statistic.of(contrast.value - fraction * predicted.value, variance, contrast)
        scale = statistic.terms[0].weight
        early = Term(scale * np.sqrt(unseen), contrast, 0, seen_until)
        return replace(statistic, terms=(Term(scale, contrast, seen_until), early))

    def _cohort1(self, timeline: Timeline, source: Source) -> list[Fit]:
        return source.fits(self.prepared.method.pooled(timeline.at_stage(1)))

    def _functional(self, timeline: Timeline) -> Functional:
        (component,) = self.prepared.components
        functional = component.hypothesis.functional(self.prepared.request(component, timeline))
        assert functional is not None
        return functional

    def _worths(self, timeline: Timeline, source: Source) -> list[Floats]:
        later = replace(self._functional(timeline), start=timeline.cuts[0].horizon)
        both_arms = source.fits(self.prepared.method.pooled(timeline), together=2)
        return [sweep(later, fit, timeline.cut.horizon)[1] for fit in both_arms]

    def _predicted(
        self, timeline: Timeline, cohort1: Sequence[Fit], worths: Sequence[Floats]
    ) -> Contrast:
        """D · b: the quantity as cohort 1's data up to the interim's horizon predict it."""
        functional, comparison = self._functional(timeline), self.prepared.comparison
        horizon, until = timeline.cut.horizon, timeline.cuts[0].horizon
        own = [
            sweep(functional, cohort1[group], horizon, until=until, worth=worths[cell])[0]
            for group, cell, _ in comparison.members()
        ]
        return comparison.difference(cohort1, own, self.prepared.hypotheses[0].sign)


def _fraction(cohort1: Sequence[Fit], everyone: Contrast) -> Floats:
    return ratio(np.sum([fit.patients for fit in cohort1], axis=0), everyone.patients)
