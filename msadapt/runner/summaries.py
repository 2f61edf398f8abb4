"""One real trial's counts and estimates, as they are shown beside its decision."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from msadapt.design.timeline import Timeline
from msadapt.design.windows import pooled, stage_windows
from msadapt.estimation.fit import Fit
from msadapt.model.time import just_after
from msadapt.runner.cohort import Cohort
from msadapt.runner.contrast import Contrast
from msadapt.runner.measurement import Measurement
from msadapt.runner.protocol import Component, Protocol
from msadapt.runner.record import ArmCounts, Estimate, Weights


def arm_counts(
    protocol: Protocol, timeline: Timeline, cohort: Cohort, measurement: Measurement
) -> dict[str, ArmCounts]:
    """The patients and events that a stage's z rests on, by arm label."""
    counts = {}
    windows, horizon = stage_windows(protocol.test, timeline), np.array([timeline.cut.horizon])
    for arm, label in cohort.labels.items():
        patients, events = 0, np.zeros(len(protocol.design.model.transitions), int)
        for number, fits in enumerate(measurement.fits):
            # Cohort 1's early events were stage 1's.
            after = timeline.cuts[0].horizon if measurement.cohorts and number == 0 else 0.0
            for group, fit in zip(protocol.groups, fits, strict=True):
                if group.arm == arm:
                    patients += int(fit.patients[0])
                    events += fit.dN[0, fit.times[0] > just_after(after)].sum(axis=0).astype(int)
        counts[label] = ArmCounts(
            patients=patients,
            events=dict(zip(protocol.design.model.transition_names, events.tolist(), strict=True)),
            at_risk=int(sum(cohort.at_risk(arm, window, horizon)[0] for window in windows)),
        )
    return counts


def _estimate(
    protocol: Protocol,
    component: Component,
    timeline: Timeline,
    cohort: Cohort,
    fits: Sequence[Fit],
) -> Estimate:
    hypothesis, request = component.hypothesis, protocol.request(component, timeline)
    contrast = Contrast.estimated(hypothesis, request, protocol.groups, fits)
    difference = hypothesis.sign * float(contrast.value[0])
    error = float(np.sqrt(contrast.variance()[0]))
    reach = -float(ndtri(protocol.test.alpha)) * error
    return Estimate(
        name=component.label,
        horizon=request.horizon,
        by_arm={label: contrast.in_arm(arm)[0] for arm, label in cohort.labels.items()},
        reference=contrast.reference if hypothesis.reference else None,
        difference=difference,
        standard_error=error,
        lower=difference - reach,
        upper=difference + reach,
        favourable=error > 0 and float(contrast.value[0]) + hypothesis.options.margin > reach,
    )


def estimates(
    protocol: Protocol, timeline: Timeline, cohort: Cohort, fits: Sequence[Fit]
) -> tuple[Estimate, ...]:
    """Each component's quantity at the stage's horizon; product-limit where there is one."""
    return tuple(_estimate(protocol, c, timeline, cohort, fits) for c in protocol.components)


def pooled_fits(protocol: Protocol, timeline: Timeline, cohort: Cohort) -> list[Fit]:
    """All that the analysis sees up to its horizon, with Greenwood's covariance."""
    fits = cohort.evidence.fits(pooled(protocol.test, timeline))
    return [replace(fit, kind="greenwood") for fit in fits]


def details(protocol: Protocol, timeline: Timeline, fits: Sequence[Fit]) -> dict[str, float]:
    """The plugins' further figures, which strata would leave undefined."""
    if protocol.design.strata:
        return {}
    arms = zip(protocol.groups, fits, strict=True)
    by_arm = {group.arm: replace(fit, kind="martingale") for group, fit in arms}
    found: dict[str, float] = {}
    for hypothesis in protocol.hypotheses:
        found |= hypothesis.details(by_arm, timeline.cut.horizon)
    return found


def weights(protocol: Protocol, timeline: Timeline) -> Weights:
    """A stage's milestone weights, for the components that have them."""
    found = {c.label: protocol.request(c, timeline).milestones for c in protocol.components}
    return {label: milestones for label, milestones in found.items() if milestones}
