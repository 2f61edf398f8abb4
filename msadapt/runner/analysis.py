"""Interim and final analyses of a real trial."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from msadapt.data.sojourns import Cut
from msadapt.design.design import Design
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, as_plan
from msadapt.design.timeline import Plan
from msadapt.design.windows import stage_windows
from msadapt.errors import RecordError, keyed
from msadapt.runner import cautions, meaning, provenance, summaries
from msadapt.runner.inference import infer
from msadapt.runner.outlook import PFS_RATIOS
from msadapt.runner.record import FORMAT, FORMAT_VERSION, Estimate, InterimRecord
from msadapt.runner.results import ConditionalPower, FinalResult, InterimResult
from msadapt.runner.trial import Trial

Earlier = InterimResult | InterimRecord | str | os.PathLike[str]


def interim(
    design: Design,
    patients: Any,
    previous: Earlier | None = None,
    *,
    plan: Plan | Mapping[str, Any] | None = None,
    effect: str | None = None,
) -> InterimResult:
    """Analyse the next interim, on only the data that the design's method may see.

    Parameters
    ----------
    patients
        From `read`, or anything that `design.read` takes.
    previous
        With several interims: the result or record of the one before.
    plan
        Overrides the rule. The increments method refuses it.
    effect
        For conditional power: a scenario's name, or "observed_pfs".
    """
    trial = Trial(design, patients, None if previous is None else _record(previous))
    if len(trial.stages) == trial.protocol.stages - 1:
        raise RecordError("every interim of this design is done; the final analysis comes next")
    trial.analyse(_unplanned(plan))
    record = InterimRecord(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        versions=provenance.versions(design),
        design=design.to_dict(),
        start=trial.protocol.calendar.start,
        fingerprints=provenance.fingerprints(trial.conductor),
        stages=tuple(trial.stages),
    )
    powers = tuple(_conditional_powers(trial, effect))
    return InterimResult(**_findings(trial), record=record, conditional_power=powers)


def final(design: Design, patients: Any, interim: Earlier) -> FinalResult:
    """Analyse the last stage, under the plan in the latest interim's result or record.

    A changed design is refused. If the data before a cut have changed, the recorded stage stands
    and the result reports the difference.
    """
    record = _record(interim)
    trial = Trial(design, patients, record)
    if (missing := trial.protocol.stages - 1 - len(trial.stages)) > 0:
        raise RecordError(f"the design has {missing} more interim(s) before its final analysis")
    trial.analyse()
    findings = _findings(trial)
    findings["warnings"] += tuple(
        f"The interim was analysed with {name} {then}, and this analysis with {now}."
        for name, now in findings["versions"].items()
        if name not in ("numpy", "scipy") and (then := record.versions.get(name, now)) != now
    )
    return FinalResult(**findings)


def analyze(
    design: Design, patients: Any, *, plan: Plan | Mapping[str, Any] | None = None
) -> FinalResult:
    """Run every analysis of a finished trial, until one ends it.

    `plan` overrides the rule at the last interim. Futility stops are obeyed, binding or not.
    """
    trial, unplanned = Trial(design, patients), _unplanned(plan)
    while not trial.stages or trial.stages[-1].decision == "continue":
        trial.analyse(unplanned if len(trial.stages) == trial.protocol.stages - 2 else None)
    return FinalResult(**_findings(trial))


def _record(earlier: Earlier) -> InterimRecord:
    if isinstance(earlier, InterimResult):
        return earlier.record
    if isinstance(earlier, InterimRecord):
        return earlier
    if not isinstance(earlier, str | os.PathLike):
        raise RecordError(
            "an earlier interim should be its result, its record or the record's path"
        )
    return InterimRecord.load(earlier)


def _unplanned(plan: Plan | Mapping[str, Any] | None) -> Plan | None:
    with keyed("plan"):
        return None if plan is None else as_plan(plan)


def _findings(trial: Trial) -> dict[str, Any]:
    """The fields that interim and final results share."""
    protocol, step, cohort = trial.protocol, trial.step, trial.cohort
    branch, timeline, calibrated = step.branch, step.timeline, None
    if step.reading.carry_over and branch.anchor and branch.share is not None:
        z = step.progress.z[:, :, 0]
        arguments = branch.anchor, branch.choice, branch.share, step.reading.carry_over, z
        calibrated = float(trial.conductor.calibrator.p_value(*arguments)[0])
    fits = summaries.pooled_fits(protocol, timeline, cohort)
    pooled = summaries.estimates(protocol, timeline, cohort, fits)
    left_out = cohort.left_out | _uncounted_events(trial)
    return {
        "design": protocol.design,
        "patients": cohort.patients,
        "stages": tuple(trial.stages),
        "inference": infer(protocol, trial.stages, bool(step.ends[0]), calibrated),
        "pooled": pooled,
        "details": summaries.details(protocol, timeline, fits),
        "left_out": left_out,
        "data_changes": tuple(trial.data_changes),
        "warnings": tuple(_warnings(trial, pooled, left_out)),
        "versions": provenance.versions(protocol.design),
        "_timeline": timeline,
    }


def _uncounted_events(trial: Trial) -> dict[str, int]:
    """Events that an analysis saw, but that lie past their stage's horizon."""
    protocol, plans = trial.protocol, trial.step.branch.plans
    counts = {"events_in_no_stage": 0, "events_after_the_horizon": 0}
    sees_all = protocol.test.method == "delayed_entry" and protocol.test.interim_sees == "all"
    for stage in range(len(plans) + 1):
        timeline = protocol.timeline(plans[:stage])
        if sees_all or timeline.is_final:
            reason = "events_after_the_horizon" if timeline.is_final else "events_in_no_stage"
            for window in stage_windows(protocol.test, timeline):
                beyond = replace(window, cut=Cut(window.cut.at), seen=(*window.seen, window.cut))
                counts[reason] += trial.cohort.events(beyond)
    return {reason: count for reason, count in counts.items() if count}


