"""From a contrast to its z, with the small-sample corrections.

An arm's estimated variance shrinks just when it has few events, which is when it looks best. Each
correction moves the variance to what it would be under the null.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.estimation.functional import Functional, limits
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.evidence.contrast import ROUNDING, Contrast
from msadapt.runner.evidence.statistic import Statistic
from msadapt.runner.evidence.two_arm_variance import followed, null_variance


def standardise(
    hypothesis: Hypothesis,
    request: Request,
    contrast: Contrast,
    earlier: tuple[float, Contrast] | None = None,
    rescaled: bool = False,
) -> Statistic:
    """Return a contrast over its standard error; with `earlier`, its increment since that horizon.

    `rescaled` asks for the correction of two arms, whose fits must then share their times.
    """
    after, before = earlier or (0.0, None)
    value = contrast.value - (before.value if before else 0.0) + hypothesis.margin
    variance = contrast.variance(after)
    correction = hypothesis.description.small_sample if hypothesis.reference else None
    if correction == "skewness":
        variance = _unskewed(contrast, value, variance, after)
    elif correction:
        functional = hypothesis.functional(request)
        if functional is None or hypothesis.is_closed_form:
            raise hypothesis.hooks.fault("describe", "with `psi`, small_sample must be 'skewness'")
        patients = followed(functional, contrast)
        if correction == "survival" and not functional.milestones:
            variance = _survival(contrast, variance, patients, before)
        else:
            variance = _bounded(functional, request.horizon, contrast, variance, patients, earlier)
        variance = variance * (patients > 0)
    elif rescaled:
        variance = np.maximum(variance, null_variance(hypothesis, request, contrast, earlier))
    return Statistic.of(value, variance, contrast, after)


def se_ratio(hypothesis: Hypothesis, request: Request) -> Callable[[float], float]:
    """Return the standard error under each oriented effect, relative to that under the null."""
    functional = hypothesis.functional(request)
    if not (hypothesis.reference and hypothesis.description.small_sample and functional):
        return lambda theta: 1.0
    least, most = limits(functional, hypothesis.model, request.horizon)
    null = hypothesis.reference_value(request)

    def spread(value: float) -> float:
        return max((value - least) * (most - value), ROUNDING * (most - least) ** 2) ** 0.5

    return lambda theta: spread(null + hypothesis.sign * theta) / spread(null)


def _unskewed(contrast: Contrast, value: Floats, variance: Floats, after: float) -> Floats:
    """Return max(V − (κ/V) U, V/4), where κ is the third cumulant of the value U."""
    slope = ratio(contrast.third_cumulant(after), variance)
    slope = np.where(variance > 0, slope, -ratio(1.0, contrast.patients))
    return np.maximum(variance - slope * value, variance / 4)


def _survival(
    contrast: Contrast, variance: Floats, patients: Floats, before: Contrast | None
) -> Floats:
    """Return V q(reference) / q(estimate), with q(S) = S(τ) (S(s) − S(τ)) / S(s)."""
    start, start0 = (before.level, before.reference) if before else (np.ones(1), 1.0)
    spread = ratio(contrast.level * (start - contrast.level), start)
    spread0 = max(contrast.reference * (start0 - contrast.reference) / (start0 or 1.0), 0.0)
    rescaled = variance * ratio(spread0, spread)
    return np.where(spread > ROUNDING, rescaled, ratio(spread0, patients))


def _bounded(
    functional: Functional,
    horizon: float,
    contrast: Contrast,
    variance: Floats,
    patients: Floats,
    earlier: tuple[float, Contrast] | None,
) -> Floats:
    """Return V q(reference) / q(estimate), with q(x) = (x − least) (most − x).

    One made-up patient at the far end of the range steadies V / q(estimate) when events are few.
    For a probability without censoring that changes nothing.
    """
    estimate, reference = contrast.level, contrast.reference
    if earlier and functional.integrated and not functional.milestones:
        after, before = earlier
        functional = replace(functional, start=after)
        estimate, reference = estimate - before.level, reference - before.reference
    least, most = limits(functional, contrast.parts[0].fit.model, horizon)
    spread, spread0 = (np.maximum((x - least) * (most - x), 0) for x in (estimate, reference))
    one_patient = ratio((most - least) ** 2, patients)
    return spread0 * ratio(variance + ratio(one_patient, patients), spread + one_patient)
