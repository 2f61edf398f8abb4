"""The evidence from a quantity at a horizon, such as a survival probability or a mean time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.data.sojourns import Cut, Window
from msadapt.design.groups import EVERYONE, Population
from msadapt.design.timeline import Timeline
from msadapt.estimation.functional import exact_value
from msadapt.model.accrual import date_of
from msadapt.plugin.hypothesis import Request
from msadapt.runner.evidence.comparison import Fits
from msadapt.runner.evidence.component import AtNull, Component, Effect
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.history import Evidence
from msadapt.runner.evidence.influence import Influence, Influences
from msadapt.runner.evidence.milestones import MilestoneWeights
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.evidence.variance import se_ratio, standardise
from msadapt.runner.sources import Expected, Source

# A limit this many standard errors beyond every estimate is reported as infinite.
_FARTHEST = 1000.0


@dataclass(frozen=True, eq=False)
class HorizonComponent(Component):
    """This component is a function of every transition's hazard, with a gradient in each.

    Attributes
    ----------
    weights
        The source of its milestone weights, if its hypothesis has a planning scenario.
    rescaled
        Whether the two arms' variances are moved towards those under the null.
    """

    weights: MilestoneWeights
    rescaled: bool

    def request(self, timeline: Timeline) -> Request:
        plain = super().request(timeline)
        if self.hypothesis.options.planning is None:
            return plain
        return replace(plain, milestones=self.weights.of(self.label, self.claim, plain, timeline))

    @property
    def counts(self) -> Hashable:
        return "every transition"

    def fits(self, source: Source, window: Window, population: Population = EVERYONE) -> Fits:
        return source.fits(window, population)

    def contrast(self, timeline: Timeline, fits: Fits) -> Contrast:
        """Return the contrast that is tested at a look."""
        return self.comparison.tested(self.hypothesis, self.request(timeline), fits)

    def standardise(
        self, timeline: Timeline, contrast: Contrast, earlier: tuple[float, Contrast] | None = None
    ) -> Statistic:
        """Return a contrast's z; with `earlier`, that of its increment since that horizon."""
        request = self.request(timeline)
        return standardise(self.hypothesis, request, contrast, earlier, self.rescaled)

    def statistic(self, timeline: Timeline, fits: Fits) -> Statistic:
        return self.standardise(timeline, self.contrast(timeline, fits))

    def pooled_evidence(
        self, own: Evidence, earlier: Sequence[Evidence], recount: Callable[[], Floats]
    ) -> Evidence:
        if not earlier:
            return replace(own, information=np.ones(own.z.shape))
        # The looks may have different horizons, so their variances say nothing of this.
        correlation = np.broadcast_to(recount(), own.z.shape)
        information = earlier[-1].information / np.maximum(correlation, 1e-3) ** 2
        return replace(own, information=information, correlation=correlation)

    def at_null(
        self, timeline: Timeline, evidence: Evidence, recount: Callable[[], Statistic]
    ) -> AtNull:
        widening, error = se_ratio(self.hypothesis, self.request(timeline)), evidence.variance**0.5

        def at(effect: float) -> tuple[Floats, Floats]:
            factor = widening(effect)
            return (evidence.z - ratio(effect, error)) / factor, evidence.variance * factor**2

        return at

    def farthest_effect(self, evidence: Sequence[Evidence]) -> float:
        largest_z = max(abs(look.z[0]) for look in evidence)
        return float((_FARTHEST + largest_z) * max(look.variance[0] for look in evidence) ** 0.5)

    def log_surrogate(self, fits: Fits, horizon: float) -> Contrast:
        own = [self.hypothesis.log_surrogate(fit, horizon) for fit in self.comparison.own(fits)]
        return self.comparison.difference(fits, own)

    def estimated(self, timeline: Timeline, fits: Fits) -> Contrast:
        """Return the contrast that is reported. A closed form gives way to the product limit."""
        plain = self.hypothesis.is_closed_form and self._product_limit(timeline, fits)
        return plain or self.contrast(timeline, fits)

    def effect(self, timeline: Timeline, fits: Fits) -> Effect:
        contrast = self.estimated(timeline, fits)
        by_arm = self._product_limit(timeline, fits) if self.hypothesis.is_joint else contrast
        estimate = self.hypothesis.sign * float(contrast.value[0])
        return Effect(estimate, float(contrast.variance()[0] ** 0.5), by_arm)

    def plain_z(self, timeline: Timeline, fits: Fits) -> Floats:
        contrast = self.estimated(timeline, fits)
        return ratio(contrast.value + self.hypothesis.margin, contrast.variance() ** 0.5)

    def true_effect(self, timeline: Timeline, expected: Expected, follow_up: float) -> float:
        hypothesis, request = self.hypothesis, self.request(timeline)
        functional = hypothesis.functional(request)
        if functional is None or hypothesis.is_joint:
            # One patient's expected counts, followed to the horizon, have the true hazards.
            first = Window(
                Cut(horizon=request.horizon), enrolled_until=date_of(expected.accrual, 1)
            )
            level = self.contrast(timeline, expected.fits(first)).level[0]
        else:
            level = sum(
                coefficient
                * exact_value(
                    functional, expected.processes[group], hypothesis.model, request.horizon
                )
                for group, coefficient in self.comparison.members()
            )
        return level - hypothesis.reference_value(request)

    def influence(self, grid: Influences, timeline: Timeline, expected: Expected) -> Influence:
        window = grid.method.windows(timeline)[0]
        return grid.of_contrast(window, expected, lambda fits: self.contrast(timeline, fits))

    def influence_on_z(
        self, grid: Influences, timeline: Timeline, expected: Expected, typical: Statistic
    ) -> Influence:
        # A small-sample correction leaves z with a spread that is not quite 1.
        spread = float(typical.covariance(typical)[0]) ** 0.5
        return self.influence(grid, timeline, expected).standardised(spread)

    def _product_limit(self, timeline: Timeline, fits: Fits) -> Contrast | None:
        return self.comparison.product_limit(self.hypothesis, self.request(timeline), fits)
