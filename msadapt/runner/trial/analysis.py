"""Interim and final analyses of a real trial."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.survival import has_pfs
from msadapt.design.consistency import follows_trend, follows_trend_under
from msadapt.design.design import Design, resolved
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, as_plan
from msadapt.design.timeline import Moment, Plan, calendar_time
from msadapt.errors import RecordError, keyed
from msadapt.estimation.endpoint import entering
from msadapt.model.time import just_after
from msadapt.runner import conclusions
from msadapt.runner.conditional_power import PFS_RATIOS
from msadapt.runner.os_alone import lacks_pfs
from msadapt.runner.records import provenance
from msadapt.runner.records.record import FORMAT, FORMAT_VERSION, InterimRecord
from msadapt.runner.trial import estimates
from msadapt.runner.trial.inference import infer
from msadapt.runner.trial.results import ConditionalPower, FinalResult, InterimResult
from msadapt.runner.trial.shortfalls import enrolment
from msadapt.runner.trial.state import Trial
from msadapt.runner.trial.warnings import warnings_of

Earlier = InterimResult | InterimRecord | str | os.PathLike[str]


def interim(
    design: Design,
    patients: Any,
    previous: Earlier | None = None,
    *,
    plan: Plan | Mapping[str, Any] | None = None,
    effect: str | None = None,
    cut: Moment | str | None = None,
    keep: Iterable[str] | str | None = None,
) -> InterimResult:
    """Analyse the next interim, on only the data that the design's method may see.

    Parameters
    ----------
    design : Design
        The trial as its protocol fixes it.
    patients : Patients, str, path or data frame
        From `read`, or anything that `Design.read` takes.
    previous : InterimResult, InterimRecord, str or path, optional
        With several interims: the result of the one before, its record or the record's file.
    plan : Plan or mapping, optional
        Overrides the rule. increments refuses it, and cumulative takes only a listed one.
    effect : str, optional
        What conditional power assumes: a scenario's name, "observed_pfs" or, for the log-rank
        test, "observed". Default: the rule's own, then the planning scenario if it has an effect,
        and otherwise "observed_pfs".
    cut : float, date or str, optional
        The calendar time or day on which the data were cut, if not the design's. It is valid only
        if that day did not depend on unblinded results.
    keep : str or iterable of str, optional
        With several experimental arms: a committee's own choice of those that go on, by label.

    Returns
    -------
    InterimResult
        The decision, the plan to go on under, and the record that the next analysis needs.

    Raises
    ------
    DataError
        If the data cannot be read, or do not suit the design.
    DesignError
        If `plan` or `effect` cannot be used.
    RecordError
        If `previous` is unreadable or from another design, or no interim is left.

    See Also
    --------
    final : Continues from the last interim.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> result = ms.interim(design, "colon_trial.csv")
    >>> result.decision, result.plan.final_at
    ('continue', 3100.0)
    >>> result.save("interim.json")
    """
    earlier = None if previous is None else _record(previous)
    trial = Trial(design, patients, earlier)
    if len(trial.stages) == trial.prepared.stages - 1:
        raise RecordError("every interim of this design is done; the final analysis comes next")
    trial.analyse(_unplanned(plan), _cut(cut), keep)
    record = InterimRecord(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        versions=provenance.versions(design),
        design=design.to_dict(),
        start=trial.prepared.calendar.start,
        fingerprints=provenance.fingerprints(trial.runner),
        stages=tuple(trial.stages),
        first_format=trial.prepared.first_format,
    )
    powers = tuple(_conditional_powers(trial, effect))
    own: dict[str, Any] = {"conditional_power": powers, "next_expected_at": trial.expected_next()}
    return InterimResult(**_findings(trial, earlier), record=record, **own)


def final(
    design: Design, patients: Any, interim: Earlier, *, cut: Moment | str | None = None
) -> FinalResult:
    """Analyse the last stage, under the plan that the latest interim chose.

    If the data before a cut have changed, the recorded stage stands and the result reports the
    difference.

    Parameters
    ----------
    design : Design
        The design that the interims were analysed under.
    patients : Patients, str, path or data frame
        From `read`, or anything that `Design.read` takes.
    interim : InterimResult, InterimRecord, str or path
        The latest interim's result, its record or the record's file.
    cut : float, date or str, optional
        The calendar time or day on which the data were cut, if not the design's. It is valid only
        if that day did not depend on unblinded results.

    Returns
    -------
    FinalResult
        The decision, with a p-value that allows for the design.

    Raises
    ------
    DataError
        If the data cannot be read, or do not suit the design.
    RecordError
        If the record is unreadable, the design has changed, or an interim is still to come.

    See Also
    --------
    analyze : Runs the interims too.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> ms.interim(design, "colon_trial.csv").save("interim.json")
    >>> result = ms.final(design, "colon_trial.csv", "interim.json")
    >>> result.decision, result.p_value < design.test.alpha
    ('reject', True)
    """
    record = _record(interim)
    trial = Trial(design, patients, record)
    if (missing := trial.prepared.stages - 1 - len(trial.stages)) > 0:
        raise RecordError(f"the design has {missing} more interim(s) before its final analysis")
    trial.analyse(cut=_cut(cut))
    return _final_result(trial, record)


def analyze(
    design: Design, patients: Any, *, plan: Plan | Mapping[str, Any] | None = None
) -> FinalResult:
    """Run every analysis of a finished trial, until one ends it.

    Futility stops are obeyed, binding or not.

    Parameters
    ----------
    design : Design
        The trial as its protocol fixes it.
    patients : Patients, str, path or data frame
        From `read`, or anything that `Design.read` takes.
    plan : Plan or mapping, optional
        Overrides the rule at the last interim. The increments method refuses it.

    Returns
    -------
    FinalResult
        Every stage that the trial reached. The last is an interim if it stopped early.

    Raises
    ------
    DataError
        If the data cannot be read, or do not suit the design.
    DesignError
        If `plan` cannot be used.

    See Also
    --------
    interim, final : One analysis at a time, for a running trial.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> result = ms.analyze(design, "colon_trial.csv")
    >>> [stage.decision for stage in result.stages]
    ['continue', 'reject']
    """
    trial, unplanned = Trial(design, patients), _unplanned(plan)
    while not trial.stages or trial.stages[-1].decision == "continue":
        trial.analyse(unplanned if len(trial.stages) == trial.prepared.stages - 2 else None)
    return _final_result(trial, None)


def _final_result(trial: Trial, record: InterimRecord | None) -> FinalResult:
    from msadapt.estimation.markov import markov_check

    findings, markov = _findings(trial, record), markov_check(trial.data.patients)
    doubts = markov.warnings if conclusions.rests_on_markov(trial.prepared.design) else ()
    findings["warnings"] = tuple(dict.fromkeys((*findings["warnings"], *doubts)))
    result = FinalResult(**findings)
    vars(result)["markov"] = markov  # it is cached there
    return result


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


def _cut(cut: Moment | str | None) -> Moment | None:
    with keyed("cut"):
        return None if cut is None else calendar_time(cut)


def _findings(trial: Trial, record: InterimRecord | None = None) -> dict[str, Any]:
    """The fields that interim and final results share."""
    prepared, step, data = trial.prepared, trial.step, trial.data
    timeline = step.timeline
    pooled, details = estimates.pooled(prepared, timeline, data)
    uncounted, model = _uncounted_events(trial), prepared.design.model
    left_out = data.left_out | {reason: int(n.sum()) for reason, n in uncounted.items()}
    deaths = {reason: int(n @ entering(model, model.absorbing)) for reason, n in uncounted.items()}
    late = sum(sum(change.late_events.values()) for change in trial.recomputed)
    if late and not prepared.method.pools:
        left_out["events_reported_late"] = late
    return {
        "design": prepared.design,
        "patients": data.patients,
        "stages": tuple(trial.stages),
        "inference": infer(step, trial.stages, data.source(prepared)),
        "pooled": pooled,
        "details": details,
        "left_out": left_out,
        "deaths_left_out": deaths,
        "data_changes": tuple(trial.data_changes),
        "recomputed": tuple(trial.recomputed),
        "warnings": tuple(dict.fromkeys(warnings_of(trial, record, pooled, left_out, deaths))),
        "versions": provenance.versions(prepared.design),
    }


def _uncounted_events(trial: Trial) -> dict[str, Ints]:
    """By reason, the number of each transition that lies past the cut or its stage's horizon."""
    prepared, latest = trial.prepared, trial.step.timeline
    counts = {"events_after_the_cut": (trial.data.whole or trial.data).after_the_cut}
    stages = map(latest.at_stage, range(1, latest.stage + 1))
    for timeline in prepared.method.tested(latest) if prepared.method.pools else stages:
        reason = "events_after_the_horizon" if timeline.is_final else "events_in_no_stage"
        seen = prepared.method.visible(latest if prepared.method.pools else timeline)[-1]
        if prepared.method.pools and seen.at > just_after(timeline.cut.at):
            reason = "events_after_their_stage"
        elif prepared.method.pools:
            reason = "events_after_the_horizon" if latest.is_final else "events_ahead"
        for window in prepared.method.windows(timeline):
            beyond = replace(window, cut=seen, seen=(*window.seen, window.cut))
            found = (trial.data.whole or trial.data).events(beyond)
            counts[reason] = counts.get(reason, 0) + found
    return {reason: n for reason, n in counts.items() if n.any() and reason != "events_ahead"}


