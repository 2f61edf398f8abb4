"""Refusing a stage whose data cannot support its test."""

import numpy as np

from msadapt.data.patients import CENSORED
from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.design.windows import stage_windows
from msadapt.errors import DataError
from msadapt.model.time import just_after, just_before
from msadapt.runner.cautions import FEW
from msadapt.runner.cohort import Cohort
from msadapt.runner.protocol import Protocol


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
        for arm, label in cohort.labels.items():
            _require_risk_set(timeline, cohort, window, arm, label)


def _require_risk_set(
    timeline: Timeline, cohort: Cohort, window: Window, arm: str, label: str
) -> None:
    patients, horizon = cohort.in_arm(arm), timeline.cut.horizon
    enrolled = patients.enrolled
    assert enrolled is not None
    if window.seen and enrolled.max() < just_before(window.seen[-1].at):
        raise DataError(
            f"nobody in arm '{label}' was enrolled after the interim at {window.seen[-1].at:g}, so "
            f"stage {timeline.stage} has nobody at risk early in follow-up"
        )
    # A last patient or two can be lost by chance, which draws a warning. Many cannot.
    due = (window.enrolled_after < enrolled) & (enrolled <= window.enrolled_until)
    due &= window.cut.study_time(enrolled) >= horizon
    lost = due[patients._patient] & (patients._transition == CENSORED)
    lost &= patients._exit < just_before(horizon)
    if lost.sum() >= FEW and not cohort.at_risk(arm, window, np.array([horizon]))[0]:
        raise DataError(
            f"stage {timeline.stage} cannot reach its horizon {horizon:g}: follow-up in arm "
            f"'{label}' is censored by time {patients._exit[lost].max():g}"
        )
