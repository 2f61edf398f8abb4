"""How many events a stage's statistic rests on, and how many it needs to be normal."""

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.runner.contrast import Statistic

# Found by simulation: see the sweep in docs/validation.md. Two arms' skewness partly cancels.
_NEEDED = {"one arm": 8.0, "two arms": 4.0}


def needed_events(hypothesis: Hypothesis) -> float:
    """In each arm and stage."""
    return _NEEDED["one arm" if hypothesis.reference else "two arms"]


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
