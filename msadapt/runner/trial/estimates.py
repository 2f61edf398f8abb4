"""One real trial's counts and estimates, as they are shown beside its decision."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.estimation.fit import Fit
from msadapt.estimation.hazard_ratio import LOG_LIMIT, log_hazard_ratio
from msadapt.model.time import just_after
from msadapt.runner.contrasts.contrast import Score
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.stage import ArmCounts, Estimate, Weights


def arm_counts(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut, statistics: StageStatistics
) -> dict[str, ArmCounts]:
    """The patients and events that a stage's z rests on, by arm label."""
    counts = {}
    windows, horizon = prepared.method.windows(timeline), np.array([timeline.cut.horizon])
    data = data.whole or data
    every = (
        statistics.fits
        if statistics.cohorts
        else [Observed(data.sojourns, prepared.groups).fits(windows[0])]
    )
    for arm, label in data.labels.items():
        patients, events = 0, np.zeros(len(prepared.design.model.transitions), int)
        for number, fits in enumerate(every):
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
    comparison = prepared.comparisons[component.arm]
    contrast = comparison.estimated(hypothesis, request, fits)
    own = comparison.product_limit(hypothesis, request, fits) if hypothesis.is_joint else contrast
    effect, error = hypothesis.sign * float(contrast.value[0]), float(contrast.variance()[0] ** 0.5)
    if isinstance(contrast, Score):
        effect, information = (float(x[0]) for x in log_hazard_ratio(contrast.strata))
        error = information**-0.5 if information > 0 and abs(effect) < LOG_LIMIT else 0.0
    labels = {arm: data.labels[arm] for arm in (component.arm, "control") if arm in data.labels}
    reach = -float(ndtri(prepared.test.alpha)) * error
    found: dict[str, Any] = {"difference": effect, "lower": effect - reach, "upper": effect + reach}
    if hypothesis.is_ratio:
        ratios = np.exp(np.minimum(list(found.values()), 700)) if error else [None] * 3
        found = dict(zip(("ratio", "lower", "upper"), ratios, strict=True))
        found |= {
            "scale": hypothesis.description.scale,
            "difference": own.level[0] if own else None,
        }
    return Estimate(
        name=component.label,
        horizon=request.horizon if request.horizon < np.inf else None,
        by_arm={label: own.arm(arm).level[0] for arm, label in labels.items()} if own else {},
        reference=contrast.reference if hypothesis.reference else None,
        standard_error=error,
        favourable=error > 0 and hypothesis.sign * effect + hypothesis.margin > reach,
        **found,
    )


def estimates(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut, fits: Sequence[Fit]
) -> tuple[Estimate, ...]:
    """Each open arm's quantities at the stage's horizon; product-limit where there is one."""
    going = [c for c in prepared.components if c.arm not in timeline.dropped]
    if not prepared.is_score:
        return tuple(_estimate(prepared, c, timeline, data, fits) for c in going)
    return scores(prepared, timeline, data, prepared.method.windows(timeline)[0], going)


def scores(
    prepared: PreparedDesign,
    timeline: Timeline,
    data: DataCut,
    window: Window,
    components: Sequence[Component],
) -> tuple[Estimate, ...]:
    """Cox's hazard ratios in a window."""
    source = data.source(prepared)
    fits = (prepared.fits(source, window, c.hypothesis) for c in components)
    return tuple(
        _estimate(prepared, c, timeline, data, own) for c, own in zip(components, fits, strict=True)
    )


def pooled(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut
) -> tuple[tuple[Estimate, ...], dict[str, float]]:
    """Every arm's estimates from all that the analysis sees, and the plugins' further figures."""
    window, timeline = prepared.method.pooled(timeline), replace(timeline, dropped=())
    if prepared.is_score:
        return scores(prepared, timeline, data, window, prepared.components), {}
    fits = [replace(fit, kind="greenwood") for fit in data.source(prepared).fits(window)]
    return estimates(prepared, timeline, data, fits), details(prepared, timeline, fits)


def details(prepared: PreparedDesign, timeline: Timeline, fits: Sequence[Fit]) -> dict[str, float]:
    """The plugins' further figures, which strata or several arms would leave undefined."""
    if prepared.design.strata or prepared.is_score or len(prepared.arms) > 1:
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
