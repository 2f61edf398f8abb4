"""A design's hypothesis, and what a decision does and does not show, in words."""

from collections.abc import Sequence

from msadapt.design.design import Design, resolved
from msadapt.design.methods.cumulative import is_guarded
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.runner.trial.stage import Stage


def _alternative(design: Design, hypothesis: Hypothesis, arm: str | None = None) -> str:
    description = hypothesis.description
    arms = design.arms.experimental
    treated = arm or (" or ".join(arms) if isinstance(arms, tuple) else arms)
    treated = treated or "the experimental treatment"
    other = "the reference" if hypothesis.reference else f"with {design.arms.control or 'control'}"
    quantity = description.quantity
    if hypothesis.options.planning:
        quantity += ", weighted over several milestones,"
    if hypothesis.margin:
        worse = "less" if description.direction == "greater" else "greater"
        return (
            f"{quantity} is not {worse} with {treated} than {other} by {hypothesis.margin_in_words}"
        )
    return f"{quantity} is {description.direction} with {treated} than {other}"


def question(design: Design) -> str:
    """What the trial asks."""
    asked = [f"whether {_alternative(design, h)}" for h in resolved(design).hypotheses]
    text = f"One-sided test at level {design.test.alpha:g} of {', and of '.join(asked)}."
    if design.test.multiplicity:
        how = "a closed test" if design.test.multiplicity == "closed" else "testing in this order"
        text += f" The family-wise level is held by {how}."
    elif len(resolved(design).arms) > 1:
        text += " The level is family-wise."
    return text


def shows_benefit(design: Design) -> bool:
    """Whether the null is "no benefit", so that a rejection shows one."""
    return not caveat(design)


def _times(horizons: Sequence[float], word: str) -> str:
    return f" {word} ".join(f"at {horizon:g}" for horizon in dict.fromkeys(horizons))


def null(design: Design, horizons: Sequence[float] = ()) -> str:
    """The null for which the level holds."""
    when = (
        f"{_times(horizons, 'and')} {design.time_unit}" if horizons else "at each stage's horizon"
    )
    nulls = []
    for hypothesis in resolved(design).hypotheses:
        at = when
        if hypothesis.is_score:
            at = "at any time"
        elif hypothesis.options.planning:
            at = f"as weighted over the milestones {when.replace('at ', 'up to ')}"
        nulls.append(hypothesis.description.null or resolved(design).method.null(hypothesis, at))
    return " ".join(nulls)


def conclusion(design: Design, stages: Sequence[Stage]) -> str:
    """What the latest decision does and does not show."""
    parts, last = resolved(design), stages[-1]
    horizons = [stage.horizon for stage in stages if stage.horizon]
    several = len(parts.arms) > 1
    claims = {arm if several else h.label: h for h in parts.hypotheses for arm in parts.arms}
    rejected = {label: hypothesis for label, hypothesis in claims.items() if last.claims[label]}
    if last.decision == "continue" and not rejected:
        return "The trial continues. This shows neither an effect nor the lack of one."
    if not rejected:
        start = "The trial stops for futility" if last.decision == "futility" else "The null stands"
        text = f"{start}. This does not show that there is no effect."
        if last.decision == "futility" and not design.test.binding:
            text += " The futility bound is not binding: the trial may go on, and keeps its level."
        return text
    if narrower := caveat(design):
        return f"The null is rejected. {narrower} Judge the direction from the estimates."
    shown = ", and that ".join(
        _alternative(design, h, label if several else None) for label, h in rejected.items()
    )
    weighted = any(hypothesis.options.planning for hypothesis in rejected.values())
    when = f"{_times(horizons, 'or')} {design.time_unit}"
    if weighted:
        when = f"at some time up to {max(horizons):g} {design.time_unit}"
    text = f"The null is rejected. This shows that {shown}, {when if horizons else 'at some time'}."
    text += " It does not show at which." if len(set(horizons)) > 1 and not weighted else ""
    modelled = is_guarded(parts) or (horizons and not parts.method.pools)
    limits = ["says nothing of other times"] * bool(horizons) + [
        "rests on the Markov assumption"
    ] * bool(modelled)
    text += f" It {', and it '.join(limits)}." if limits else ""
    for label in claims:
        if label not in rejected:
            text += f" The null of {label} is not rejected"
            text += " yet; the trial continues." if last.decision == "continue" else "."
            if last.decision != "continue" and last.plan:
                text += " Its futility bound is not binding: the trial may go on for that claim."
    return text


def caveat(design: Design) -> str | None:
    """What a rejection shows, where that is not benefit."""
    if any(hypothesis.description.null for hypothesis in resolved(design).hypotheses):
        return (
            "This shows a departure from that null. It does not show benefit: "
            "harm in one component can push another's statistic up."
        )
    return resolved(design).method.caveat
