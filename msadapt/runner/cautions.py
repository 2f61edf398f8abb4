"""What a stage's data cannot support, and what the reader of a result should be told."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.design.windows import has_cohort2, stage_windows
from msadapt.errors import DataError
from msadapt.model.time import just_after
from msadapt.runner.cohort import Cohort
from msadapt.runner.measurement import Measurement
from msadapt.runner.protocol import Protocol

FEW = 10
AtRisk = Callable[[str, Window, Floats, int | None], Floats]


def of_design(protocol: Protocol) -> Iterator[str]:
    """Warnings that need no data."""
    test = protocol.test
    for key in test.ignored:
        yield f"test.{key} has no effect in this design."
    if test.method == "increments" and test.boundary == "constant" and not test.futility_z:
        yield (
            "A constant boundary with no futility bound ignores stage 1, so early harm that later "
            "fades can lead to a rejection. Set test.futility_z, or use another boundary."
        )


def of_risk_sets(
    protocol: Protocol, timeline: Timeline, labels: dict[str, str], at_risk: AtRisk, verb: str
) -> Iterator[str]:
    """Warnings on thin risk sets, counted or expected. `verb` says which."""
    horizon, stage = timeline.cut.horizon, f"Stage {timeline.stage}"
    windows = stage_windows(protocol.test, timeline)
    if len(windows) > 1 and not has_cohort2(timeline):
        windows = windows[:1]
    for number, window in enumerate(windows, 1):
        place = f"{stage}, cohort {number}," if len(windows) > 1 else stage
        for arm, label in labels.items():
            at_horizon = at_risk(arm, window, np.array([horizon]), None)[0]
            if at_horizon < FEW:
                yield (
                    f"{place} {verb} only {at_horizon:.0f} at risk in {label} at the horizon "
                    f"{horizon:g}; below {FEW} the level may not hold."
                )
            early = horizon * np.linspace(0.01, 0.25, 25)
            initial, alive = (at_risk(arm, window, early, state) for state in (0, None))
            # An initial state that nearly everyone has left by then needs no risk set.
            fewest = np.where(initial >= alive / 4, initial, np.inf)
            if window.seen and fewest.min() < FEW:
                yield (
                    f"{place} {verb} only {fewest.min():.0f} at risk in the initial state in "
                    f"{label} at time {early[fewest.argmin()]:.3g}; below {FEW} the level may not "
                    "hold. Recruitment should go on for longer after the interim."
                )


def require_follow_up(protocol: Protocol, timeline: Timeline, cohort: Cohort) -> None:
    """Refuse data that cannot reach the stage's horizon. It is never pulled back to fit them."""
    at, horizon = timeline.cut
    for group, patients in zip(protocol.groups, cohort.groups, strict=True):
        if not len(patients):
            where = "" if group.stratum is None else f" and stratum '{group.stratum}'"
            raise DataError(
                f"stage {timeline.stage} has no patient in arm '{cohort.labels[group.arm]}'"
                f"{where}; check that `enrolled` and the design use the same origin and unit"
            )
    end, enrolled = min(at, cohort.last_seen), cohort.patients.enrolled
    assert enrolled is not None
    if timeline.stage > 1 and end <= just_after(timeline.cuts[-2].at):
        raise DataError(f"the data end at calendar time {end:g}: nothing follows the last interim")
    for window in stage_windows(protocol.test, timeline):
        members = enrolled[(window.enrolled_after < enrolled) & (enrolled <= window.enrolled_until)]
        if len(members) and members.min() + horizon > just_after(end):
            raise DataError(
                f"stage {timeline.stage} cannot reach its horizon {horizon:g}: its first patient "
                f"was enrolled at {members.min():g}, and follow-up ends at calendar time {end:g}"
            )


def of_stage(
    protocol: Protocol, timeline: Timeline, cohort: Cohort, measurement: Measurement
) -> Iterator[str]:
    """Warnings on one stage of a real trial."""
    stage = f"Stage {timeline.stage}"
    for component, statistic in zip(protocol.components, measurement.statistics, strict=True):
        if not statistic.evaluable[0]:
            part = ", or one of its two parts," if measurement.cohorts else ""
            yield f"{stage}{part} has no variance for {component.label}, so its z is set to 0."
    nobody = not any(fit.patients[0] for fit in measurement.fits[-1])
    if measurement.cohorts and has_cohort2(timeline) and nobody:
        yield "Cohort 2 is empty, although the plan recruits one: z2 is the increment alone."
    if cohort.last_seen < 0.95 * timeline.cut.at:
        yield (
            f"{stage}'s data end at calendar time {cohort.last_seen:g}, well before the analysis "
            f"at {timeline.cut.at:g}."
        )
    if elsewhere := _start_elsewhere(cohort):
        yield (
            f"{elsewhere} patients in {stage.lower()} start outside the initial state. They inform "
            "the hazards, but the quantity tested is that of a patient in one given state."
        )

    def at_risk(arm: str, window: Window, times: Floats, state: int | None) -> Floats:
        return cohort.at_risk(arm, window, times, state).astype(float)

    yield from of_risk_sets(protocol, timeline, cohort.labels, at_risk, "has")


def _start_elsewhere(cohort: Cohort) -> int:
    patients = cohort.patients
    return int(((patients._entry == 0) & (patients._state != 0)).sum())