def _conditional_powers(trial: Trial, effect: str | None) -> Iterator[ConditionalPower]:
    design, step, chosen = trial.prepared.design, trial.step, trial.stages[-1].plan
    rule = resolved(design).rules[len(step.branch.plans)]
    if effect is None and isinstance(rule, ConditionalPowerRule):
        effect = rule.effect
    possible = effect is not None or (design.accrual and design.test.planning is not None)
    possible = possible or follows_trend_under(trial.prepared.parts)
    if chosen is None or not possible or (len(trial.prepared.arms) > 1 and effect is None):
        return
    surrogate, stated = np.log([trial.stages[-1].surrogate or 1e-300]), effect
    calculator = trial.power(for_rule=isinstance(rule, ConditionalPowerRule))
    effect = calculator.effect(effect)
    if effect == OBSERVED_PFS and trial.prepared.is_score and not has_pfs(trial.data.patients):
        if stated or isinstance(rule, ConditionalPowerRule):
            raise lacks_pfs(design, f"conditional power under {OBSERVED_PFS}")
        return
    assumes = f"the hazards of scenario '{effect}' from now on"
    if follows_trend(trial.prepared.parts, stated):
        assumes = "that the hazard ratio observed so far is the true one"
    # Show the figures that the rule went by: under increments it cannot use the control's own PFS.
    restricted = trial.prepared.method.calibrated and isinstance(rule, ConditionalPowerRule)
    control_surrogate = None if restricted else step.inputs.control_surrogate
    if effect == OBSERVED_PFS:
        ratio = calculator.pfs_ratio(step.branch.plans, surrogate, control_surrogate)[0]
        limit = " (the limit of what is assumed)" if ratio in PFS_RATIOS[[0, -1]] else ""
        source = f"the {conclusions.surrogate_name(design)}" if restricted else "the observed PFS"
        assumes = (
            f"a hazard ratio of {ratio:.3g}{limit} for leaving the initial state, from {source}, "
            f"with no effect after that and the control hazards of '{design.test.planning}'"
        )
    if trial.accrual and not follows_trend(trial.prepared.parts, stated):
        real, planned, _ = enrolment(trial.prepared, step.timeline, trial.data)
        pace = "as planned" if calculator is trial.runner.power else "at its real pace"
        assumes += f", and enrolment {pace} ({real} patients so far, of {planned:.0f} planned)"
    events = step.inputs.events_of(trial.prepared.arms[0])
    power = calculator.at(step.branch.plans, step.tests, surrogate, control_surrogate, events)
    rule = trial.prepared.rules[-1] if trial.prepared.method.chooses_once else rule
    for plan in dict.fromkeys([*rule.listed_plans().values(), chosen]):
        yield ConditionalPower(
            plan=plan, effect=effect, assumes=assumes, power=power(plan, effect)[0]
        )
