"""The conditional rejection method: one pooled test, given what cohort 1 showed early on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.timeline import Timeline
from msadapt.design.windows import pooled
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.estimation.functional import Functional, sweep
from msadapt.runner.contrast import Contrast, Statistic, Term, ratio
from msadapt.runner.evidence import Evidence

if TYPE_CHECKING:
    from msadapt.runner.protocol import Protocol


@dataclass(frozen=True)
class Original:
    """The original design under the planning scenario's control hazards.

    Attributes
    ----------
    outlooks
        For each stratum, b: what each state at the interim's horizon is worth at the final one.
    share
        ρ², the part of the pooled variance that the interim sees.
    """

    timeline: Timeline
    outlooks: list[Floats]
    share: float


def original_design(protocol: Protocol) -> Original:
    """Computed from the design alone."""
    test = protocol.test
    assert test.original is not None
    assert test.planning is not None
    timeline = protocol.timeline((test.original,))
    expected = protocol.expected(test.planning, "control")
    contrast = _pooled_contrast(protocol, timeline, expected.fits(pooled(test, timeline)))
    cohort1 = expected.fits(pooled(test, protocol.timeline()))
    early = contrast.variance(until=timeline.cuts[0].horizon)
    share = float(ratio(_fraction(cohort1, contrast) * early, contrast.variance())[0])
    if not 0 < share < 1:
        raise DesignError(
            "expects no events before or after the interim's horizon", "test.planning"
        )
    return Original(timeline, _outlooks(protocol, timeline, expected), share)


def first_statistic(protocol: Protocol, fits: Sequence[Fit]) -> Statistic:
    """W: cohort 1's difference in state probabilities, weighted by the planned outlook."""
    contrast = _foreseen(protocol, protocol.original.timeline, fits, protocol.original.outlooks)
    return Statistic.of(contrast.value, contrast.variance(), contrast)


def second_statistic(
    protocol: Protocol, timeline: Timeline, evidence: Evidence, fits: Sequence[Fit]
) -> Statistic:
    """The pooled statistic less the part of it that the interim saw."""
    seen_until = timeline.cuts[0].horizon
    contrast = _pooled_contrast(protocol, timeline, fits)
    cohort1 = evidence.fits(pooled(protocol.test, protocol.timeline()))
    foreseen = _foreseen(protocol, timeline, cohort1, _outlooks(protocol, timeline, evidence))
    fraction = _fraction(cohort1, contrast)
    unseen = np.maximum(1 - fraction, 0)
    variance = contrast.variance(seen_until) + unseen * contrast.variance(until=seen_until)
    statistic = Statistic.of(contrast.value - fraction * foreseen.value, variance, contrast)
    scale = statistic.terms[0].weight
    terms = (
        Term(scale, contrast, seen_until),
        Term(scale * np.sqrt(unseen), contrast, 0, seen_until),
    )
    return replace(statistic, terms=terms)


def _fraction(cohort1: Sequence[Fit], everyone: Contrast) -> Floats:
    return ratio(np.sum([fit.patients for fit in cohort1], axis=0), everyone.patients)


def _pooled_contrast(protocol: Protocol, timeline: Timeline, fits: Sequence[Fit]) -> Contrast:
    (component,) = protocol.components
    request = protocol.request(component, timeline)
    return Contrast.of(component.hypothesis, request, protocol.groups, fits)


def _functional(protocol: Protocol, timeline: Timeline) -> Functional:
    (component,) = protocol.components
    functional = component.hypothesis.functional(protocol.request(component, timeline))
    assert functional is not None
    return functional


def _outlooks(protocol: Protocol, timeline: Timeline, evidence: Evidence) -> list[Floats]:
    later = replace(_functional(protocol, timeline), start=timeline.cuts[0].horizon)
    both_arms = evidence.fits(pooled(protocol.test, timeline), together=2)
    return [sweep(later, fit, timeline.cut.horizon)[1] for fit in both_arms]


def _foreseen(
    protocol: Protocol, timeline: Timeline, cohort1: Sequence[Fit], outlooks: Sequence[Floats]
) -> Contrast:
    """D · b: the quantity as cohort 1's data up to the interim's horizon foresee it."""
    functional, horizon = _functional(protocol, timeline), timeline.cut.horizon
    parts = [
        sweep(functional, fit, horizon, until=timeline.cuts[0].horizon, outlook=outlooks[i // 2])[0]
        for i, fit in enumerate(cohort1)
    ]
    return Contrast(protocol.groups, cohort1, parts, protocol.hypotheses[0].sign)
