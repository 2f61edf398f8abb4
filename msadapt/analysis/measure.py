"""One analysed look of a real trial, as the figures that results and records hold."""

from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.analysis import estimates
from msadapt.analysis.data.counts import count_notices
from msadapt.analysis.data.cut import DataCut
from msadapt.analysis.data.shortfalls import shortfalls
from msadapt.analysis.records import data_changes
from msadapt.analysis.records.stage import Decision, Stage, with_notices
from msadapt.data.survival import has_pfs
from msadapt.design.boundaries.numerics import finite
from msadapt.design.claims import Claim
from msadapt.design.schedule import Moment
from msadapt.design.timeline import Timeline
from msadapt.runner.loop import Runner, Step
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.reading import StageStatistics


def stage_of(
    runner: Runner, step: Step, data: DataCut, cut: Moment | None, with_checks: bool
) -> Stage:
    """Return the figures of a look that has been tested. `cut` is the one given, if any."""
    prepared, timeline = runner.prepared, step.timeline
    best = _most_promising(runner, step, timeline)
    stage = Stage(
        **_of_cut(prepared, step, data, cut),
        **_of_statistics(prepared, step.reading.stage, data),
        **_against_bounds(runner, step, best),
        **({} if timeline.is_final else _of_pfs(prepared, step, data, prepared.lead)),
        number=timeline.stage,
        look=None if timeline.look.number == timeline.stage else timeline.look.number,
        extra=timeline.look.is_extra,
        ends_early=timeline.look.ends_early,
        spends_rest=timeline.look.spends_rest,
        untested=not timeline.look.is_tested,
        decision=_decision(step),
        tests=step.standing.z[0, -1].tolist(),
        claims={
            claim.label: bool(made)
            for claim, made in zip(prepared.claims, step.standing.made[0], strict=True)
        },
        data_hash=data_changes.data_hash(prepared, data),
        arm_signatures={} if timeline.is_final else data_changes.arm_signatures(data),
    )
    if not with_checks:
        return stage
    notices = chain(
        count_notices(prepared, step.reading.stage, data),
        shortfalls(prepared, timeline, data),
        runner.tester.look_notices(step.progress),
    )
    return with_notices(stage, notices)


def of_option(runner: Runner, step: Step, data: DataCut, following: Timeline) -> dict[str, Any]:
    """Return the fields of an interim that depend on which arms go on to the `following` look."""
    prepared, best = runner.prepared, _most_promising(runner, step, following)
    return {
        **_against_bounds(runner, step, best),
        **_of_pfs(prepared, step, data, best),
        "selected": tuple(filter(following.population.has_arm, prepared.candidates)),
    }


def settled(prepared: PreparedDesign, provisional: Stage, step: Step, data: DataCut) -> Stage:
    """Return the interim's figures, with stage 1's own in place of the provisional ones."""
    first, z = step.reading.stage.settled, step.standing.z[0, 0].tolist()
    figures = _of_statistics(prepared, first, data) if first else {}
    return Stage(**{**dict(provisional), **figures, "z": z[0], "tests": z})


def _most_promising(runner: Runner, step: Step, timeline: Timeline) -> Claim:
    """Return the claim that a look is shown by: the lead's hypothesis, in its best open arm."""
    prepared, procedure = runner.prepared, runner.tester.procedure
    if prepared.graph:
        return next(iter(step.progress.history.looks[-1]))
    arms = [c for c in prepared.open_claims(timeline) if c.hypothesis is prepared.lead.hypothesis]
    return max(arms, key=lambda claim: step.standing.z[0, -1, procedure.own_test(claim)])


def _of_cut(
    prepared: PreparedDesign, step: Step, data: DataCut, cut: Moment | None
) -> dict[str, Any]:
    """Return the fields that say when a look was, and when it was meant to be."""
    at, proposed, calendar = step.timeline.cut.at, step.timeline.look.proposed, prepared.calendar
    is_on_its_day = proposed.at is not None and calendar.cut(proposed.at).at == at
    found = {"at": cut or (proposed.at if is_on_its_day else at), "date": calendar.date(at)}
    if cut is not None and cut != proposed.at:
        found |= {"planned_at": proposed.at, "planned_events": proposed.events}
    if proposed.events or prepared.goes_by_events:
        by_arm = step.reading.events.by_arm(prepared.event)
        found["events"] = {data.labels[arm]: int(count[0]) for arm, count in by_arm.items()}
    return found


def _of_statistics(
    prepared: PreparedDesign, stage: StageStatistics, data: DataCut
) -> dict[str, Any]:
    """Return the fields that hold a stage's counts, estimates and z values."""
    timeline = stage.timeline
    statistics = {component.label: own for component, own in stage.statistics.items()}
    found = {
        "horizon": timeline.look.proposed.horizon,
        "arms": estimates.arm_counts(prepared, stage, data),
        "estimates": estimates.estimates(prepared, timeline, data, stage.fits),
        "components": {label: own.z[0] for label, own in statistics.items()},
        "tested": {
            label: (own.value[0], own.standard_error[0]) for label, own in statistics.items()
        },
        "weights": estimates.weights(prepared, timeline),
        "details": estimates.details(prepared, timeline, stage.fits),
    }
    if stage.cohorts:
        has_cohort2 = any(fit.patients[0] for fit in stage.cohorts.fits[1].values())
        found["cohorts"] = {
            component.label: {
                "z_increment": increment.z[0],
                "z_cohort2": cohort2.z[0] if has_cohort2 else None,
            }
            for component, (increment, cohort2) in stage.cohorts.statistics.items()
        }
    return found


def _against_bounds(runner: Runner, step: Step, best: Claim) -> dict[str, Any]:
    """Return the fields that show the look's leading test against its bounds."""
    standing, timeline = step.standing, step.timeline
    test = runner.tester.procedure.leading_test(best)
    critical, futility = standing.critical[0, test], standing.futility[0, test]
    cannot_reject = critical == np.inf and timeline.stage == 1
    return {
        "z": standing.z[0, -1, test],
        "critical": None if cannot_reject else float(finite(critical)),
        "futility": futility if np.isfinite(futility) else None,
        "conditional_error": ndtr(-critical) if timeline.is_final else None,
        **runner.tester.shown(step.progress, step.reading, test),
    }


def _of_pfs(prepared: PreparedDesign, step: Step, data: DataCut, claim: Claim) -> dict[str, Any]:
    """Return the fields that hold an interim's figures of PFS, with one claim's surrogate."""
    claims = prepared.claims
    if prepared.graph:
        claims = (claim := prepared.pfs_read_by(prepared.next_choice(step.timeline.look.number)),)
    figures, own = step.reading.figures, step.reading.stage.log_surrogate(claim)
    if own is None and not has_pfs(data.patients):
        return {}
    found: dict[str, Any] = {"surrogate": np.exp(figures.log_surrogate(claim))[0]}
    if own and not prepared.candidates:
        found["log_control_surrogate"] = np.sum(own.arm("control").level)
    if prepared.method.shows("pfs_z") and not prepared.reference:
        found["pfs"] = {
            data.labels[each.arm]: {
                "z": figures.pfs_z(each)[0],
                "hazard_ratio": figures.pfs_hr(each)[0],
            }
            for each in claims
        }
    return found


def _decision(step: Step) -> Decision:
    if not step.ends[0]:
        return "continue"
    standing = step.standing
    # Under a graph, one claim's futility bound stops a trial that has others still to settle.
    if not (standing.settled.all() or step.timeline.look.is_last):
        return "futility"
    if standing.made.any():
        return "reject"
    return "futility" if standing.futile.any() and not step.timeline.look.is_last else "retain"
