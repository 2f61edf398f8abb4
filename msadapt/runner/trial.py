"""One real trial, taken one analysis at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from msadapt.design.design import Design
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError, RecordError
from msadapt.runner import cautions, provenance, summaries
from msadapt.runner.calibration import Anchor
from msadapt.runner.cohort import Cohort, prepare
from msadapt.runner.conduct import Branch, Conductor, Step
from msadapt.runner.decision import finite
from msadapt.runner.follow_up import require_follow_up
from msadapt.runner.record import Calibration, Decision, InterimRecord, Stage

_ONLY = np.zeros(1, int)


class Trial:
    """A design, its patients, and the stages analysed or recorded so far."""

    def __init__(self, design: Design, source: Any, record: InterimRecord | None = None) -> None:
        self.protocol, self._everyone = prepare(design, source, record.start if record else None)
        self.conductor = Conductor(self.protocol)
        self.branch = self.conductor.start(1)
        self.stages: list[Stage] = []
        self.data_changes: list[str] = []
        self.step: Step
        self.cohort: Cohort
        if record is not None:
            self._resume(record)

    def _resume(self, record: InterimRecord) -> None:
        """Take over the recorded stages as they stand, noting where today's data differ."""
        provenance.require_same_design(self.conductor, record)
        if len(record.stages) >= self.protocol.stages:
            raise RecordError("the record is damaged: it has more interims than its design")
        for recorded in record.stages:
            self._check_continues(recorded)
            assert recorded.plan is not None
            plans = self.branch.plans
            for path, weights in (
                (plans, recorded.weights),
                ((*plans, recorded.plan), recorded.next_weights),
            ):
                self.protocol.milestones |= {(name, path): pairs for name, pairs in weights.items()}
            if change := provenance.describe_change(recorded, self._measure(strict=False)):
                self.data_changes.append(change)
            progress = self.branch.progress.advance(self.protocol, np.array([recorded.tests]))
            self.branch = Branch(_ONLY, (*plans, recorded.plan), progress)
            if fixed := recorded.calibration:
                numbers = fixed.log_surrogate, fixed.standard_error, fixed.correlation, fixed.share
                *anchor, share = np.array(numbers)[:, None]
                self.branch = replace(
                    self.branch, choice=fixed.plan_index, anchor=Anchor(*anchor), share=share
                )
            self.stages.append(recorded)

    def _check_continues(self, recorded: Stage) -> None:
        if recorded.plan is None:
            raise RecordError(
                f"the trial stopped at interim {recorded.number} with the decision "
                f"'{recorded.decision}', so it has no later analysis"
            )
        fits_design = (
            len(recorded.tests) == self.branch.progress.z.shape[2]
            and recorded.z == recorded.tests[0]
            and set(recorded.tested) == {c.label for c in self.protocol.components}
            and (recorded.calibration is not None) == self.conductor.calibrates
        )
        if recorded.calibration:
            listed = enumerate(self.protocol.design._rules[0].listed_plans().values())
            fits_design &= (recorded.calibration.plan_index, recorded.plan) in listed
        if not fits_design:
            raise RecordError(f"the record is damaged: stage {recorded.number} contradicts itself")

    def analyse(self, unplanned: Plan | None = None) -> None:
        """Analyse the next stage and, if the trial may go on, settle its plan."""
        if unplanned is not None and self.protocol.test.method == "increments":
            raise DesignError(
                "the increments method cannot take an unplanned plan: its critical value is "
                "calibrated to the rule fixed in advance. delayed_entry can",
                "plan",
            )
        stage = self._measure(strict=True)
        given_up = not all(stage.claims.values()) and not self.step.timeline.is_final
        waivable = given_up and not self.protocol.test.binding
        if stage.decision == "continue" or waivable:
            stage = self._adapt(stage, unplanned)
        self.stages.append(stage)

    def _measure(self, strict: bool) -> Stage:
        protocol, branch = self.protocol, self.branch
        timeline = protocol.timeline(branch.plans)
        cohort = self.cohort = Cohort.at(protocol, timeline, self._everyone)
        if strict:
            require_follow_up(protocol, timeline, cohort)
        reading = self.conductor.read(timeline, cohort.evidence)
        progress = self.conductor.decide(branch, reading)
        self.step = Step(branch, timeline, reading, progress, progress.stops | timeline.is_final)
        measurement = reading.measurement
        assert measurement is not None

        labels = [component.label for component in protocol.components]
        statistics = dict(zip(labels, measurement.statistics, strict=True))
        has_cohort2 = any(fit.patients[0] for fit in measurement.fits[-1])
        cohorts = {
            label: {"z_increment": first.z[0], "z_cohort2": second.z[0] if has_cohort2 else None}
            for label, (first, second) in zip(labels, measurement.cohorts, strict=False)
        }
        critical = progress.critical[0, 0]
        floor = protocol.boundary.futility_critical(branch.progress.z[:, :, 0])[0]
        fits = measurement.own_fits
        return Stage(
            number=timeline.stage,
            at=timeline.moment(protocol.design._interims),
            horizon=timeline.cut.horizon,
            arms=summaries.arm_counts(protocol, timeline, cohort, measurement),
            estimates=summaries.estimates(protocol, timeline, cohort, fits),
            z=progress.z[0, -1, 0],
            critical=None
            if critical == np.inf and timeline.stage == 1
            else float(finite(critical)),
            futility=floor if np.isfinite(floor) else None,
            decision=self._decision(),
            tests=progress.z[0, -1].tolist(),
            components={label: statistic.z[0] for label, statistic in statistics.items()},
            cohorts=cohorts,
            tested={label: (s.value[0], s.standard_error[0]) for label, s in statistics.items()},
            claims={
                h.label: bool(progress.claims[0, i]) for i, h in enumerate(protocol.hypotheses)
            },
            surrogate=None if reading.log_surrogate is None else np.exp(reading.log_surrogate[0]),
            log_control_surrogate=None if reading.baseline is None else reading.baseline[0] + 0.0,
            conditional_error=ndtr(-critical) if timeline.is_final else None,
            weights=summaries.weights(protocol, timeline),
            details=summaries.details(protocol, timeline, fits),
            warnings=tuple(cautions.of_stage(protocol, timeline, cohort, measurement)),
            data_hash=provenance.data_hash(protocol, cohort),
        )

    def _decision(self) -> Decision:
        if not self.step.ends[0]:
            return "continue"
        if self.step.progress.claims.any():
            return "reject"
        return "retain" if self.step.timeline.is_final else "futility"

    def _adapt(self, stage: Stage, unplanned: Plan | None) -> Stage:
        conductor, protocol, step = self.conductor, self.protocol, self.step
        plan, choice = unplanned, 0
        if plan is None:
            plans, choices = conductor.choose(step.branch, step.reading, step.progress, _ONLY)
            choice = int(choices[0])
            plan = plans[choice]
        branch = self.branch = conductor.follow(step, _ONLY, plan, choice)
        changes: dict[str, Any] = {
            "plan": plan,
            "unplanned": unplanned is not None,
            "next_weights": summaries.weights(protocol, protocol.timeline(branch.plans)),
        }
        z = branch.progress.z[:, :, 0]
        if branch.anchor is None or branch.share is None:
            error = protocol.boundary.conditional_error(z)[0]
            return stage.replace(conditional_error=error, **changes)
        calibrator, provisional = conductor.calibrator, None
        if calibrator.planned:
            c2 = calibrator.boundary.c2(z[:, 0], calibrator.provisional(branch.anchor))
            provisional = finite(c2)[0]
        calibration = Calibration(
            **{name: values[0] for name, values in branch.anchor._asdict().items()},
            plan_index=choice,
            share=branch.share[0],
            provisional_c2=provisional,
        )
        return stage.replace(calibration=calibration, **changes)
