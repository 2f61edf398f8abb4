"""P-values, intervals and estimates that allow for the design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from msadapt.analysis.records.stage import Stage
from msadapt.design.claims import Claim
from msadapt.runner.evidence.history import History
from msadapt.runner.intervals import Inversion, why_no_interval
from msadapt.runner.loop import Runner, Step
from msadapt.spec import Spec

Limits = tuple[float | None, float | None]


class Inference(Spec):
    """These figures allow for the interims and for any adaptation. None stands for unbounded.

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
    """Return a p-value on the side of alpha that the decision is, whatever rounding has done."""
    return min(p, alpha) if rejected else max(p, float(np.nextafter(alpha, 1)))


def infer(runner: Runner, step: Step, stages: Sequence[Stage]) -> Inference:
    """Return the inference of one real trial, whose latest look is `step`."""
    alpha, sided = runner.prepared.test.alpha, runner.prepared.test.sided
    found: dict[str, Any] = {"level": 1 - 2 * alpha}
    if runner.prepared.graph:
        return Inference(why_no_interval="Each claim has its own.", **found)
    if step.ends[0]:
        pairs = zip(stages[-1].claims.items(), _p_values(runner, step, stages), strict=True)
        by_claim = {
            label: min(sided * clamp_p_value(p, is_made, alpha), 1.0)
            for (label, is_made), p in pairs
        }
        found |= {"p_value": min(by_claim.values()), "claim_p_values": by_claim}
    if reason := _why_no_interval(runner, step, stages):
        return Inference(why_no_interval=reason, **found)
    return Inference(**found, **_intervals(runner, step, stages))


def _p_values(runner: Runner, step: Step, stages: Sequence[Stage]) -> list[float]:
    """Return each claim's p-value. Data that came in after a stop do not change it."""
    progress = step.progress
    if progress.timeline.look.is_tested:
        return runner.tester.p_values(progress)
    if not progress.timeline.look.is_extra:  # the trial was closed before its test was complete
        return [
            runner.prepared.test.alpha if is_made else 1.0 for is_made in stages[-1].claims.values()
        ]
    at_stop = progress.timeline.at_stage(len(stages) - 1)
    return runner.tester.p_values(
        replace(progress, timeline=at_stop, history=History(progress.history.looks[:-1]))
    )


def _why_no_interval(runner: Runner, step: Step, stages: Sequence[Stage]) -> str | None:
    prepared, timeline = runner.prepared, step.timeline
    if not timeline.look.is_tested and (prepared.candidates or not timeline.look.is_extra):
        return "The last analysis has no test."
    if reason := why_no_interval(prepared, [timeline.at_stage(k + 1) for k in range(len(stages))]):
        return reason
    if not prepared.method.tested(timeline):
        return "Stage 1's patients are still being followed."
    claims = prepared.open_claims(timeline)
    if not all(runner.tester.has_interval(step.progress, claim)[0] for claim in claims):
        return "A stage has no variance."
    return None


def _intervals(runner: Runner, step: Step, stages: Sequence[Stage]) -> dict[str, Any]:
    """Return the fields that hold intervals. With several arms they are of the best one kept."""
    selected, looks = stages[0].selected, len(stages)
    kept = [claim for claim in runner.prepared.claims if claim.arm in (selected or [claim.arm])]
    inversions = {claim: Inversion.of(runner.tester, step, claim) for claim in kept}
    best = max(kept, key=lambda claim: inversions[claim].z[0, -1])

    def repeated(claim: Claim, look: int) -> list[float | None]:
        return natural(claim, *inversions[claim].repeated_interval(look))

    found: dict[str, Any] = {"repeated_intervals": [repeated(best, k + 1) for k in range(looks)]}
    if (
        step.ends[0]
        and step.timeline.look.is_tested
        and (ordered := inversions[best].ordered_interval(stages[-1].claims[best.label]))
    ):
        lower, median, upper = natural(best, *ordered)
        found |= {"interval": (lower, upper), "median_unbiased": median}
    if runner.prepared.candidates:
        found |= {
            "arm": best.label,
            "by_arm": {claim.label: repeated(claim, looks) for claim in kept},
        }
    return found


def natural(claim: Claim, *oriented: float) -> list[float | None]:
    """Return oriented effects as differences or ratios, in rising order; None if infinite."""
    hypothesis = claim.hypothesis
    ordered = sorted(oriented, reverse=hypothesis.sign < 0)
    return [float(hypothesis.natural(x)) if np.isfinite(x) else None for x in ordered]
