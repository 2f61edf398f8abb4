"""P-values, intervals and estimates that allow for the design, and what a decision shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from msadapt.design.boundaries import final_interval, repeated_interval
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.protocol import Protocol
from msadapt.runner.record import Stage
from msadapt.runner.standardising import widening
from msadapt.spec import Spec

Limits = tuple[float | None, float | None]


class Inference(Spec):
    """Figures that allow for the interims and for any adaptation. None stands for unbounded.

    Attributes
    ----------
    p_value
        Once the trial has ended. It is at most alpha exactly when the trial rejects.
    claim_p_values
        For each hypothesis, adjusted for the other if there are two.
    level
        Of the intervals: 1 − 2 alpha.
    repeated_intervals
        One for each stage so far.
    interval, median_unbiased
        By stage-wise ordering, once the trial has ended.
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


def agreeing(p: float, rejected: bool, alpha: float) -> float:
    """A p-value that rounding has not moved across alpha."""
    return min(p, alpha) if rejected else max(p, float(np.nextafter(alpha, 1)))


def _p_values(protocol: Protocol, stages: Sequence[Stage], calibrated: float | None) -> list[float]:
    """Each hypothesis's. A test's own ends at the first stage at which it crossed or gave up."""
    if calibrated is not None:
        return [calibrated]
    boundary, by_test = protocol.boundary, []
    for z in np.array([stage.tests for stage in stages]).T:
        paths = [z[None, : k + 1] for k in range(len(z))]
        over = (
            p
            for p in paths
            if boundary.rejects(p)[0] or (boundary.binding and boundary.futile(p)[0])
        )
        by_test.append(float(boundary.p_value(next(over, paths[-1]))[0]))
    return [max(by_test[0], own) for own in by_test[1:]] or by_test


def why_no_interval(protocol: Protocol, stages: Sequence[tuple[float, object]]) -> str | None:
    """Why stages with these (horizon, weights) have no joint interval, if they have none."""
    hypothesis = protocol.hypotheses[0]
    if len(protocol.components) > 1:
        return "The test combines several quantities, so it has no single interval."
    if len(stages) > 1 and protocol.test.method != "delayed_entry":
        return f"The stages of {protocol.test.method} do not estimate one quantity."
    if protocol.test.method == "conditional_rejection":
        return "Stage 1 of conditional_rejection does not estimate the quantity that is tested."
    horizons = [horizon for horizon, _ in stages]
    if not np.allclose(horizons, horizons[0], rtol=1e-9, atol=0):
        listed = " and ".join(f"{horizon:g}" for horizon in horizons)
        return f"The stages have different horizons ({listed}), so they estimate different things."
    if any(weights != stages[0][1] for _, weights in stages) or _varies(
        hypothesis, protocol, horizons
    ):
        return "The stages weight the quantity differently, so they estimate different things."
    skewed = hypothesis.description.small_sample == "skewness"
    if hypothesis.reference and (hypothesis.is_closed_form or skewed):
        return "This single-arm statistic and its variance measure distance from the null only."
    return None


def _varies(hypothesis: Hypothesis, protocol: Protocol, horizons: Sequence[float]) -> bool:
    """Whether the plugin itself changes its quantity from stage to stage."""
    plan = next(iter(protocol.design._rules[0].listed_plans().values()), None)
    name = protocol.components[0].name
    asked = [Request(horizons[0], name, k + 1, plan if k else None) for k in range(len(horizons))]
    first, *later = (hypothesis.functional(request) for request in asked)
    return any(functional != first for functional in later)


def infer(
    protocol: Protocol, stages: Sequence[Stage], ended: bool, calibrated: float | None = None
) -> Inference:
    """`calibrated` is the p-value of the increments method, which needs its plan shares."""
    alpha = protocol.test.alpha
    found: dict[str, Any] = {}
    if ended:
        pairs = zip(stages[-1].claims.items(), _p_values(protocol, stages, calibrated), strict=True)
        claims = {label: agreeing(p, rejected, alpha) for (label, rejected), p in pairs}
        found = {"p_value": min(claims.values()), "claim_p_values": claims}
    reason = why_no_interval(protocol, [(stage.horizon, stage.weights) for stage in stages])
    values, errors = np.array([next(iter(stage.tested.values())) for stage in stages]).T
    if reason is None and not errors.all():
        reason = "A stage has no variance."
    if reason is not None:
        return Inference(level=1 - 2 * alpha, why_no_interval=reason, **found)

    hypothesis = protocol.hypotheses[0]

    widen = widening(hypothesis, protocol.request(protocol.components[0], protocol.timeline()))

    def natural(*oriented: float) -> list[float | None]:
        shifted = sorted(hypothesis.sign * (x - hypothesis.options.margin) for x in oriented)
        return [float(x) if np.isfinite(x) else None for x in shifted]

    found["repeated_intervals"] = [
        natural(*repeated_interval(protocol.boundary, values[:k], errors[:k], widen))
        for k in range(1, len(stages) + 1)
    ]
    if ended:
        lower, median, upper = natural(*final_interval(protocol.boundary, values, errors, widen))
        found |= {"interval": (lower, upper), "median_unbiased": median}
    return Inference(level=1 - 2 * alpha, **found)
