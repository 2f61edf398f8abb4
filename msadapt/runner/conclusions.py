"""A design's hypothesis, and what a decision does and does not show, in words."""

from collections.abc import Sequence

from msadapt.design.design import Design, resolved
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.runner.trial.stage import Stage


def _alternative(design: Design, hypothesis: Hypothesis) -> str:
    description = hypothesis.description
    treated = design.arms.experimental or "the experimental treatment"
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
        if hypothesis.options.planning:
            at = f"as weighted over the milestones {when.replace('at ', 'up to ')}"
        nulls.append(hypothesis.description.null or resolved(design).method.null(hypothesis, at))
    return " ".join(nulls)


def conclusion(design: Design, stages: Sequence[Stage]) -> str:
    """What the latest decision does and does not show."""
    last, horizons = stages[-1], [stage.horizon for stage in stages]
    rejected = [h for h in resolved(design).hypotheses if last.claims[h.label]]
    if last.decision == "continue" and not rejected:
        return "The trial continues. This shows neither an effect nor the lack of one."
    if not rejected:
        start = "The trial stops for futility" if last.decision == "futility" else "The null stands"
        text = f"{start}. This does not show that there is no effect."
        if last.decision == "futility" and not design.test.binding:
            text += " The futility bound is not binding: the trial may go on, and keeps its level."
        return text
    if limits := caveat(design):
        return f"The null is rejected. {limits} Judge the direction from the estimates."
    shown = ", and that ".join(_alternative(design, hypothesis) for hypothesis in rejected)
    weighted = any(hypothesis.options.planning for hypothesis in rejected)
    when = f"{_times(horizons, 'or')} {design.time_unit}"
    if weighted:
        when = f"at some time up to {max(horizons):g} {design.time_unit}"
    text = f"The null is rejected. This shows that {shown}, {when}."
    text += " It does not show at which." if len(set(horizons)) > 1 and not weighted else ""
    text += " It says nothing of other times, and it rests on the Markov assumption."
    for hypothesis in resolved(design).hypotheses:
        if hypothesis not in rejected:
            text += f" The null of {hypothesis.label} is not rejected"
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
