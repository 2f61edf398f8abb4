"""One real trial, taken one analysis at a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from msadapt.arrays import Bools
from msadapt.data.survival import has_pfs
from msadapt.design.consistency import check_kept, check_stage
from msadapt.design.design import Design
from msadapt.design.rules import arms_in
from msadapt.design.timeline import Moment, Plan, Timeline, analysis_after, show
from msadapt.errors import DataError, DesignError, RecordError, keyed
from msadapt.model.accrual import Accrual
from msadapt.model.time import just_after
from msadapt.runner import diagnostics
from msadapt.runner.adaptation import by_rule
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.methods import runner_for
from msadapt.runner.observation import observe
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.records import data_changes, provenance
from msadapt.runner.records.checks import check_consequences, check_recorded
from msadapt.runner.records.record import InterimRecord
from msadapt.runner.sources import Expected, States
from msadapt.runner.stages import Branch, Step
from msadapt.runner.timing import after_selection, events_by_arm, schedule
from msadapt.runner.trial import estimates, measure
from msadapt.runner.trial.data_cut import DataCut, prepare, real_timeline
from msadapt.runner.trial.follow_up import require_follow_up
from msadapt.runner.trial.shortfalls import real_accrual
from msadapt.runner.trial.stage import Recomputed, Stage

_ONLY = np.zeros(1, int)


class Trial:
    """A design, its patients, and the stages analysed or recorded so far."""

    def __init__(self, design: Design, source: Any, record: InterimRecord | None = None) -> None:
        first_format = record is not None and (record.first_format or record.format_version == 1)
        start = record.start if record else None
        self.prepared, self._everyone = prepare(design, source, start, first_format)
        self.runner = runner_for(self.prepared)
        self.branch = Branch.at_start(self.prepared, 1)
        self.stages: list[Stage] = []
        self.data_changes: list[str] = []
        self.recomputed: list[Recomputed] = []
        self.accrual: Accrual | None = None
        self.step: Step
        self.data: DataCut
        if record is not None:
            self._resume(record)
        elif not self.prepared.parts.is_counted:  # once under way, a trial is warned and may finish
            diagnostics.require_risk_sets(self.prepared, self.prepared.timelines)

    def _resume(self, record: InterimRecord) -> None:
        """Take over the recorded stages as they stand, noting where today's data differ."""
        provenance.require_same_design(self.runner, record)
        if len(record.stages) >= self.prepared.stages:
            raise RecordError("the record is damaged: it has more interims than its design")
        for recorded in record.stages:
            check_recorded(self.runner, self.branch, recorded)
            assert recorded.plan is not None
            plans = (*self.branch.plans, recorded.plan)
            for path, weights in ((plans[:-1], recorded.weights), (plans, recorded.next_weights)):
                self.prepared.milestones |= {(name, path): pairs for name, pairs in weights.items()}
            now = self._measure(recorded.at, strict=False)
            dropped = tuple(
                a for a in self.prepared.arms if recorded.selected and a not in recorded.selected
            )
            now = now.replace(**self._of_best(dropped))
            if change := data_changes.recomputed(recorded, now):
                self.recomputed.append(change)
                self.data_changes.append(data_changes.in_words(recorded, now))
            tests, state = self.runner.replay(self.branch, self.step.timeline, recorded)
            self.branch = Branch(_ONLY, plans, tests, state, self.step.timeline.times, dropped)
            check_consequences(self.runner, self.branch, recorded)
            self.stages.append(recorded)

    def analyse(
        self,
        unplanned: Plan | None = None,
        cut: Moment | None = None,
        keep: Iterable[object] | None = None,
    ) -> None:
        """Analyse the next stage, at `cut` if given. If the trial may go on, settle its plan."""
        prepared, kept = self.prepared, None
        if unplanned is not None:
            with keyed("plan"):
                prepared.method.check_unplanned(prepared.parts, unplanned)
        if keep is not None:
            with keyed("keep"):
                if len(prepared.arms) == 1:
                    raise DesignError("needs a design with several experimental arms")
                kept = np.array([arms_in(keep, prepared.arms)])
            check_kept(prepared.parts, int(kept.sum()), "keep")
        stage, step = self._measure(cut, strict=True), self.step
        self.accrual = real_accrual(prepared, step.timeline, self.data)
        is_last = step.timeline.is_final or step.inputs.overrun is not None
        waivable = not (is_last or all(stage.claims.values()) or prepared.test.binding)
        if stage.decision == "continue" or waivable:
            stage = self._adapt(stage, unplanned, kept)
        if first := step.statistics.first_stage:  # which replaces the interim's provisional z
            z = step.tests.z[0, 0].tolist()
            figures = measure.of_statistics(prepared, *first, self.data)
            self.stages[0] = type(stage)(
                **{**dict(self.stages[0]), **figures, "z": z[0], "tests": z}
            )
        self.stages.append(stage)

    def power(self, for_rule: bool = False) -> PowerCalculator:
        """With the real cuts and enrolment, unless the rule that asks must keep to the plan."""
        if for_rule and (self.prepared.method.calibrated or self.prepared.first_format):
            return self.runner.power
        events = float(sum(count[0] for count in self.step.inputs.events.values()))
        return PowerCalculator(self.runner, self.step.timeline.times, self.accrual, events)

    def expected_next(self) -> float | None:
        """The time of the next analysis, if events set it and a scenario foretells them.

        Without a planning scenario, it is the one that has best foretold the events so far.
        """
        prepared, branch, seen = self.prepared, self.branch, self.step.inputs.events
        if not (self.stages[-1].plan and prepared.typical and prepared.design.accrual):
            return None
        if not analysis_after(prepared.interims, branch.plans).events:
            return None

        def from_here(scenario: str) -> Expected:
            planned = prepared.expected(scenario)
            expected = replace(planned, accrual=self.accrual or planned.accrual)
            by_now = events_by_arm(prepared, self.step.timeline, expected)
            surplus = sum(by_now[a][0] - seen[a][0] for a in seen if a not in branch.dropped)
            return after_selection(replace(expected, surplus=surplus), branch.times, branch.dropped)

        names = [prepared.typical] if prepared.test.planning else prepared.design.scenarios
        nearest = min(map(from_here, names), key=lambda each: abs(each.surplus))
        following = schedule(prepared, branch.plans, nearest, branch.times, branch.dropped)
        return float(following.cut.at)

    def _measure(self, cut: Moment | None, strict: bool) -> Stage:
        prepared, branch = self.prepared, self.branch
        timeline, events = real_timeline(prepared, branch, self._everyone, cut)
        if strict:
            _check_dates(prepared, timeline, cut)
        self.data = data = DataCut.at(prepared, timeline, self._everyone)
        if strict:
            require_follow_up(prepared, timeline, data)
            self.runner.settle(timeline, data.whole or data, branch.state)
        inputs = observe(self.runner, timeline, data.source(prepared), events)
        self.step = Step.of(self.runner, branch, inputs)
        return measure.measured(self.step, data, cut, warn=strict)

    def _of_best(self, dropped: States) -> dict[str, Any]:
        """An interim's figures for the arm that goes on, or for the best of several."""
        arms, step = self.prepared.arms, self.step
        if len(arms) == 1:
            return {}
        best = max(
            (i for i, arm in enumerate(arms) if arm not in dropped),
            key=lambda i: step.tests.z[0, -1, i - len(arms)],
        )
        found = measure.against_bounds(step, best) if self.prepared.method.chooses_once else {}
        selected = tuple(arm for arm in arms if arm not in dropped)
        if has_pfs(self._everyone) or not self.prepared.is_score:
            found["surrogate"] = measure.surrogate_of(step, arms[best])
        return found | {"selected": selected}

    def _adapt(self, stage: Stage, unplanned: Plan | None, kept: Bools | None) -> Stage:
        prepared, plan, position = self.prepared, unplanned, 0
        own_choice = unplanned is not None or kept is not None
        if plan is None or (kept is None and len(prepared.arms) > 1):
            plans, positions, kept = by_rule(self.step, _ONLY, self.power(for_rule=True), kept)
            position = int(positions[0])
            plan = plan or plans[position]
        branch = self.branch = self.step.follow(
            _ONLY, plan, position, None if kept is None else kept[0]
        )
        so_far = sum(
            n[0] for arm, n in self.step.inputs.events.items() if arm not in branch.dropped
        )
        try:
            following, _ = real_timeline(prepared, branch, self._everyone, None, dated=False)
            with keyed("plan"):
                check_stage(prepared.parts, following, prepared.calendar)
                if (
                    following.is_final
                    and plan.events
                    and plan.events <= so_far
                    and prepared.method.tested(self.step.timeline)
                ):
                    raise DesignError(f"the interim already has {so_far:.0f}", "events")
        except DesignError as error:
            if unplanned is not None:
                raise
            other = "another with --plan (plan=), or " * (
                not prepared.method.chooses_once or len(set(prepared.parts.plans)) > 1
            )
            raise DesignError(
                f"the rule's plan, to {plan}, cannot follow a cut at {show(stage.at)} ({error}). "
                f"Give {other}an earlier cut with --cut (cut=)",
                "cut",
            ) from None
        accrual = self.accrual or prepared.design.accrual
        ahead = diagnostics.of_next_stage(prepared, following, accrual) if accrual else ()
        return stage.replace(
            warnings=(*stage.warnings, *ahead),
            plan=plan,
            unplanned=own_choice,
            next_weights=estimates.weights(prepared, following),
            **self._of_best(branch.dropped) | self.runner.recorded(branch.tests, branch.state),
        )


def _check_dates(prepared: PreparedDesign, timeline: Timeline, cut: Moment | None) -> None:
    """Refuse a cut, given or from a count, at which the stage cannot be analysed."""
    if cut is not None and prepared.method.analysis_time(timeline) > just_after(timeline.cut.at):
        due = prepared.calendar.show(prepared.method.analysis_time(timeline))
        raise DesignError(
            f"the final analysis must wait until {due}, for stage 1's follow-up", "cut"
        )
    try:
        prepared.method.check_timeline(timeline, prepared.calendar)
    except DesignError as error:
        if cut is not None:
            raise DesignError(error.problems[0][1], "cut") from None
        at = prepared.calendar.show(timeline.cut.at)
        raise DataError(
            f"stage {timeline.stage}'s cut falls at {at}, and {error}. "
            "Give another with --cut (cut=)"
        ) from None
