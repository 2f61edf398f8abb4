"""The one place where the runner asks whether a claim's statistic is a score."""

from msadapt.design.resolved import Resolved
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.runner.evidence.at_horizon import HorizonComponent
from msadapt.runner.evidence.comparison import Comparison
from msadapt.runner.evidence.component import Component
from msadapt.runner.evidence.milestones import MilestoneWeights
from msadapt.runner.evidence.score import ScoreComponent


def components_of(
    parts: Resolved, weights: MilestoneWeights, begun_in: int
) -> tuple[Component, ...]:
    """Return the components of every claim, in the order of the claims."""
    found: list[Component] = []
    for claim in parts.claims:
        hypothesis, comparison = claim.hypothesis, Comparison.of(parts, claim.population)
        for name in hypothesis.shares:
            label = name or claim.label
            if name and len(parts.claims) > 1:
                label = f"{claim.label} {name}"
            if hypothesis.is_score:
                # Earlier releases took the events for the information of every score.
                by_events = hypothesis.description.information == "events" or begun_in < 3
                found.append(ScoreComponent(claim, name, label, comparison, by_events))
            else:
                rescaled = begun_in > 1 and is_lopsided(parts, hypothesis)
                found.append(HorizonComponent(claim, name, label, comparison, weights, rescaled))
    return tuple(found)


def at_horizons(components: tuple[Component, ...]) -> list[HorizonComponent]:
    """Return the components that have a horizon, and so need someone at risk all the way to it."""
    return [component for component in components if isinstance(component, HorizonComponent)]


def is_lopsided(parts: Resolved, hypothesis: Hypothesis) -> bool:
    """Say whether two arms expect unequal numbers of events under the null, by design."""
    return not hypothesis.reference and bool(parts.design.arms.ratio != 1 or hypothesis.margin)
