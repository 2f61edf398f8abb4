"""What a result holds beside its stages, from a trial that has been analysed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.survival import has_pfs
from msadapt.design.consistency import follows_trend, follows_trend_under
from msadapt.design.design import resolved
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule
from msadapt.estimation.endpoint import entering
from msadapt.model.time import just_after
from msadapt.runner import conclusions
from msadapt.runner.conditional_power import PFS_RATIOS
from msadapt.runner.os_alone import lacks_pfs
from msadapt.runner.records import provenance
from msadapt.runner.records.record import InterimRecord
from msadapt.runner.trial import estimates
from msadapt.runner.trial.inference import infer
from msadapt.runner.trial.results import ConditionalPower
from msadapt.runner.trial.shortfalls import enrolment
from msadapt.runner.trial.state import Trial
from msadapt.runner.trial.warnings import warnings_of


def findings(trial: Trial, record: InterimRecord | None = None) -> dict[str, Any]:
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


def conditional_powers(trial: Trial, effect: str | None) -> Iterator[ConditionalPower]:
    """Under each plan that could follow an interim, where the design allows them."""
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
