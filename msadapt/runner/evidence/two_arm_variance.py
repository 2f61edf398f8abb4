"""The variance of two arms' difference or ratio, with each arm's value as the null would have it.

The quantity is scaled to [0, 1]. An arm's estimate x with variance V is then as precise as a
proportion of n = x (1 − x) / V patients, and the null's values are the binomial maximum under its
constraint (Farrington and Manning, 1990).
"""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.estimation.functional import Functional, limits, on_model
from msadapt.model.indices import incidence
from msadapt.model.time import just_after
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.evidence.contrast import ROUNDING, Contrast, Part


def null_variance(
    hypothesis: Hypothesis,
    request: Request,
    contrast: Contrast,
    earlier: tuple[float, Contrast] | None,
) -> Floats:
    """Of the contrast, or of its increment since `earlier`; 0 where its range is unknown."""
    functional = hypothesis.functional(request)
    if functional is None or (hypothesis.is_joint and not hypothesis.is_ratio):
        return np.zeros(1)
    after, before = earlier or (0.0, None)
    if hypothesis.is_ratio:
        contrast = _own_estimates(functional, contrast, request.horizon)
        before = before and _own_estimates(functional, before, after)
    arms = [contrast.arm(arm) for arm in _ARMS]
    levels = values = np.array([arm.level for arm in arms])
    least, most = limits(functional, hypothesis.model, request.horizon)
    if before:
        values = levels - [before.arm(arm).level for arm in _ARMS]
        if functional.integrated and not functional.milestones:
            least, most = limits(
                replace(functional, start=after), hypothesis.model, request.horizon
            )
        else:  # the share of patients who moved, in whichever direction most did
            values, least, most = values * np.sign(values.sum(axis=0)), 0.0, most - least
    width = most - least
    x = np.clip((values - least) / width, 0, 1)
    own = np.array([arm.variance(after) for arm in arms]) / width**2
    size = ratio(x * (1 - x), own)
    if (unknown := (x * (1 - x) <= ROUNDING) | (own == 0)).any():
        size = np.where(unknown, _risk_sets(functional, arms, after), size)

    slope, shift = 1.0, -hypothesis.sign * hypothesis.margin / width
    if hypothesis.is_ratio:
        slope = hypothesis.natural(0.0)
        shift = least * (slope - 1) / width
    null = _constrained(x, size, slope, shift)
    variances = width**2 * ratio(null * (1 - null), size)
    if hypothesis.is_ratio:
        variances = ratio(variances, (levels if before else least + width * null) ** 2)
        variances *= levels.min(axis=0) > 0
    return variances.sum(axis=0)


_ARMS = "experimental", "control"


def _own_estimates(functional: Functional, joint: Contrast, horizon: float) -> Contrast:
    return Contrast([Part(*p[:3], *functional.evaluate(p.fit, horizon)) for p in joint.parts])


def _constrained(x: Floats, size: Floats, slope: float, shift: float) -> Floats:
    """Both arms' most likely values if the experimental one is slope × the control's + shift."""
    if slope == 1 and shift == 0:
        return np.broadcast_to(ratio((size * x).sum(axis=0), size.sum(axis=0)), x.shape)
    ends = max(0, -shift / slope) + 1e-12, min(1, (1 - shift) / slope) - 1e-12
    low, high = (np.full(x.shape[1], end) for end in ends)
    slopes, shifts = np.array([[slope], [1]]), np.array([[shift], [0]])
    for _ in range(40):
        middle = (low + high) / 2
        null = slopes * middle + shifts
        rising = (slopes * size * (x - null) / (null * (1 - null))).sum(axis=0) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return null


def _risk_sets(functional: Functional, arms: list[Contrast], after: float) -> Floats:
    """The size of an arm without events: its risk sets' harmonic mean at either arm's events."""
    model = arms[0].parts[0].fit.model
    weights, origin = on_model(functional, model)
    counts = weights[model.sources] != weights[model.targets]
    inverse = np.zeros((2, len(arms[0].level)))
    for pair in zip(*(arm.parts for arm in arms), strict=True):
        events = sum(part.fit.dN[:, :, counts].sum(axis=2) for part in pair)
        events = events * (pair[0].fit.times > just_after(max(after, functional.start)))
        for row, part in zip(inverse, pair, strict=True):
            at_risk = np.maximum(part.fit.Y.sum(axis=2), 1)
            size = ratio(events.sum(axis=1), (events / at_risk).sum(axis=1))
            seen = part.fit.starting[:, 0]
            if origin or functional.start:
                size, seen = 0 * size, followed(functional, Contrast([part]))
            row += part.coefficient**2 / np.maximum(np.where(size > 0, size, seen), 1)
    return 1 / inverse


def followed(functional: Functional, contrast: Contrast) -> Floats:
    """How many patients the quantity is estimated from: those in its origin at its start."""
    origin = on_model(functional, contrast.parts[0].fit.model)[1]
    if not (origin or functional.start):
        return contrast.patients
    total = np.zeros(len(contrast.patients))
    for fit in (part.fit for part in contrast.parts):
        # Risk sets are known at event times only: take the first after the start.
        later = (fit.times > just_after(functional.start)) & fit.dN.any(axis=2)
        at_event = fit.Y[np.arange(len(total)), later.argmax(axis=1), origin]
        last_seen = fit.starting[:, origin] + fit.dN.sum(axis=1) @ incidence(fit.model)[:, origin]
        total += np.where(later.any(axis=1), at_event, last_seen)
    return total
