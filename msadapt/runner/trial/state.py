"""One real trial, taken one analysis at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.design.design import Design
from msadapt.design.timeline import Moment, Plan, Timeline, show
from msadapt.errors import DesignError, RecordError
from msadapt.model.accrual import Accrual
from msadapt.runner import diagnostics
from msadapt.runner.closed_test import finite
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.methods import runner_for
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.stages import Branch, Step, observe
from msadapt.runner.statistics import DecisionInputs
from msadapt.runner.trial import data_changes, estimates, provenance
from msadapt.runner.trial.data_cut import DataCut, prepare
from msadapt.runner.trial.follow_up import require_follow_up
from msadapt.runner.trial.record import InterimRecord
from msadapt.runner.trial.record_checks import check_consequences, check_recorded
from msadapt.runner.trial.shortfalls import real_accrual, shortfalls
from msadapt.runner.trial.stage import Decision, Recomputed, Stage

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
        else:  # once under way, a trial is warned and may finish
            diagnostics.require_risk_sets(self.prepared)

    def _resume(self, record: InterimRecord) -> None:
        """Take over the recorded stages as they stand, noting where today's data differ."""
        provenance.require_same_design(self.runner, record)
        if len(record.stages) >= self.prepared.stages:
            raise RecordError("the record is damaged: it has more interims than its design")
        for recorded in record.stages:
            check_recorded(self.runner, self.branch, recorded)
            assert recorded.plan is not None
            plans = self.branch.plans
            for path, weights in (
                (plans, recorded.weights),
                ((*plans, recorded.plan), recorded.next_weights),
            ):
                self.prepared.milestones |= {(name, path): pairs for name, pairs in weights.items()}
            now = self._measure(recorded.at, strict=False)
            if change := data_changes.recomputed(recorded, now):
                self.recomputed.append(change)
                self.data_changes.append(data_changes.in_words(recorded, now))
            tests = self.branch.tests.advance(self.runner.boundary, np.array([recorded.tests]))
            state, times = self.runner.resumed(recorded), self.step.timeline.times
            self.branch = Branch(_ONLY, (*plans, recorded.plan), tests, state, times)
            check_consequences(self.runner, self.branch, recorded)
            self.stages.append(recorded)

    def analyse(self, unplanned: Plan | None = None, cut: Moment | None = None) -> None:
        """Analyse the next stage, at `cut` if given. If the trial may go on, settle its plan."""
        if unplanned is not None and self.prepared.method.calibrated:
            raise DesignError(
                f"the {self.prepared.method.name} method cannot take an unplanned plan: its "
                "critical value is calibrated to the rule fixed in advance. delayed_entry can",
                "plan",
            )
        stage = self._measure(cut, strict=True)
        self.accrual = real_accrual(self.prepared, self.step.timeline, self.data)
        given_up = not all(stage.claims.values()) and not self.step.timeline.is_final
        waivable = given_up and not self.prepared.test.binding
        if stage.decision == "continue" or waivable:
            stage = self._adapt(stage, unplanned)
        self.stages.append(stage)

    def power(self, for_rule: bool = False) -> PowerCalculator:
        """With the real cuts and enrolment, unless the rule that asks must keep to the plan."""
        if for_rule and (self.prepared.method.calibrated or self.prepared.first_format):
            return self.runner.power
        return PowerCalculator(self.runner, self.step.timeline.times, self.accrual)

    def _measure(self, cut: Moment | None, strict: bool) -> Stage:
        prepared, branch = self.prepared, self.branch
        planned = prepared.timeline(branch.plans).moment(prepared.interims)
        at = planned if cut is None else cut
        branch = replace(branch, times=(*branch.times, prepared.calendar.cut(at, 0).at))
        if at != planned:
            _check_cut(prepared, branch)

        def read(branch: Branch, timeline: Timeline) -> DecisionInputs:
            self.data = DataCut.at(prepared, timeline, self._everyone)
            if strict:
                require_follow_up(prepared, timeline, self.data)
            return observe(self.runner, timeline, self.data.sojourns)

        step = self.step = Step.of(self.runner, branch, read)
        timeline, tests, stage, data = step.timeline, step.tests, step.statistics, self.data

        labels = [component.label for component in prepared.components]
        statistics = dict(zip(labels, stage.statistics, strict=True))
        has_cohort2 = any(fit.patients[0] for fit in stage.fits[-1])
        cohorts = {
            label: {"z_increment": first.z[0], "z_cohort2": second.z[0] if has_cohort2 else None}
            for label, (first, second) in zip(labels, stage.cohorts, strict=False)
        }
        critical = tests.critical[0, 0]
        floor = self.runner.boundary.futility_critical(branch.tests.z[:, :, 0])[0]
        fits, surrogate = stage.own_fits, stage.surrogate
        return Stage(
            number=timeline.stage,
            at=at,
            planned_at=None if at == planned else planned,
            date=prepared.calendar.date(timeline.cut.at),
            horizon=timeline.cut.horizon,
            arms=estimates.arm_counts(prepared, timeline, data, stage),
            estimates=estimates.estimates(prepared, timeline, data, fits),
            z=tests.z[0, -1, 0],
            critical=None
            if critical == np.inf and timeline.stage == 1
            else float(finite(critical)),
            futility=floor if np.isfinite(floor) else None,
            decision=self._decision(),
            tests=tests.z[0, -1].tolist(),
            components={label: statistic.z[0] for label, statistic in statistics.items()},
            cohorts=cohorts,
            tested={label: (s.value[0], s.standard_error[0]) for label, s in statistics.items()},
            claims={h.label: bool(tests.claims[0, i]) for i, h in enumerate(prepared.hypotheses)},
            surrogate=np.exp(surrogate.value[0]) if surrogate else None,
            log_control_surrogate=np.sum(surrogate.arm("control").level) if surrogate else None,
            conditional_error=ndtr(-critical) if timeline.is_final else None,
            weights=estimates.weights(prepared, timeline),
            details=estimates.details(prepared, timeline, fits),
            warnings=(
                *diagnostics.of_stage(prepared, timeline, data, stage),
                *shortfalls(prepared, timeline, data),
            )
            if strict
            else (),
            data_hash=data_changes.data_hash(prepared, data),
            arm_signatures={} if timeline.is_final else data_changes.arm_signatures(data),
        )

    def _decision(self) -> Decision:
        if not self.step.ends[0]:
            return "continue"
        if self.step.tests.claims.any():
            return "reject"
        return "retain" if self.step.timeline.is_final else "futility"

    def _adapt(self, stage: Stage, unplanned: Plan | None) -> Stage:
        plan, choice = unplanned, 0
        if plan is None:
            plans, choices = self.step.choose(_ONLY, self.power(for_rule=True))
            choice = int(choices[0])
            plan = plans[choice]
        branch = self.branch = self.step.follow(_ONLY, plan, choice)
        try:
            following = self.prepared.timeline(branch.plans, branch.times)
        except DesignError as error:
            if unplanned is not None or stage.planned_at is None:
                raise
            raise DesignError(
                f"the rule's plan, to {plan}, cannot follow a cut at {show(stage.at)} ({error}). "
                "Give another with --plan (plan=), or cut the data earlier",
                "cut",
            ) from None
        accrual = self.accrual or self.prepared.design.accrual
        ahead = diagnostics.of_next_stage(self.prepared, following, accrual) if accrual else ()
        return stage.replace(
            warnings=(*stage.warnings, *ahead),
            plan=plan,
            unplanned=unplanned is not None,
            next_weights=estimates.weights(self.prepared, following),
            **self.runner.recorded(branch.tests, branch.state),
        )


def _check_cut(prepared: PreparedDesign, branch: Branch) -> None:
    try:
        prepared.timeline(branch.plans, branch.times)
    except DesignError as error:
        raise DesignError(error.problems[0][1], "cut") from None
