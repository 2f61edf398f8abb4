"""A real trial's patients, matched to a design and cut to what one analysis may see."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.data.conform import conform
from msadapt.data.patients import CENSORED, Patients
from msadapt.data.sojourns import Cut, Sojourns, Window, censor
from msadapt.design.consistency import require_design
from msadapt.design.design import Design
from msadapt.design.timeline import Calendar, Timeline
from msadapt.design.windows import enrolment_end, visible
from msadapt.errors import DataError, DesignError, Problem, suggest
from msadapt.model.time import TOLERANCE
from msadapt.runner.evidence import Observed
from msadapt.runner.protocol import Protocol


def prepare(
    design: Design, source: Any, start: datetime.date | None = None
) -> tuple[Protocol, Patients]:
    """The patients on the design's model and clock, and the design on the patients' calendar.

    `start` is an earlier analysis's first day. The calendar keeps it, whoever is first today.
    """
    require_design(design)
    patients = source if isinstance(source, Patients) else design.read(source)
    patients = conform(
        patients, model=design.model, time_unit=design.time_unit, options=design.data
    )
    if patients.enrolled is None:
        raise DataError("the data have no column `enrolled`; name one with data.enrolled")
    if start is not None and start != patients.start and design.data.start is None:
        later = Calendar(design.time_unit, start).time(patients.start or start)
        patients = replace(patients, enrolled=patients.enrolled + later, start=start)
    return on_calendar_of(design, patients), patients


def on_calendar_of(design: Design, patients: Patients) -> Protocol:
    """The design, with its dates counted as the patients' are."""
    start = design.data.start or patients.start
    return Protocol(design, Calendar(design.time_unit, start, patients._first_day))


def arm_labels(protocol: Protocol, patients: Patients) -> dict[str, str]:
    """Each arm's label in the data."""
    present = patients.arms
    roles = list(dict.fromkeys(group.arm for group in protocol.groups))
    if roles == ["experimental"] and protocol.design.arms.experimental is None and len(present) < 2:
        return {"experimental": present[0] if present else "experimental"}
    if not present:
        raise DataError("the data have no column `arm`; name one with data.arm")
    labels = {}
    for role in roles:
        stated = getattr(protocol.design.arms, role)
        labels[role] = role if stated is None else stated
        if labels[role] not in present:
            fault = "is required" if stated is None else f"no patient is in arm '{stated}'"
            raise DesignError(f"{fault}; {suggest(labels[role], present)}", f"arms.{role}")
    return labels


@dataclass(frozen=True, eq=False)
class Cohort:
    """All that one analysis may see. Nothing else reaches a statistic, a rule or a report.

    Attributes
    ----------
    groups
        `patients`, split as the protocol's groups.
    left_out
        How many patients are in no group, by reason.
    """

    patients: Patients
    groups: list[Patients]
    labels: dict[str, str]
    left_out: dict[str, int]

    @classmethod
    def at(cls, protocol: Protocol, timeline: Timeline, everyone: Patients) -> Cohort:
        """Cut the data for the stage that ends at `timeline.cut`."""
        labels, test = arm_labels(protocol, everyone), protocol.test
        assert everyone.enrolled is not None
        in_time = everyone.enrolled <= enrolment_end(test, timeline)
        in_arms = np.ones(len(everyone), bool)
        if everyone._arms is not None:
            in_arms = np.any([everyone._arms.matching(label) for label in labels.values()], axis=0)
        patients = censor(everyone._select(in_time & in_arms), visible(test, timeline))
        left_out = {"patients_in_other_arms": int((in_time & ~in_arms).sum())}
        if timeline.is_final:
            left_out["patients_enrolled_after_accrual_end"] = int((~in_time).sum())
            left_out["patients_not_yet_observed"] = int((in_time & in_arms).sum()) - len(patients)
            left_out |= everyone._excluded
        check_strata(protocol, patients)

        groups = []
        for group in protocol.groups:
            keep = np.ones(len(patients), bool)
            if patients._arms is not None:
                keep &= patients._arms.matching(labels[group.arm])
            if group.stratum is not None and patients._strata is not None:
                keep &= patients._strata.matching(group.stratum)
            groups.append(patients._select(keep))
        return cls(patients, groups, labels, {k: n for k, n in left_out.items() if n})

    @property
    def evidence(self) -> Observed:
        """The groups as a batch of one trial."""
        return Observed(Sojourns.of(self.groups))

    def in_arm(self, arm: str) -> Patients:
        """The "experimental" or the "control" patients."""
        arms = self.patients._arms
        return self.patients._select(arms.matching(self.labels[arm])) if arms else self.patients

    def events(self, window: Window) -> int:
        """The number of transitions in a window."""
        return int(sum(fit.dN.sum() for fit in self.evidence.fits(window)))

    def at_risk(self, arm: str, window: Window, times: Floats, state: int | None = None) -> Ints:
        """How many of an arm the window has at risk at each study time."""
        patients = self.in_arm(arm)
        assert patients.enrolled is not None
        enrolled = patients.enrolled[patients._patient]
        rows = (window.enrolled_after < enrolled) & (enrolled <= window.enrolled_until)
        if state is not None:
            rows &= patients._state == state
        entry = np.max(
            [patients._entry, *(cut.study_time(enrolled) for cut in window.seen)], axis=0
        )
        exit = np.minimum(patients._exit * (1 + TOLERANCE), window.cut.study_time(enrolled))
        rows &= entry < exit
        entered = np.searchsorted(np.sort(entry[rows]), times)
        return entered - np.searchsorted(np.sort(exit[rows]), times)

    @property
    def last_seen(self) -> float:
        """The calendar time to which the data reach; infinite if everybody's history is over."""
        patients = self.patients
        assert patients.enrolled is not None
        if not (patients._transition == CENSORED).any():
            return Cut().at
        return float((patients.enrolled[patients._patient] + patients._exit).max())


def check_strata(protocol: Protocol, patients: Patients) -> None:
    strata = protocol.design.strata
    if strata is None:
        return
    if patients._strata is None:
        raise DataError(
            "the design has strata and the data none; name the column with data.stratum"
        )
    names, codes = patients._strata
    unknown = np.flatnonzero(
        ~np.isin(codes, [i for i, n in enumerate(names) if n in strata.weights])
    )
    column = protocol.design.data.stratum or "stratum"
    if len(unknown):
        problems = [
            Problem(f"'{names[codes[i]]}' is not listed", patients.ids[i], column=column)
            for i in unknown
        ]
        raise DataError("some patients are in none of strata.weights:", problems)
