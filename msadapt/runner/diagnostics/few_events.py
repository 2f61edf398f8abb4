"""How many events a stage's statistic rests on, and how many it needs to be normal."""

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.contrasts.contrast import Statistic
from msadapt.runner.prepared import PreparedDesign, is_lopsided

_MORE = "More patients, a later analysis or another horizon would add to them."


def needed_events(prepared: PreparedDesign, hypothesis: Hypothesis) -> tuple[float, str]:
    """In each arm and stage, with the remedy. See the sweep in docs/validation.md."""
    request = Request(prepared.longest_horizon, next(iter(hypothesis.shares)))
    functional = hypothesis.functional(request)
    # A mean time is corrected less well than a probability.
    is_mean = functional is not None and functional.integrated
    if hypothesis.reference:
        correction = hypothesis.description.small_sample
        if correction is None:
            return 500, "A single arm's variance needs its small-sample correction: small_sample."
        return {"survival": 12, "skewness": 6, "bounded": 12 if is_mean else 2}[correction], _MORE
    if is_lopsided(prepared.design, hypothesis) and (prepared.first_format or not functional):
        return 100, f"This variance is not corrected for unequal arms or a margin. {_MORE}"
    if is_mean and prepared.design.arms.ratio < 1:
        return 12, _MORE
    return 2, _MORE  # two arms' skewness cancels, or is corrected


def effective_events(statistic: Statistic) -> dict[str, float]:
    """By arm, for one trial: the number of events of equal weight that its events are worth.

    With j the amount by which an event moves z, that is (Σ |j|)² / Σ j².
    """
    sums: dict[str, Floats] = {}
    for weight, contrast, after, until in statistic.terms:
        for group, fit, coefficient, _, gradient in contrast.parts:
            at_risk = np.maximum(fit.Y[0][:, fit.model.sources], 1)
            jump = np.abs((weight[0] or 1.0) * coefficient * gradient[0] / at_risk)
            events = fit.dN[0] * ((fit.times[0] > after) & (fit.times[0] <= until))[:, None]
            moments = np.array([(jump * events).sum(), (jump**2 * events).sum()])
            sums[group.arm] = sums.get(group.arm, 0) + moments
    return {arm: float(ratio(first**2, second)) for arm, (first, second) in sums.items()}


def of_score(prepared: PreparedDesign, statistic: Statistic, is_last: bool) -> tuple[float, float]:
    """A log-rank test's events in one trial, and how many it needs.

    It is liberal when the experimental arm is the larger: by about 4.3 points times the skewness
    of its score. An interim spends too little for more than gross skewness to matter.
    """
    events = float(sum(part.fit.dN.sum() for part in statistic.contrast.parts))
    odds = prepared.design.arms.ratio * prepared.hypotheses[0].natural(0.0)
    skewness_of_one = max(odds - 1, 0) / odds**0.5
    if prepared.method.separate_stages or is_last:
        least = 15 if prepared.method.separate_stages else 30
        return events, max(least, round((skewness_of_one / 0.055) ** 2))
    can_reject = prepared.test.alpha1 or prepared.test.family
    return events, max(15, round((skewness_of_one / 0.15) ** 2)) if can_reject else 0
