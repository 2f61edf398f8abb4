"""Milestone weights that give most power under a planning scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.plugin.hypothesis import Hypothesis, Milestones, Request
from msadapt.runner.contrasts.comparison import Comparison


def best_milestones(
    hypothesis: Hypothesis, request: Request, comparison: Comparison, expected: Sequence[Fit]
) -> Milestones:
    """The a ≥ 0, summing to 1, that maximises (a·μ)² / aᵀVa over equally spaced milestones."""
    from scipy.optimize import nnls

    functional = hypothesis.functional(request)
    assert functional is not None
    times = np.linspace(functional.start, request.horizon, hypothesis.options.milestones + 1)[1:]
    contrasts = [
        comparison.tested(hypothesis, replace(request, milestones=((time, 1.0),)), expected)
        for time in times.tolist()
    ]
    mean = np.array([contrast.value[0] for contrast in contrasts]) + hypothesis.margin
    covariance = np.array([[a.covariance(b)[0] for b in contrasts] for a in contrasts])
    ridge = 1e-10 * np.diag(covariance) + 1e-14 * covariance.max() + 1e-300
    root = np.linalg.cholesky(covariance + np.diag(ridge))
    weights, _ = nnls(root.T, np.linalg.solve(root, mean))
    # A single arm's grid leaves a trace of an effect even where the scenario is the reference.
    size = max(abs(part.value[0]) for contrast in contrasts for part in contrast.parts)
    if mean.max() <= (5e-4 if hypothesis.reference else 1e-9) * size or not weights.any():
        raise DesignError(
            f"scenario '{hypothesis.options.planning}' favours the experimental arm at no "
            f"milestone up to {request.horizon:g}, so it cannot set their weights",
            "hypothesis.planning",
        )
    return tuple(zip(times.tolist(), (weights / weights.sum()).tolist(), strict=True))
