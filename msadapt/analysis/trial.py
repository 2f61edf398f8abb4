"""One real trial, taken one look at a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from msadapt import diagnostics
from msadapt.analysis import conduct, estimates, measure
from msadapt.analysis.data.cut import DataCut, enrolment_times
from msadapt.analysis.data.dating import as_far_as_known, check_date, date_look
from msadapt.analysis.data.follow_up import require_follow_up
from msadapt.analysis.data.matching import prepare
from msadapt.analysis.data.shortfalls import real_accrual
from msadapt.analysis.overrun import Overrun, includes_overrun
from msadapt.analysis.records import data_changes, provenance
from msadapt.analysis.records.record import InterimRecord
from msadapt.analysis.records.replay import as_recorded, replay
from msadapt.analysis.records.stage import Recomputed, Stage, with_notices
from msadapt.arrays import Bools
from msadapt.data.gaps import with_whole_follow_up
from msadapt.data.patients import follow_up
from msadapt.data.sojourns import Sojourns
from msadapt.design.checks.consistency import check_kept
from msadapt.design.checks.graph import check_plan
from msadapt.design.checks.looks import check_look
from msadapt.design.design import Design
from msadapt.design.groups import Group
from msadapt.design.rules import arms_in
from msadapt.design.schedule import Moment, Plan, show
from msadapt.design.timeline import Option, Timeline
from msadapt.errors import DataError, DesignError, RecordError, keyed
from msadapt.model.accrual import Accrual
from msadapt.runner.adaptation import by_rule
from msadapt.runner.conditional_power import PowerCalculator, RealCourse
from msadapt.runner.loop import Runner, Step
from msadapt.runner.observation import observe
from msadapt.runner.prepared import LATEST_FORMAT, PreparedDesign
from msadapt.runner.tester import RealPatients
from msadapt.runner.timing import Events

# The runner works on batches of trials, and a real trial is a batch of one.
_THE_TRIAL = np.zeros(1, int)


class Trial:
    """A trial is a design, its patients, and the looks that have been analysed or recorded.

    Attributes
    ----------
    branch
        The trial as it stands before its next look.
    stages
        The figures of each look so far.
    step, data
        The latest look that was read from the patients, and what it saw of them.
    data_changes, recomputed
        How today's data differ from those of the recorded looks: in words, and in figures.
    accrual
        The enrolment as it really ran, if that is not as planned.

    A trial that `is_replay` runs the design on a finished trial's data. It leaves out whom the
    design would not have enrolled, and takes a committee's plan at the last interim only.
    """

    def __init__(
        self,
        design: Design,
        source: Any,
        record: InterimRecord | None = None,
        is_replay: bool = False,
    ) -> None:
        start, begun_in = (
            (record.start, record.rules_of_format) if record else (None, LATEST_FORMAT)
        )
        self.prepared, self._everyone = prepare(design, source, start, begun_in)
        self._is_replay = is_replay
        self._with_overrun = includes_overrun(self.prepared) and not is_replay
        self.runner = Runner(self.prepared)
        self.branch = self.runner.start(1)
        self.stages: list[Stage] = []
        self.data_changes: list[str] = []
        self.recomputed: list[Recomputed] = []
        self.accrual: Accrual | None = None
        self.step: Step
        self.data: DataCut
        if record is None and not self.prepared.is_counted:
            # Once under way, a trial is only warned of this, and may finish.
            diagnostics.require_risk_sets(self.prepared, self.prepared.typical_looks)

    def resume(self, record: InterimRecord | None, after_stop: bool = False) -> None:
        """Take over the recorded looks as they stand, and note where today's data differ."""
        prepared, stages = self.prepared, record.stages if record else ()
        if record is not None:
            provenance.require_same_design(self.runner.tester, record)
        if any(stage.planned_look >= prepared.stages for stage in stages):
            raise RecordError("the record is damaged: it has more interims than its design")
        for held in range(1, len(stages)):
            conduct.check_going_on(prepared, stages[:held], after_stop=False)
        conduct.check_going_on(prepared, stages, after_stop)
        for recorded in stages:
            self.come_to(as_recorded(prepared, self.branch.timeline, recorded))
            # The replay comes first: it refuses a damaged record, and restores any weights.
            timeline, _ = self._dated(recorded.at)
            following = replay(self.runner, self.branch, timeline, recorded)
            today = self._read(recorded.at, is_new=False)
            if recorded.plan:
                chosen = measure.of_option(self.runner, self.step, self.data, following.timeline)
                today = today.replace(**chosen)
            if change := data_changes.recomputed(recorded, today):
                self.recomputed.append(change)
                self.data_changes.append(data_changes.in_words(recorded, today))
            self.branch = following
            self.stages.append(recorded)

    def come_to(self, timeline: Timeline) -> None:
        """Put another look in place of the one that the design proposes next."""
        self.branch = replace(
            self.branch, progress=replace(self.branch.progress, timeline=timeline)
        )

    def reaches_coming_look(self, cut: Moment | None) -> bool:
        """Say whether the data, up to a cut, can be analysed at the look that comes next."""
        try:
            timeline, _ = self._dated(None)
            check_date(self.prepared, timeline, None)
            require_follow_up(
                self.prepared, timeline, DataCut.at(self.prepared, timeline, self._everyone)
            )
        except (DataError, DesignError):
            return False
        return bool(timeline.cut.at < self.prepared.calendar.cut(cut).at)

    @property
    def last_contact(self) -> float:
        """The calendar time to which the delivered data reach."""
        everyone = with_whole_follow_up(self._everyone)
        return float((enrolment_times(everyone) + follow_up(everyone)).max())

    def analyse(
        self,
        unplanned: Plan | None = None,
        cut: Moment | None = None,
        keep: Iterable[object] | None = None,
    ) -> None:
        """Analyse the next look, at `cut` if given. If the trial may go on, settle its option.

        `unplanned` and `keep` are a committee's own choice of the plan and of the arms.
        """
        prepared = self.prepared
        if unplanned is not None:
            with keyed("plan"):
                check_plan(prepared, unplanned)
                prepared.method.check_unplanned(prepared, unplanned)
        kept = None if keep is None else self._named_arms(keep)
        stage, step = self._read(cut, is_new=True), self.step
        self.accrual = real_accrual(prepared, step.timeline, self.data)
        look = step.timeline.look
        if not self._is_replay:
            overrun = Overrun(self.runner.tester, step, self._everyone, stage.at)
            stage = with_notices(stage, overrun.notices())
            stage = stage.replace(excess=overrun.excess if self._with_overrun else 0)
        elif look.number < len(prepared.interims):
            unplanned = None
        if not look.is_tested:  # whatever was decided before stands
            earlier = self.stages[-1].decision if self.stages else "continue"
            stage = stage.replace(decision="retain" if earlier == "continue" else earlier)
        if kept is not None and prepared.test.binding and stage.decision == "continue":
            self._refuse_futile(kept)
        # A stop for futility that does not bind may be overruled, so it needs an option too.
        is_over = look.is_last or not look.is_tested
        must_stop = is_over or all(stage.claims.values()) or prepared.test.binding
        must_stop |= bool(prepared.graph and step.standing.settled.all())
        if stage.decision == "continue" or not must_stop:
            stage = self._go_on(stage, unplanned, kept)
        if step.reading.stage.settled:
            self.stages[0] = measure.settled(prepared, self.stages[0], step, self.data)
        self.stages.append(stage)

    def power(self, for_rule: bool = False) -> PowerCalculator:
        """Return conditional power for the trial as it really ran, after its latest look.

        A rule gets that of a trial on schedule, where the method or the first release says so.
        """
        prepared = self.prepared
        if for_rule and (not prepared.method.shows("real_course") or prepared.begun_in == 1):
            return self.runner.power
        return PowerCalculator(self.runner.tester, self.course)

    @property
    def course(self) -> RealCourse:
        """How the trial has run, up to its latest look."""
        prepared, timeline = self.prepared, self.step.timeline
        patients = _by_group(prepared, self.data)
        return RealCourse(
            timeline, self.accrual, patients, prepared.method.visible(timeline)[-1].horizon
        )

    def _refuse_futile(self, kept: Bools) -> None:
        """Refuse to keep an arm that a binding futility bound has given up."""
        lost = self.step.standing.settled[0] & ~self.step.standing.made[0]
        if (kept[0] & lost).any():
            arms = np.array(self.prepared.arms)
            raise DesignError(
                f"{', '.join(arms[kept[0] & lost])} is below the binding futility bound, and could "
                f"never be rejected; keep {' or '.join(arms[~lost])}",
                "keep",
            )

    def _dated(self, cut: Moment | None) -> tuple[Timeline, Events]:
        return date_look(
            self.prepared, self.branch.timeline, self._everyone, cut, self._with_overrun
        )

    def _named_arms(self, keep: Iterable[object]) -> Bools:
        """Return which arms a committee keeps. Shape (1, arms)."""
        with keyed("keep"):
            if self.prepared.graph:
                raise DesignError("does not go with claims, under which every arm goes on")
            if not self.prepared.candidates:
                raise DesignError("needs a design with several experimental arms")
            kept = np.array([arms_in(keep, self.prepared.candidates)])
        check_kept(self.prepared, int(kept.sum()), "keep")
        return kept

    def _read(self, cut: Moment | None, is_new: bool) -> Stage:
        """Read the coming look from the patients, test it, and set `step` and `data` to it.

        A look that is not new is a recorded one, whose date and data are not questioned.
        """
        prepared, tester, branch = self.prepared, self.runner.tester, self.branch
        timeline, events = self._dated(cut)
        is_tested = is_new and timeline.look.is_tested
        if is_tested:
            check_date(prepared, timeline, cut)
            # A recorded look stays the one that it was, whatever events today's data give it.
            timeline = self.runner.as_reached(timeline, events)
            if not prepared.open_claims(timeline):
                raise DesignError("no claim is between its first and its last look", "extra")
        self.data = data = DataCut.at(prepared, timeline, self._everyone)
        progress = replace(branch.progress, timeline=timeline)
        if is_tested:
            require_follow_up(prepared, timeline, data)
            patients = RealPatients(
                enrolment_times(data.whole.patients), data.whole.by_arm, _by_group(prepared, data)
            )
            progress = tester.with_patients(progress, patients)
        reading = observe(tester, timeline, data.source(prepared), events)
        self.step = self.runner.step(replace(branch, progress=progress), reading)
        return measure.stage_of(self.runner, self.step, data, cut, with_checks=is_tested)

    def _go_on(self, stage: Stage, unplanned: Plan | None, kept: Bools | None) -> Stage:
        """Choose the option that follows an interim, and add it to the interim's figures."""
        prepared = self.prepared
        self.branch = self.runner.follow(self.step, _THE_TRIAL, self._option(unplanned, kept))
        following = as_far_as_known(prepared, self.branch.timeline, self._everyone)
        try:
            with keyed("plan"):
                self._check_ahead(following)
        except DesignError as error:
            if unplanned is not None:
                raise
            remedy = "an earlier cut with --cut (cut=)"
            if prepared.method.takes_other_plan(prepared):
                remedy = f"another with --plan (plan=), or {remedy}"
            raise DesignError(
                f"the rule's plan, to {following.plan}, cannot follow a cut at {show(stage.at)} "
                f"({error}). Give {remedy}",
                "cut",
            ) from None
        if accrual := self.accrual or prepared.design.accrual:
            stage = with_notices(stage, diagnostics.of_next_stage(prepared, following, accrual))
        return stage.replace(
            plan=following.plan,
            unplanned=unplanned is not None or kept is not None,
            next_weights=estimates.weights(prepared, following),
            **measure.of_option(self.runner, self.step, self.data, following)
            | self.runner.tester.left_to_next_look(self.branch.progress),
        )

    def _option(self, unplanned: Plan | None, kept: Bools | None) -> Option:
        """Return the committee's choice, completed by the rule's where the committee is silent."""
        prepared = self.prepared
        if self.step.timeline.look.is_extra:
            if unplanned is not None:
                raise DesignError("an extra look chooses nothing; leave it out", "plan")
            return Option(prepared.original_plan)
        if unplanned is not None and (kept is not None or not prepared.candidates):
            arms = prepared.arms if kept is None else np.array(prepared.arms)[kept[0]]
            return Option(unplanned, prepared.keeping(arms))
        ((option, _),) = by_rule(
            self.runner, self.step, _THE_TRIAL, self.power(for_rule=True), kept
        )
        return replace(option, plan=unplanned or option.plan)

    def _check_ahead(self, following: Timeline) -> None:
        """Refuse a next look that the present one has already passed."""
        prepared, events = self.prepared, self.step.reading.events
        check_look(prepared, following)
        targets = prepared.targets(following.look.proposed, following.population)
        if (
            following.is_final
            and events.reach(targets)[0]
            and prepared.method.tested(self.step.timeline)
        ):
            so_far = (
                f"{events.among(t.states, t.population)[0]:.0f} {t.name}".strip() for t in targets
            )
            raise DesignError(f"the interim already has {' and '.join(so_far)}", "events")


def _by_group(prepared: PreparedDesign, data: DataCut) -> dict[Group, Sojourns]:
    rows = (Sojourns.of([patients]) for patients in data.whole.groups)
    return dict(zip(prepared.groups, rows, strict=True))
