"""Which effects a design's conditional power can be computed under."""

from msadapt.design.checks.scenarios import check_markov_scenario
from msadapt.design.resolved import Resolved
from msadapt.design.rules import OBSERVED, OBSERVED_PFS
from msadapt.errors import DesignError


def can_follow_trend(parts: Resolved) -> bool:
    """Say whether the design has what conditional power at the observed hazard ratio needs."""
    return parts.method.has_trend(parts) and all(plan.events for plan in parts.plans)


def follows_trend(parts: Resolved, effect: str | None) -> bool:
    """Say whether conditional power under this effect assumes the hazard ratio seen so far."""
    if effect is None and parts.design.test.planning is None:
        return parts.method.has_trend(parts)
    return effect == OBSERVED and OBSERVED not in parts.design.scenarios


def check_effect(parts: Resolved, effect: str | None, key: str) -> None:
    """Refuse an effect that conditional power cannot be computed under."""
    design = parts.design
    if parts.candidates:
        raise DesignError("conditional power is for one experimental arm", key)
    if follows_trend(parts, effect):
        if not can_follow_trend(parts):
            raise DesignError(
                "the observed effect needs the log-rank test, method = 'cumulative' and plans "
                "with `events`; name a scenario instead",
                key,
            )
        return
    if design.accrual is None:
        raise DesignError("is required for conditional power", "accrual")
    if effect not in (None, OBSERVED_PFS):
        check_markov_scenario(design, str(effect), key)
    elif design.test.planning is None:
        raise DesignError(
            "conditional power needs a planning scenario, or a scenario's name as its effect",
            "test.planning",
        )
