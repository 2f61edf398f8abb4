"""A real trial's patients, matched to a design and cut to what one analysis may see."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.conform import conform
from msadapt.data.gaps import with_pfs_gap
from msadapt.data.groups import excluded, first_day, members, subset
from msadapt.data.patients import CENSORED, Patients, arm_and_stratum
from msadapt.data.sojourns import Cut, Sojourns, Window, censor
from msadapt.design.design import Design, label_of, resolved
from msadapt.design.timeline import Calendar, Moment, Timeline, analysis_after
from msadapt.errors import DataError, DesignError, Problem, suggest
from msadapt.estimation.counting import count
from msadapt.estimation.endpoint import first_entry
from msadapt.model.time import Time, just_before
from msadapt.runner.contrasts.contrast import Group
from msadapt.runner.os_alone import require_pfs, tests_os
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed, States
from msadapt.runner.timing import events_by_arm, schedule

if TYPE_CHECKING:
    from msadapt.runner.stages import Branch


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
    require_pfs(design, patients)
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
        labels[role], key = (
            label_of(prepared.design, role),
            "control" if role == "control" else "experimental",
        )
        if labels[role] not in present:
            stated = getattr(prepared.design.arms, key) is not None
            fault = f"no patient is in arm '{labels[role]}'" if stated else "is required"
            raise DesignError(f"{fault}; {suggest(labels[role], present)}", f"arms.{key}")
    return labels


@dataclass(frozen=True, eq=False)
class DataCut:
    """All that one analysis may see. Nothing else reaches a statistic, a rule or a report.

    Attributes
    ----------
    groups, sojourns
        `patients`, split as the design's groups; and those as a batch of one trial.
    by_arm
        Each arm's sojourns.
    whole
        Where a log-rank test of OS follows patients past a PFS gap that is censored: those data.
    left_out
        How many patients are in no group, by reason.
    after_the_cut
        The number of each transition that was trimmed.
    """

    patients: Patients
    groups: list[Patients]
    sojourns: Sojourns
    by_arm: dict[str, Sojourns]
    labels: dict[str, str]
    left_out: dict[str, int]
    after_the_cut: Ints
    whole: DataCut | None = None

    @classmethod
    def at(cls, prepared: PreparedDesign, timeline: Timeline, everyone: Patients) -> DataCut:
        """Cut the data for the stage that ends at `timeline.cut`."""
        own, whole = cls._of(prepared, timeline, everyone), with_whole_os(prepared, everyone)
        return own if whole is everyone else replace(own, whole=cls._of(prepared, timeline, whole))

    @classmethod
    def _of(cls, prepared: PreparedDesign, timeline: Timeline, everyone: Patients) -> DataCut:
        labels = arm_labels(prepared, everyone)
        assert everyone.enrolled is not None
        in_time = everyone.enrolled <= prepared.method.enrolment_end(timeline)
        in_arms = members(everyone, labels.values())
        after_drop = enrolled_once_dropped(everyone, timeline.times, timeline.dropped)
        in_time, in_arms = in_time | after_drop, in_arms & ~after_drop
        patients = censor(subset(everyone, in_time & in_arms), prepared.method.visible(timeline))
        left_out = {"patients_in_other_arms": int((in_time & ~in_arms & ~after_drop).sum())}
        left_out["patients_enrolled_in_dropped_arms"] = int(after_drop.sum())
        later = _events(subset(everyone, in_time & in_arms)) - _events(patients)
        late = everyone.enrolled > just_before(timeline.cut.at)
        if not timeline.is_final:
            left_out["patients_enrolled_after_the_cut"] = int(late.sum())
            if prepared.method.pools:
                left_out["patients_enrolled_after_accrual_end"] = int((~in_time & ~late).sum())
        else:
            left_out["patients_enrolled_after_accrual_end"] = int((~in_time).sum())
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
        # Most interims may not see what lies beyond their cut, so do not count it.
        later *= timeline.is_final or prepared.method.pools
        return cls(patients, groups, Sojourns.of(groups), by_arm, labels, left_out, later)

    def source(self, prepared: PreparedDesign) -> Observed:
        """For the statistics."""
        source = prepared.observed(self.sojourns)
        for hypothesis in prepared.hypotheses if self.whole else ():
            if tests_os(hypothesis) and self.whole:
                source.by_endpoint[hypothesis.event] = first_entry(
                    self.whole.sojourns, hypothesis.event
                )
        return source

    def events(self, window: Window) -> Ints:
        """The number of each transition in a window."""
        return count(self.sojourns, window, 0, len(self.groups)).dN[0].sum(axis=0).astype(int)

    @property
    def last_seen(self) -> float:
        """The calendar time to which the data reach; infinite if everybody's history is over."""
        rows = self.sojourns
        return float((rows.enrolled + rows.exit).max()) if CENSORED in rows.transition else inf


def with_whole_os(prepared: PreparedDesign, patients: Patients) -> Patients:
    """The patients with no death lost to a PFS gap, if a log-rank test of OS needs them."""
    needed = any(map(tests_os, prepared.hypotheses)) and "pfs_gap_censored" in patients.irregular
    return with_pfs_gap(patients, "event_free") if needed else patients


def enrolled_once_dropped(patients: Patients, times: Sequence[float], dropped: States) -> Bools:
    """Who entered an arm after the interim that dropped it."""
    if not dropped or patients.enrolled is None:
        return np.zeros(len(patients), bool)
    return members(patients, dropped) & (patients.enrolled > just_before(times[0]))


def real_timeline(
    prepared: PreparedDesign,
    branch: Branch,
    everyone: Patients,
    cut: Moment | None,
    dated: bool = True,
) -> tuple[Timeline, dict[str, Floats]]:
    """A branch's next stage in the real data, and the events by arm at its cut.

    Unless `dated`, a count of events is left without its date.
    """
    labels = arm_labels(prepared, everyone)
    if tests_os(prepared.hypotheses[0]):
        everyone = with_whole_os(prepared, everyone)
    everyone = subset(everyone, ~enrolled_once_dropped(everyone, branch.times, branch.dropped))
    arms = Sojourns.of([subset(everyone, members(everyone, [label])) for label in labels.values()])
    source, times = Observed(arms, [Group(arm, None, 0.0) for arm in labels]), branch.times
    stated = analysis_after(prepared.interims, branch.plans)
    if cut is not None or not dated:
        times = (*times, prepared.calendar.cut(cut or stated.at).at)
    found = schedule(prepared, branch.plans, source, times, branch.dropped)
    timeline = replace(
        found,
        cuts=tuple(Cut(_number(at), horizon) for at, horizon in found.cuts),
        accrual_end=_number(found.accrual_end),
        open_until=_number(found.open_until),
    )
    events = events_by_arm(prepared, timeline, source)
    total = int(sum(count[0] for arm, count in events.items() if arm not in branch.dropped))
    if dated and cut is None and stated.events and total < stated.events:
        if stated.at is None:
            raise DataError(
                f"stage {timeline.stage} is planned at {stated.events} events, and the data have "
                f"{total} in the patients whom the plan recruits. Wait for the rest or, if the "
                "data were cut on a day that did not depend on unblinded results, give it with "
                "--cut (cut=)"
            )
        return real_timeline(prepared, branch, everyone, stated.at)
    return timeline, events


def _number(time: Time) -> float:
    return float(np.ravel(time)[0])


def _events(patients: Patients) -> Ints:
    return np.array(list(patients.transition_counts.values()))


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
