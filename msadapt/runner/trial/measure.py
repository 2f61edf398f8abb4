"""One analysed stage of a real trial, as the figures that results and records hold."""

from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.data.survival import has_pfs
from msadapt.design.boundaries.numerics import finite
from msadapt.design.timeline import Moment, Timeline, analysis_after
from msadapt.runner import diagnostics
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.records import data_changes
from msadapt.runner.stages import Step
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.trial import estimates
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.shortfalls import shortfalls
from msadapt.runner.trial.stage import Decision, Stage


def measured(step: Step, data: DataCut, cut: Moment | None, warn: bool) -> Stage:
    """`cut` is the one that was given, if any."""
    prepared, timeline, stage = step.runner.prepared, step.timeline, step.statistics
    stated, calendar = analysis_after(prepared.interims, timeline.plans), prepared.calendar
    on_its_day = cut is None and calendar.cut(stated.at).at == timeline.cut.at
    moved, surrogate = cut is not None and cut != stated.at, stage.surrogate
    counted = stated.events or prepared.parts.is_counted or prepared.method.pools
    warnings = chain(
        diagnostics.of_stage(prepared, timeline, data, stage),
        shortfalls(prepared, timeline, data),
        step.runner.stage_warnings(step),
    )
    open_tests = [i for i, arm in enumerate(prepared.arms) if arm not in timeline.dropped]
    best = max(open_tests, key=lambda i: stage.z[0, i]) if prepared.method.chooses_once else 0
    return Stage(
        **of_statistics(prepared, timeline, stage, data),
        **against_bounds(step, best),
        **({} if timeline.is_final else _of_pfs(step, data)),
        number=timeline.stage,
        at=cut or (stated.at if on_its_day and stated.at else timeline.cut.at),
        planned_at=stated.at if moved else None,
        planned_events=stated.events if moved else None,
        date=calendar.date(timeline.cut.at),
        events={data.labels[arm]: int(n[0]) for arm, n in step.inputs.events.items() if counted},
        decision=_decision(step),
        tests=step.tests.z[0, -1].tolist(),
        claims=dict(zip(prepared.claims, step.tests.claims[0].tolist(), strict=True)),
        log_control_surrogate=np.sum(surrogate.arm("control").level) if surrogate else None,
        warnings=tuple(warnings) if warn else (),
        data_hash=data_changes.data_hash(prepared, data),
        arm_signatures={} if timeline.is_final else data_changes.arm_signatures(data),
    )


def of_statistics(
    prepared: PreparedDesign, timeline: Timeline, stage: StageStatistics, data: DataCut
) -> dict[str, Any]:
    """The counts, estimates and z values."""
    labels = [component.label for component in prepared.components]
    statistics = {k: s for k, s in zip(labels, stage.statistics, strict=True) if s.terms}
    has_cohort2 = any(fit and fit.patients[0] for fit in stage.fits[-1])
    return {
        "horizon": None if prepared.is_score else timeline.cut.horizon,
        "arms": estimates.arm_counts(prepared, timeline, data, stage),
        "estimates": estimates.estimates(prepared, timeline, data, stage.own_fits),
        "components": {label: statistic.z[0] for label, statistic in statistics.items()},
        "cohorts": {
            label: {"z_increment": first.z[0], "z_cohort2": second.z[0] if has_cohort2 else None}
            for label, (first, second) in zip(labels, stage.cohorts, strict=False)
        },
        "tested": {label: (s.value[0], s.standard_error[0]) for label, s in statistics.items()},
        "weights": estimates.weights(prepared, timeline),
        "details": estimates.details(prepared, timeline, stage.own_fits),
    }


def against_bounds(step: Step, test: int) -> dict[str, Any]:
    """The z of one test, with its bounds."""
    tests, timeline = step.tests, step.timeline
    critical, floor = tests.critical[0, test], tests.floor[0, test]
    return {
        "z": tests.z[0, -1, test],
        "critical": None if critical == np.inf and timeline.stage == 1 else float(finite(critical)),
        "futility": floor if np.isfinite(floor) else None,
        "conditional_error": ndtr(-critical) if timeline.is_final else None,
    } | step.runner.presented(step, test)


def _of_pfs(step: Step, data: DataCut) -> dict[str, Any]:
    prepared, inputs = step.runner.prepared, step.inputs
    if prepared.is_score and not has_pfs(data.patients):
        return {}
    found: dict[str, Any] = {"surrogate": surrogate_of(step, prepared.arms[0])}
    if prepared.method.free_rule and "control" in data.labels:
        figures = {"z": "pfs_z", "hazard_ratio": "pfs_hr"}
        found["pfs"] = {
            data.labels[arm]: {key: inputs.pfs(name, arm)[0] for key, name in figures.items()}
            for arm in prepared.arms
        }
    return found


def surrogate_of(step: Step, arm: str) -> float:
    """At an interim."""
    known = step.inputs.log_surrogate
    return float((step.inputs.pfs("surrogate", arm) if known is None else np.exp(known))[0])


def _decision(step: Step) -> Decision:
    if not step.ends[0]:
        return "continue"
    if step.tests.claims.any():
        return "reject"
    return "retain" if step.timeline.is_final or step.inputs.overrun is not None else "futility"
