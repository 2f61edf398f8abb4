"""P-values, intervals and estimates that allow for the design, and what a decision shows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from msadapt.design.boundaries import final_interval, repeated_interval
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.contrasts.variance import se_ratio
from msadapt.runner.inversion import Looks, intervals
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.stages import Step
from msadapt.runner.trial.stage import Stage
from msadapt.spec import Spec

Limits = tuple[float | None, float | None]


class Inference(Spec):
    """Figures that allow for the interims and for any adaptation. None stands for unbounded.

    Attributes
    ----------
    p_value
        Once the trial has ended. It is at most alpha exactly when the trial rejects.
    claim_p_values
        For each hypothesis or experimental arm, adjusted for the others.
    level
        Of the intervals: 1 − 2 alpha.
    repeated_intervals
        One for each stage so far.
    interval, median_unbiased
        By stage-wise ordering, once the trial has ended.
    arm, by_arm
        With several experimental arms: whose intervals those are, and the latest repeated
        interval of each arm that was kept. They allow for the choice.
    why_no_interval
        Set where the stages do not estimate one quantity.
    """

    p_value: float | None = None
    claim_p_values: dict[str, float] | None = None
    level: float
    repeated_intervals: tuple[Limits, ...] = ()
    interval: Limits | None = None
    median_unbiased: float | None = None
    why_no_interval: str | None = None
    arm: str | None = None
    by_arm: dict[str, Limits] = Field(default_factory=dict)


def clamp_p_value(p: float, rejected: bool, alpha: float) -> float:
    """A p-value that rounding has not moved across alpha."""
    return min(p, alpha) if rejected else max(p, float(np.nextafter(alpha, 1)))


def why_no_interval(prepared: PreparedDesign, stages: Sequence[tuple[float, object]]) -> str | None:
    """Why stages with these (horizon, weights) have no joint interval, if they have none."""
    hypothesis = prepared.hypotheses[0]
    if len(prepared.components) > len(prepared.arms):
        return "The test combines several quantities, so it has no single interval."
    if reason := prepared.method.why_no_interval(len(stages)):
        return reason
    horizons = [horizon for horizon, _ in stages]
    if prepared.is_score:
        return None
    if not np.allclose(horizons, horizons[0], rtol=1e-9, atol=0):
        listed = " and ".join(f"{horizon:g}" for horizon in horizons)
        return f"The stages have different horizons ({listed}), so they estimate different things."
    if any(weights != stages[0][1] for _, weights in stages) or _varies(
        hypothesis, prepared, horizons
    ):
        return "The stages weight the quantity differently, so they estimate different things."
    skewed = hypothesis.description.small_sample == "skewness"
    if hypothesis.reference and (hypothesis.is_closed_form or skewed):
        return "This single-arm statistic and its variance measure distance from the null only."
    return None


def _varies(hypothesis: Hypothesis, prepared: PreparedDesign, horizons: Sequence[float]) -> bool:
    """Whether the plugin itself changes its quantity from stage to stage."""
    plan = next(iter(prepared.rules[0].listed_plans().values()), None)
    name = prepared.components[0].name
    asked = [Request(horizons[0], name, k + 1, plan if k else None) for k in range(len(horizons))]
    first, *later = (hypothesis.functional(request) for request in asked)
    return any(functional != first for functional in later)


def infer(step: Step, stages: Sequence[Stage], source: Observed) -> Inference:
    """For one trial, whose latest stage is `step`."""
    prepared, boundary, ended = step.runner.prepared, step.runner.boundary, step.ends[0]
    alpha = prepared.test.alpha
    found: dict[str, Any] = {}
    if ended:
        p_values = step.runner.p_values(step)
        pairs = zip(stages[-1].claims.items(), p_values, strict=True)
        claims = {label: clamp_p_value(p, rejected, alpha) for (label, rejected), p in pairs}
        found = {"p_value": min(claims.values()), "claim_p_values": claims}
    reason = why_no_interval(
        prepared, [(stage.horizon or np.inf, stage.weights) for stage in stages]
    )
    if reason is None and not prepared.method.tested(step.timeline):
        reason = "Stage 1's patients are still being followed."
    if reason is None and not all(error for stage in stages for _, error in stage.tested.values()):
        reason = "A stage has no variance."
    if reason is not None:
        return Inference(level=1 - 2 * alpha, why_no_interval=reason, **found)

    hypothesis = prepared.hypotheses[0]
    widen = se_ratio(hypothesis, prepared.request(prepared.components[0], prepared.timeline()))

    def natural(*oriented: float) -> list[float | None]:
        ordered = sorted(oriented, reverse=hypothesis.sign < 0)
        return [float(hypothesis.natural(x)) if np.isfinite(x) else None for x in ordered]

    if prepared.method.pools or len(prepared.arms) > 1 or step.inputs.overrun is not None:
        return Inference(level=1 - 2 * alpha, **found, **_inverted(step, stages, source, natural))
    values, errors = np.array([next(iter(stage.tested.values())) for stage in stages]).T
    found["repeated_intervals"] = [
        natural(*repeated_interval(boundary, values[:k], errors[:k], widen))
        for k in range(1, len(stages) + 1)
    ]
    if ended:
        lower, median, upper = natural(*final_interval(boundary, values, errors, widen))
        found |= {"interval": (lower, upper), "median_unbiased": median}
    return Inference(level=1 - 2 * alpha, **found)


def _inverted(
    step: Step,
    stages: Sequence[Stage],
    source: Observed,
    natural: Callable[..., list[float | None]],
) -> dict[str, Any]:
    """The intervals of each arm that was kept. The one with the largest z is named."""
    prepared, found = step.runner.prepared, {}
    for index, component in enumerate(prepared.components):
        if component.arm in (stages[0].selected or prepared.arms):
            recorded = np.array([[stage.components[component.label] for stage in stages]])
            found[component.label] = intervals(Looks.of(step, index, source), recorded)
    best = max(found, key=lambda label: stages[-1].components[label])
    fields: dict[str, Any] = {
        "repeated_intervals": [natural(*each) for each in found[best]["repeated"]]
    }
    if "ordered" in found[best]:
        lower, median, upper = natural(*found[best]["ordered"])
        fields |= {"interval": (lower, upper), "median_unbiased": median}
    if len(prepared.arms) > 1:
        fields |= {
            "arm": best,
            "by_arm": {k: natural(*v["repeated"][-1]) for k, v in found.items()},
        }
    return fields
