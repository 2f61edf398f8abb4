"""The warnings of a real trial's result, beyond those that each stage records."""

from collections.abc import Iterator

import numpy as np

from msadapt.runner import conclusions, diagnostics
from msadapt.runner.prepared import PreparedDesign, is_lopsided
from msadapt.runner.records import provenance
from msadapt.runner.records.record import InterimRecord
from msadapt.runner.trial.stage import Estimate
from msadapt.runner.trial.state import Trial


def warnings_of(
    trial: Trial,
    record: InterimRecord | None,
    pooled: tuple[Estimate, ...],
    left_out: dict[str, int],
    deaths: dict[str, int],
) -> Iterator[str]:
    """`record` is the one that this analysis continues from."""
    design = trial.prepared.design
    rejected = any(trial.stages[-1].claims.values())
    if rejected and not conclusions.shows_benefit(design) and not any(e.favourable for e in pooled):
        yield (
            "The null is rejected, but no pooled interval lies on the favourable side. "
            "This result is no evidence of benefit, and the treatment may be harmful."
        )
    elif rejected and trial.prepared.method.pools:
        claims, components = trial.stages[-1].claims, trial.prepared.components
        for component, estimate in zip(components, pooled, strict=True):
            hypothesis = component.hypothesis
            effect = np.log(estimate.ratio) if estimate.ratio else estimate.difference
            if (
                claims[component.claim]
                and effect is not None
                and hypothesis.sign * effect + hypothesis.margin <= 0
            ):
                yield (
                    f"The null is rejected, but the pooled estimate of {component.in_words} is not "
                    "favourable. Where curves cross, benefit at some time is not benefit overall: "
                    "look at the curves."
                )
    yield from trial.data_changes
    yield from trial.data.patients.warnings
    for change in trial.recomputed:
        if any(change.late_events.values()) and not trial.prepared.method.pools:
            by_arm = " and ".join(f"{n} in {arm}" for arm, n in change.late_events.items())
            yield (
                f"Events before interim {change.stage}'s cut were reported after it, and count in "
                f"no stage: {by_arm}. With them z{change.stage} would be {change.z:.3f}, not "
                f"{change.recorded_z:.3f}. The level holds only if delays in reporting do not "
                "depend on the arm; report both values."
            )
    if record is not None:
        yield from _since(record, trial.prepared)
    yield from diagnostics.of_design(trial.runner)
    for stage in trial.stages:
        yield from stage.warnings
    for stage in trial.stages[:-1]:
        if stage.decision != "continue":
            yield f"The trial went on past the non-binding futility bound of stage {stage.number}."
    # Some loss is the price of letting an interim see everything, and is only reported.
    interims = (arm for stage in trial.stages if stage.plan for arm in stage.arms.values())
    lost = left_out.get("events_in_no_stage", 0)
    if lost > sum(sum(arm.events.values()) for arm in interims) / 2:
        what = conclusions.changes_of_state(design.model, lost, deaths["events_in_no_stage"])
        yield (
            f"After an interim's horizon but before its date, {what} count in no stage. "
            "A later interim horizon, or interim_sees = 'horizon', would lose fewer."
        )


def _since(record: InterimRecord, prepared: PreparedDesign) -> Iterator[str]:
    """What has changed in the design or the software since a record was written."""
    design = prepared.design
    if design.data.pfs_gap and "pfs_gap" not in record.design.get("data", {}):
        yield (
            f'data.pfs_gap was unset at the interim, and is "{design.data.pfs_gap}" in this '
            "analysis. Report that, and why: it must not have been chosen for its result."
        )
    if prepared.first_format and any(is_lopsided(design, h) for h in prepared.hypotheses):
        yield (
            "This trial began with a record of format 1, and keeps that release's variance. With "
            "unequal arms or a margin it rejects too often when events are few, and has since been "
            "corrected. Report `analyze`, which uses the corrected one, as a sensitivity analysis."
        )
    if prepared.first_format and prepared.method.calibrated and design.test.family:
        yield (
            "This trial began with a record of format 1, and keeps that release's boundary. With "
            "test.family it leaves stage 2 the whole level, although the interim has spent some, "
            "and so rejects too often. Report `analyze`, which corrects that, beside it."
        )
    for name, now in provenance.versions(design).items():
        if name not in ("numpy", "scipy") and (then := record.versions.get(name, now)) != now:
            yield f"The interim was analysed with {name} {then}, and this analysis with {now}."
