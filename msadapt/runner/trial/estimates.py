"""One real trial's counts and estimates, as they are shown beside its decision."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from msadapt.design.timeline import Timeline
from msadapt.estimation.fit import Fit
from msadapt.model.time import just_after
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.stage import ArmCounts, Estimate, Weights


def arm_counts(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut, statistics: StageStatistics
) -> dict[str, ArmCounts]:
    """The patients and events that a stage's z rests on, by arm label."""
    counts = {}
    windows, horizon = prepared.method.windows(timeline), np.array([timeline.cut.horizon])
    for arm, label in data.labels.items():
        patients, events = 0, np.zeros(len(prepared.design.model.transitions), int)
        for number, fits in enumerate(statistics.fits):
            # Cohort 1's early events were stage 1's.
            after = timeline.cuts[0].horizon if statistics.cohorts and number == 0 else 0.0
            for group, fit in zip(prepared.groups, fits, strict=True):
                if group.arm == arm:
                    patients += int(fit.patients[0])
                    events += fit.dN[0, fit.times[0] > just_after(after)].sum(axis=0).astype(int)
        counts[label] = ArmCounts(
            patients=patients,
            events=dict(zip(prepared.design.model.transition_names, events.tolist(), strict=True)),
            at_risk=int(sum(data.by_arm[arm].at_risk(window, horizon)[0] for window in windows)),
        )
    return counts


def _estimate(
    prepared: PreparedDesign,
    component: Component,
    timeline: Timeline,
    data: DataCut,
    fits: Sequence[Fit],
) -> Estimate:
    hypothesis, request = component.hypothesis, prepared.request(component, timeline)
    comparison = prepared.comparison
    contrast = comparison.estimated(hypothesis, request, fits)
    own = comparison.product_limit(hypothesis, request, fits) if hypothesis.is_joint else contrast
    effect, error = hypothesis.sign * float(contrast.value[0]), float(contrast.variance()[0] ** 0.5)
    reach = -float(ndtri(prepared.test.alpha)) * error
    found: dict[str, Any] = {"difference": effect, "lower": effect - reach, "upper": effect + reach}
    if hypothesis.is_ratio:
        ratios = np.exp(np.minimum(list(found.values()), 700)) if error else [None] * 3
        found = dict(zip(("ratio", "lower", "upper"), ratios, strict=True))
        found |= {"scale": "ratio", "difference": own.level[0] if own else None}
    return Estimate(
        name=component.label,
        horizon=request.horizon,
        by_arm={label: own.arm(arm).level[0] for arm, label in data.labels.items()} if own else {},
        reference=contrast.reference if hypothesis.reference else None,
        standard_error=error,
        favourable=error > 0 and float(contrast.value[0]) + hypothesis.margin > reach,
        **found,
    )


def estimates(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut, fits: Sequence[Fit]
) -> tuple[Estimate, ...]:
    """Each component's quantity at the stage's horizon; product-limit where there is one."""
    return tuple(_estimate(prepared, c, timeline, data, fits) for c in prepared.components)


def pooled_fits(prepared: PreparedDesign, timeline: Timeline, data: DataCut) -> list[Fit]:
    """All that the analysis sees up to its horizon, with Greenwood's covariance."""
    fits = prepared.observed(data.sojourns).fits(prepared.method.pooled(timeline))
    return [replace(fit, kind="greenwood") for fit in fits]


def details(prepared: PreparedDesign, timeline: Timeline, fits: Sequence[Fit]) -> dict[str, float]:
    """The plugins' further figures, which strata would leave undefined."""
    if prepared.design.strata:
        return {}
    arms = zip(prepared.groups, fits, strict=True)
    by_arm = {group.arm: replace(fit, kind="martingale") for group, fit in arms}
    found: dict[str, float] = {}
    for hypothesis in prepared.hypotheses:
        found |= hypothesis.details(by_arm, timeline.cut.horizon)
    return found


def weights(prepared: PreparedDesign, timeline: Timeline) -> Weights:
    """A stage's milestone weights, for the components that have them."""
    found = {c.label: prepared.request(c, timeline).milestones for c in prepared.components}
    return {label: milestones for label, milestones in found.items() if milestones}
