"""From a contrast to its z, with a single arm's small-sample corrections.

A single arm's estimated variance shrinks just when it has few events, which is when it looks
best. Each correction moves the variance to what it would be under the null.
"""

import numpy as np

from msadapt.arrays import Floats
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.contrast import ROUNDING, Contrast, Statistic, ratio


def standardise(
    hypothesis: Hypothesis,
    request: Request,
    contrast: Contrast,
    earlier: tuple[float, Contrast] | None = None,
) -> Statistic:
    """A contrast over its standard error; with `earlier`, its increment since that horizon."""
    after, before = earlier or (0.0, None)
    value = contrast.value - (before.value if before else 0.0) + hypothesis.options.margin
    variance = contrast.variance(after)
    correction = hypothesis.description.small_sample if hypothesis.reference else None
    if correction == "skewness":
        variance = _unskewed(contrast, value, variance, after)
    elif correction == "survival" and not request.milestones:
        variance = _survival(contrast, variance, before)
    elif correction:
        variance = _bounded(hypothesis, request, contrast, variance, earlier)
    return Statistic.of(value, variance, contrast, after)


def _unskewed(contrast: Contrast, value: Floats, variance: Floats, after: float) -> Floats:
    """max(V − (κ/V) U, V/4)."""
    slope = ratio(contrast.third_cumulant(after), variance)
    slope = np.where(variance > 0, slope, -ratio(1.0, contrast.patients))
    return np.maximum(variance - slope * value, variance / 4)


def _survival(contrast: Contrast, variance: Floats, before: Contrast | None) -> Floats:
    """V q(reference) / q(estimate), with q(S) = S(τ) (S(s) − S(τ)) / S(s)."""
    start, start0 = (before.level, before.reference) if before else (np.ones(1), 1.0)
    spread = ratio(contrast.level * (start - contrast.level), start)
    spread0 = max(contrast.reference * (start0 - contrast.reference) / (start0 or 1.0), 0.0)
    rescaled = variance * ratio(spread0, spread)
    return np.where(spread > ROUNDING, rescaled, ratio(spread0, contrast.patients))


def _bounded(
    hypothesis: Hypothesis,
    request: Request,
    contrast: Contrast,
    variance: Floats,
    earlier: tuple[float, Contrast] | None,
) -> Floats:
    """V q(reference) / q(estimate), with q(x) = (x − least) (most − x).

    One made-up patient at the far end of the range steadies V / q(estimate) when events are few.
    For a probability without censoring that changes nothing.
    """
    functional = hypothesis.functional(request)
    if functional is None or hypothesis.is_closed_form:
        raise hypothesis.hooks.fault("describe", "with `psi`, small_sample can only be 'skewness'")
    times, weights = functional._knots(request.horizon).T
    span = weights @ (times - functional.start) if functional.integrated else weights.sum()
    estimate, reference = contrast.level, contrast.reference
    if earlier and functional.integrated and not functional.milestones:
        after, before = earlier
        span = request.horizon - after
        estimate, reference = estimate - before.level, reference - before.reference
    values = span * functional._vector(hypothesis.model)
    least, most = values.min(), values.max()
    spread, spread0 = (np.maximum((x - least) * (most - x), 0) for x in (estimate, reference))
    one_patient = ratio((most - least) ** 2, contrast.patients)
    return spread0 * ratio(variance + ratio(one_patient, contrast.patients), spread + one_patient)
