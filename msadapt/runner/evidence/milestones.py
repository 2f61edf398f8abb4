"""Milestone weights that give most power under a planning scenario."""

from dataclasses import replace

import numpy as np

from msadapt.design.claims import Claim
from msadapt.design.resolved import Resolved
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.plugin.hypothesis import Hypothesis, Milestones, Request
from msadapt.runner.evidence.comparison import Comparison, Fits
from msadapt.runner.scenarios import Scenarios
from msadapt.runner.timing import as_expected


class MilestoneWeights:
    """This gives the weights of a design's components, and keeps each set once it is known.

    Attributes
    ----------
    known
        The weights by a component's label and the plans that lead to the stage. A record puts
        its own here, so that a trial keeps the weights that it began with.
    """

    def __init__(self, parts: Resolved, scenarios: Scenarios) -> None:
        self._parts, self._scenarios = parts, scenarios
        self.known: dict[tuple[str, tuple[Plan, ...]], Milestones] = {}

    def of(self, label: str, claim: Claim, request: Request, timeline: Timeline) -> Milestones:
        """Return the weights of one component in the stage that ends at the present look."""
        if (key := (label, timeline.plans)) not in self.known:
            self.known[key] = self._solve(claim.hypothesis, request, timeline)
        return self.known[key]

    def _solve(self, hypothesis: Hypothesis, request: Request, timeline: Timeline) -> Milestones:
        parts, method = self._parts, self._parts.method
        expected = self._scenarios.expected(str(hypothesis.options.planning))
        # Weights are fixed in advance, so a cut off schedule does not move them.
        if method.tested(timeline):
            planned = as_expected(parts, parts.along(timeline.plans), expected)
        else:  # an interim's provisional z has the weights of its stage's own
            *_, (_, final) = parts.listed_looks()
            planned = method.tested(as_expected(parts, final, expected))[0]
        windows = method.windows(planned)
        fits = expected.fits(windows[0] if len(windows) == 1 else method.pooled(planned))
        # Arms share their weights, which are those of the arm with most to gain.
        own = [claim for claim in parts.claims if claim.hypothesis is hypothesis]
        comparisons = [Comparison.of(parts, claim.population) for claim in own]
        best = max(comparisons, key=lambda each: each.tested(hypothesis, request, fits).value[0])
        return best_milestones(hypothesis, request, best, fits)


def best_milestones(
    hypothesis: Hypothesis, request: Request, comparison: Comparison, expected: Fits
) -> Milestones:
    """Return the a ≥ 0, summing to 1, that maximises (a·μ)² / aᵀVa over evenly spaced times."""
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
