"""A design's hypothesis, and what a decision does and does not show, in words."""

from collections.abc import Iterator, Sequence

from scipy.special import ndtri

from msadapt.design.design import Design, resolved
from msadapt.design.methods.cumulative import is_guarded
from msadapt.model.graph import Model
from msadapt.plugin.hypothesis import Hypothesis, Request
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
    test = resolved(design).hypotheses[0].description.test if len(asked) == 1 else "test"
    text = f"One-sided {test} at level {design.test.alpha:g} of {', and of '.join(asked)}."
    if design.test.multiplicity:
        how = "a closed test" if design.test.multiplicity == "closed" else "testing in this order"
        text += f" The family-wise level is held by {how}."
    elif len(resolved(design).arms) > 1:
        text += " The level is family-wise."
    return text


def shows_benefit(design: Design, stages: Sequence[Stage] = ()) -> bool:
    """Whether the null is "no benefit", so that a rejection shows one."""
    return not caveat(design, stages)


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


def _claims(design: Design) -> dict[str, Hypothesis]:
    parts = resolved(design)
    several = len(parts.arms) > 1
    return {arm if several else h.label: h for h in parts.hypotheses for arm in parts.arms}


def claim_in_words(design: Design, label: str) -> str:
    """A claim's label, unless that is only a plugin's name."""
    hypothesis = _claims(design)[label]
    return hypothesis.description.quantity if label == hypothesis.name else label


def finding(design: Design, stages: Sequence[Stage]) -> str:
    """What is shown by now, to complete "The trial shows that". With no rejection, what is not."""
    claims, several = _claims(design), len(resolved(design).arms) > 1
    rejected = {label: h for label, h in claims.items() if stages[-1].claims[label]}
    if not rejected:
        return ", or that ".join(_alternative(design, h) for h in resolved(design).hypotheses)
    shown = (_alternative(design, h, label if several else None) for label, h in rejected.items())
    horizons, when = [stage.horizon for stage in stages if stage.horizon], "at some time"
    if any(hypothesis.options.planning for hypothesis in rejected.values()):
        when += f" up to {max(horizons):g} {design.time_unit}"
    elif horizons:
        when = f"{_times(horizons, 'or')} {design.time_unit}"
    return f"{', and that '.join(shown)}, {when}"


def reservations(design: Design, stages: Sequence[Stage]) -> Iterator[str]:
    """What the latest decision does not show, and what it rests on."""
    parts, last, claims = resolved(design), stages[-1], _claims(design)
    if not any(last.claims.values()):
        if last.decision == "continue":
            yield "This shows neither an effect nor the lack of one."
            return
        yield "This does not show that there is no effect."
        if last.decision == "futility" and not design.test.binding:
            yield "The futility bound is not binding: the trial may go on, and keeps its level."
        return
    if narrower := caveat(design, stages):
        yield f"{narrower} Judge the direction from the estimates."
        return
    horizons = {stage.horizon for stage in stages if stage.horizon}
    if len(horizons) > 1 and not any(
        h.options.planning for k, h in claims.items() if last.claims[k]
    ):
        yield "It does not show at which horizon."
    limits = ["says nothing of other times"] * bool(horizons)
    foretold = is_guarded(parts) and set(parts.hypotheses[0].event) != set(design.model.states[1:])
    limits += ["rests on the Markov assumption"] * (foretold or rests_on_markov(design))
    if limits:
        yield f"The result {', and it '.join(limits)}."
    for label in (label for label in claims if not last.claims[label]):
        state = " yet; the trial continues" * (last.decision == "continue")
        yield f"The null of {claim_in_words(design, label)} is not rejected{state}."
        if last.decision != "continue" and last.plan:
            yield "Its futility bound is not binding: the trial may go on for that claim."


def conclusion(design: Design, stages: Sequence[Stage]) -> str:
    """What the latest decision does and does not show."""
    if any(stages[-1].claims.values()):
        first = "The null is rejected."
        first += "" if caveat(design, stages) else f" This shows that {finding(design, stages)}."
    else:
        first = {
            "continue": "The trial continues.",
            "futility": "The trial stops for futility.",
            "retain": "The null stands.",
        }[stages[-1].decision]
    return " ".join([first, *reservations(design, stages)])


def rests_on_markov(design: Design) -> bool:
    """Whether data that are not Markov put the level in doubt. See docs/validation.md.

    The log-rank test needs no model, and its guard has held without this one. Under patient-wise
    separation, neither does a two-arm comparison of state occupation from enrolment.
    """
    parts = resolved(design)

    def is_occupation(hypothesis: Hypothesis) -> bool:
        if hypothesis.reference or hypothesis.is_closed_form:
            return False
        found = (hypothesis.functional(Request(min(parts.horizons), k)) for k in hypothesis.shares)
        return all(f and not f.start and f.origin in (None, design.model.states[0]) for f in found)

    if parts.hypotheses[0].is_score:
        return False
    return not (parts.method.model_free and all(map(is_occupation, parts.hypotheses)))


def surrogate_name(design: Design) -> str:
    """What a rule sees of PFS, in words."""
    hypothesis = resolved(design).hypotheses[0]
    if hypothesis.is_score:
        return "inverse hazard ratio of PFS"
    return "PFS rate" if hypothesis.reference else "PFS ratio"


def changes_of_state(model: Model, total: int, deaths: int) -> str:
    """Such as "3 deaths and 5 progressions"."""
    other = "progression" if model.is_illness_death else "other transition"
    counts = {"death": deaths, other: total - deaths}
    return " and ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n)


def caveat(design: Design, stages: Sequence[Stage] = ()) -> str | None:
    """What a rejection shows, where that is not benefit."""
    last = stages[-1].pooled if len(stages) == resolved(design).stages else None
    outweighed = last and last.share and (last.correlation or 0) ** 2 > last.share
    if last and outweighed and last.z < -ndtri(design.test.alpha):
        return (
            "This shows a difference. It does not show benefit: the test gave the data since the "
            "interim more than their share of the weight."
        )
    if any(hypothesis.description.null for hypothesis in resolved(design).hypotheses):
        return (
            "This shows a departure from that null. It does not show benefit: "
            "harm in one component can push another's statistic up."
        )
    return resolved(design).method.caveat