def _warnings(
    trial: Trial, pooled: tuple[Estimate, ...], left_out: dict[str, int]
) -> Iterator[str]:
    design = trial.protocol.design
    rejected = any(trial.stages[-1].claims.values())
    if rejected and not meaning.shows_benefit(design) and not any(e.favourable for e in pooled):
        yield (
            "The null is rejected, but no pooled interval lies on the favourable side. "
            "This result is no evidence of benefit, and the treatment may be harmful."
        )
    yield from trial.data_changes
    yield from cautions.of_design(trial.protocol)
    for stage in trial.stages:
        yield from stage.warnings
    for stage in trial.stages[:-1]:
        if stage.decision != "continue":
            yield f"The trial went on past the non-binding futility bound of stage {stage.number}."
    if lost := left_out.get("events_in_no_stage"):
        yield (
            f"{lost} events after an interim's horizon but before its date count in no stage. "
            "A later interim horizon, or interim_sees = 'horizon', would lose fewer."
        )


def _conditional_powers(trial: Trial, effect: str | None) -> Iterator[ConditionalPower]:
    design, step, chosen = trial.protocol.design, trial.step, trial.stages[-1].plan
    rule = design._rules[len(step.branch.plans)]
    if effect is None and isinstance(rule, ConditionalPowerRule):
        effect = rule.effect
    possible = effect is not None or (design.accrual and design.test.planning is not None)
    surrogate = step.reading.log_surrogate
    if chosen is None or surrogate is None or not possible:
        return
    outlook = trial.conductor.outlook
    effect = outlook.effect(effect)
    assumes = f"the hazards of scenario '{effect}' from now on"
    # Show the figures that the rule went by: under increments it cannot use the control's own PFS.
    restricted = design.test.method == "increments" and isinstance(rule, ConditionalPowerRule)
    baseline = None if restricted else step.reading.baseline
    if effect == OBSERVED_PFS:
        ratio = outlook.pfs_ratio(step.branch.plans, surrogate, baseline)[0]
        limit = " (the limit of what is assumed)" if ratio in PFS_RATIOS[[0, -1]] else ""
        source = "the surrogate" if restricted else "the observed PFS"
        assumes = (
            f"a hazard ratio of {ratio:.3g}{limit} for leaving the initial state, from {source}, "
            f"with no effect after that and the control hazards of '{design.test.planning}'"
        )
    power = outlook.at(step.branch.plans, step.progress, surrogate, baseline)
    for plan in dict.fromkeys([*rule.listed_plans().values(), chosen]):
        yield ConditionalPower(
            plan=plan, effect=effect, assumes=assumes, power=power(plan, effect)[0]
        )
