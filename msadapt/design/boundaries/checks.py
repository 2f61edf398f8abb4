"""Checks on the arguments of the boundary constructors."""

import math
from collections.abc import Collection, Iterable
from numbers import Real

from msadapt.errors import DesignError, suggest

MAX_STAGES = 10
# The quadrature is accurate down to these.
MIN_ALPHA = 1e-6
MIN_STAGE_INFORMATION = 0.01


def number(value: object, key: str) -> float:
    """`value` as a float, which may be infinite."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise DesignError(f"should be a number, not {value!r:.60}", key)
    return float(value)


def numbers(values: object, key: str) -> tuple[float, ...]:
    """`values` as a tuple of floats."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise DesignError(f"should be a list of numbers, not {values!r:.60}", key)
    return tuple(number(value, key) for value in values)


def between(value: object, low: float, high: float, key: str) -> float:
    """`value` as a float in this closed range."""
    found = number(value, key)
    if not low <= found <= high:
        raise DesignError(f"should be between {low:g} and {high:g}, not {found:g}", key)
    return found


def require_family(family: str, known: Collection[str]) -> None:
    """Refuse a family that is not among those known."""
    if family not in known:
        raise DesignError(f"unknown family {family!r:.60}; {suggest(family, known)}", "family")


def checked_alpha(alpha: object) -> float:
    """The one-sided overall level."""
    level = number(alpha, "alpha")
    if not MIN_ALPHA <= level < 0.5:
        raise DesignError(f"should be at least {MIN_ALPHA:g} and below 0.5, not {level:g}", "alpha")
    return level


def checked_alpha1(alpha1: object, alpha: float) -> float:
    """The level of stage 1."""
    level = number(alpha1, "alpha1")
    if not 0 <= level < alpha:
        raise DesignError(
            f"should be at least 0 and below alpha = {alpha:g}, not {level:g}", "alpha1"
        )
    return level


def checked_information(information: object, most: int = MAX_STAGES) -> tuple[float, ...]:
    """Cumulative information rates, ending in exactly 1."""
    rates = numbers(information, "information")
    if not 2 <= len(rates) <= most:
        raise DesignError(
            f"needs one rate for each of 2 to {most} stages, not {len(rates)}", "information"
        )
    if abs(rates[-1] - 1) > 1e-9:
        raise DesignError(f"is cumulative and should end in 1, not {rates[-1]:g}", "information")
    for before, rate in zip((0.0, *rates), rates, strict=False):
        if not rate - before >= MIN_STAGE_INFORMATION - 1e-9:
            raise DesignError(
                f"should rise by at least {MIN_STAGE_INFORMATION:g} at each stage, "
                f"not from {before:g} to {rate:g}",
                "information",
            )
    return (*rates[:-1], 1.0)


def checked_spent(spent: object, alpha: float, stages: int) -> tuple[float, ...]:
    """The level spent by each stage, ending in exactly `alpha`."""
    levels = numbers(spent, "spent")
    if len(levels) != stages:
        raise DesignError(
            f"needs one level for each of {stages} stages, not {len(levels)}", "spent"
        )
    if abs(levels[-1] - alpha) > 1e-9 * alpha:
        raise DesignError(
            f"is cumulative and should end in alpha = {alpha:g}, not {levels[-1]:g}", "spent"
        )
    if any(level < before for before, level in zip((0.0, *levels), levels, strict=False)):
        raise DesignError("is cumulative, so cannot be negative or fall", "spent")
    if levels[-2] > alpha * (1 - 1e-6):
        raise DesignError("leaves nothing for the last stage", "spent")
    return (*levels[:-1], alpha)


def checked_futility(futility: object, stages: int) -> tuple[float, ...]:
    """One futility bound for each interim; -inf where there is none."""
    bounds = numbers(futility, "futility_z") or (-math.inf,) * (stages - 1)
    if len(bounds) != stages - 1:
        raise DesignError(
            f"needs one bound for each interim: {stages - 1}, not {len(bounds)}", "futility_z"
        )
    if math.inf in bounds:
        raise DesignError("a bound of infinity would stop every trial", "futility_z")
    return bounds


def require_futility_below(futility: Iterable[float], critical: Iterable[float]) -> None:
    """Refuse a stage after which no trial could go on."""
    for stage, (bound, value) in enumerate(zip(futility, critical, strict=False), start=1):
        if bound >= value:
            raise DesignError(
                f"{bound:g} should be below stage {stage}'s critical value, {value:.4f}",
                "futility_z",
            )


def futility_too_high(alpha: float) -> DesignError:
    """The error for binding bounds that let too few trials go on."""
    return DesignError(
        f"stops so many trials that alpha = {alpha:g} cannot be spent; lower it", "futility_z"
    )
