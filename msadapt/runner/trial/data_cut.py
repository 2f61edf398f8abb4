"""A real trial's patients, matched to a design and cut to what one analysis may see."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from msadapt.data.conform import conform
from msadapt.data.groups import excluded, first_day, members, subset
from msadapt.data.patients import CENSORED, Patients, arm_and_stratum
from msadapt.data.sojourns import Sojourns, Window, censor
from msadapt.design.design import Design, resolved
from msadapt.design.timeline import Calendar, Timeline
from msadapt.errors import DataError, DesignError, Problem, suggest
from msadapt.estimation.counting import count
from msadapt.model.time import just_before
from msadapt.runner.prepared import PreparedDesign


def prepare(
    design: Design, source: Any, start: datetime.date | None = None, first_format: bool = False
) -> tuple[PreparedDesign, Patients]:
    """The patients on the design's model and clock, and the design on the patients' calendar.

    `start` is an earlier analysis's first day. The calendar keeps it, whoever is first today.
    """
    resolved(design)
    patients = source if isinstance(source, Patients) else design.read(source)
    patients = conform(
        patients,
        model=design.model,
        time_unit=design.time_unit,
        options=design.data,
        first_format=first_format,
    )
    if patients.enrolled is None:
        raise DataError("the data have no column `enrolled`; name one with data.enrolled")
    if start is not None and start != patients.start and design.data.start is None:
        later = Calendar(design.time_unit, start).time(patients.start or start)
        patients = replace(patients, enrolled=patients.enrolled + later, start=start)
    return on_calendar_of(design, patients, first_format), patients


def on_calendar_of(
    design: Design, patients: Patients, first_format: bool = False
) -> PreparedDesign:
    """The design, with its dates counted as the patients' are."""
    start = design.data.start or patients.start
    return PreparedDesign(
        design, Calendar(design.time_unit, start, first_day(patients)), first_format
    )


def arm_labels(prepared: PreparedDesign, patients: Patients) -> dict[str, str]:
    """Each arm's label in the data."""
    present = patients.arms
    roles = list(dict.fromkeys(group.arm for group in prepared.groups))
    if roles == ["experimental"] and prepared.design.arms.experimental is None and len(present) < 2:
        return {"experimental": present[0] if present else "experimental"}
    if not present:
        raise DataError("the data have no column `arm`; name one with data.arm")
    labels = {}
    for role in roles:
        stated = getattr(prepared.design.arms, role)
        labels[role] = role if stated is None else stated
        if labels[role] not in present:
            fault = "is required" if stated is None else f"no patient is in arm '{stated}'"
            raise DesignError(f"{fault}; {suggest(labels[role], present)}", f"arms.{role}")
    return labels


@dataclass(frozen=True, eq=False)
class DataCut:
    """All that one analysis may see. Nothing else reaches a statistic, a rule or a report.

    Attributes
    ----------
    groups, sojourns
        `patients`, split as the design's groups; and those as a batch of one trial.
    by_arm
        The sojourns of the "experimental" and of the "control" patients.
    left_out
        How many patients are in no group, by reason.
    """

    patients: Patients
    groups: list[Patients]
    sojourns: Sojourns
    by_arm: dict[str, Sojourns]
    labels: dict[str, str]
    left_out: dict[str, int]

    @classmethod
    def at(cls, prepared: PreparedDesign, timeline: Timeline, everyone: Patients) -> DataCut:
        """Cut the data for the stage that ends at `timeline.cut`."""
        labels = arm_labels(prepared, everyone)
        assert everyone.enrolled is not None
        in_time = everyone.enrolled <= prepared.method.enrolment_end(timeline)
        in_arms = members(everyone, labels.values())
        patients = censor(subset(everyone, in_time & in_arms), prepared.method.visible(timeline))
        left_out = {"patients_in_other_arms": int((in_time & ~in_arms).sum())}
        late = everyone.enrolled > just_before(timeline.cut.at)
        if not timeline.is_final:
            left_out["patients_enrolled_after_the_cut"] = int(late.sum())
        else:
            left_out["patients_enrolled_after_accrual_end"] = int((~in_time).sum())
            left_out["events_after_the_cut"] = _events(
                subset(everyone, in_time & in_arms)
            ) - _events(patients)
            left_out["patients_not_yet_observed"] = int((in_time & in_arms).sum()) - len(patients)
            left_out |= excluded(everyone)
        check_strata(prepared, patients)
        groups = [
            subset(patients, members(patients, [labels[group.arm]], group.stratum))
            for group in prepared.groups
        ]
        by_arm = {
            arm: Sojourns.of([subset(patients, members(patients, [label]))])
            for arm, label in labels.items()
        }
        left_out = {reason: n for reason, n in left_out.items() if n}
        return cls(patients, groups, Sojourns.of(groups), by_arm, labels, left_out)

    def events(self, window: Window) -> int:
        """The number of transitions in a window."""
        return int(count(self.sojourns, window, 0, len(self.groups)).dN.sum())

    @property
    def last_seen(self) -> float:
        """The calendar time to which the data reach; infinite if everybody's history is over."""
        rows = self.sojourns
        return float((rows.enrolled + rows.exit).max()) if CENSORED in rows.transition else inf


def _events(patients: Patients) -> int:
    return sum(patients.transition_counts.values())


def check_strata(prepared: PreparedDesign, patients: Patients) -> None:
    strata = prepared.design.strata
    if strata is None:
        return
    if (found := arm_and_stratum(patients).get("stratum")) is None:
        raise DataError(
            "the design has strata and the data none; name the column with data.stratum"
        )
    names, codes = found
    unknown = np.flatnonzero(
        ~np.isin(codes, [i for i, n in enumerate(names) if n in strata.weights])
    )
    column = prepared.design.data.stratum or "stratum"
    if len(unknown):
        problems = [
            Problem(f"'{names[codes[i]]}' is not listed", patients.ids[i], column=column)
            for i in unknown
        ]
        raise DataError("some patients are in none of strata.weights:", problems)
