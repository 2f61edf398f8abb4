"""What a result holds beside its stages, from a trial that has been analysed."""

from itertools import chain
from typing import Any

from msadapt.analysis import estimates
from msadapt.analysis.claims import by_claim, made_on_earlier_looks
from msadapt.analysis.inference import infer
from msadapt.analysis.notices import notices_of
from msadapt.analysis.records.record import InterimRecord
from msadapt.analysis.trial import Trial
from msadapt.arrays import Ints
from msadapt.diagnostics.versions import versions
from msadapt.estimation.endpoint import entering
from msadapt.notices import distinct


def findings(trial: Trial, record: InterimRecord | None = None) -> dict[str, Any]:
    """Return the fields that interim and final results share."""
    prepared, step, data, model = (
        trial.prepared,
        trial.step,
        trial.data,
        trial.prepared.design.model,
    )
    pooled, details = estimates.pooled(prepared, step.timeline, data)
    unused, is_death = _unused_events(trial), entering(model, model.absorbing)
    left_out = data.left_out | {reason: int(counts.sum()) for reason, counts in unused.items()}
    deaths = {reason: int(counts @ is_death) for reason, counts in unused.items()}
    late = sum(sum(change.late_events.values()) for change in trial.recomputed)
    if lost := prepared.method.lost_by_late_reporting(late):
        left_out["events_reported_late"] = lost
    claims, inference = (
        by_claim(trial.runner.tester, step, trial.stages, pooled),
        infer(trial.runner, step, trial.stages),
    )
    if claims and step.ends[0]:
        adjusted = {
            label: own.adjusted_p_value for label, own in claims.items() if own.adjusted_p_value
        }
        inference = inference.replace(
            claim_p_values=adjusted, p_value=min(adjusted.values(), default=None)
        )
    notices = chain(
        made_on_earlier_looks(claims), notices_of(trial, record, pooled, left_out, deaths)
    )
    return {
        "by_claim": claims,
        "design": prepared.design,
        "patients": data.patients,
        "stages": tuple(trial.stages),
        "inference": inference,
        "pooled": pooled,
        "details": details,
        "left_out": left_out,
        "deaths_left_out": deaths,
        "data_changes": tuple(trial.data_changes),
        "recomputed": tuple(trial.recomputed),
        "notices": distinct(notices),
        "versions": versions(prepared),
    }


def _unused_events(trial: Trial) -> dict[str, Ints]:
    """Return, by reason, the number of each transition that counts in no stage."""
    data = trial.data.whole
    counts = {"events_after_the_cut": data.after_the_cut}
    for reason, window in trial.prepared.method.unused_follow_up(trial.step.timeline):
        counts[reason] = counts.get(reason, 0) + data.events(window)
    return {reason: found for reason, found in counts.items() if found.any()}
