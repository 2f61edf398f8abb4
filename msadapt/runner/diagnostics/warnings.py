"""The warnings on a design, and on a stage's expected or observed counts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import ratio
from msadapt.data.sojourns import Sojourns, Window
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.estimation.expected import covering
from msadapt.model.accrual import Accrual
from msadapt.model.hazards import Weibull
from msadapt.model.process import Process
from msadapt.runner.contrast import Statistic
from msadapt.runner.diagnostics.few_events import effective_events, needed_events
from msadapt.runner.diagnostics.nulls import nearest_null
from msadapt.runner.diagnostics.risk_sets import MATERIAL, Gaps, gaps, losses, uncovered
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.trial.data_cut import DataCut

FEW = 10
# A mean shift of z, in one stage: from about this much, simulated levels pass 2.8%.
_SHIFT = 0.12
# Two arms' shifts cancel only while their hazards are alike.
_SHIFT_IN_ONE_ARM = 0.6

AtRisk = Callable[[str, Window, float], float]


def of_design(prepared: PreparedDesign) -> Iterator[str]:
    """Warnings that need no data."""
    for key in prepared.test.ignored:
        yield f"test.{key} has no effect in this design."
    design = prepared.design
    if design.data.stratum is not None and design.strata is None:
        yield "data.stratum is set, but the test is not stratified: the design has no [strata]."
    for hypothesis in prepared.hypotheses:
        if hypothesis.description.caution:
            yield hypothesis.description.caution
        if (share := hypothesis.margin_share(prepared.longest_horizon)) > 0.25:
            yield (
                f"The margin {hypothesis.margin:g} is {share:.0%} of the whole range of "
                f"{hypothesis.description.quantity}. It is a difference, not a hazard ratio."
            )
    yield from prepared.method.warnings()


def require_risk_sets(prepared: PreparedDesign) -> None:
    """Refuse a design whose planned accrual leaves a stage with nobody at risk for a while."""
    if (accrual := prepared.design.accrual) is None:
        return
    for timeline in prepared.timelines:
        if stretch := uncovered(prepared, timeline, accrual):
            plan = f", under the plan to {timeline.plan}," if timeline.plan else ""
            raise DesignError(_nobody(f"stage {timeline.stage}{plan}", stretch), "accrual.rate")


def _nobody(stage: str, stretch: tuple[float, float]) -> str:
    return (
        f"{stage} would have nobody at risk from study time {stretch[0]:.3g} to {stretch[1]:.3g}. "
        "Hazards count as zero there, which breaks the level. Analyse later, recruit for longer "
        "or shorten the horizon"
    )


def of_next_stage(prepared: PreparedDesign, timeline: Timeline, accrual: Accrual) -> Iterator[str]:
    """What a real trial's enrolment so far means for the stage to come."""
    if stretch := uncovered(prepared, timeline, accrual):
        yield f"{_nobody(f'Under this plan and enrolment, stage {timeline.stage}', stretch)}."


@dataclass(frozen=True)
class _Counts:
    """One stage of one trial, counted or expected, with the hazards that its gaps hide."""

    prepared: PreparedDesign
    timeline: Timeline
    statistics: StageStatistics
    processes: Sequence[Process]
    labels: dict[str, str]
    at_risk: AtRisk
    verb: str

    def warnings(self, shift: float, shift_in_one_arm: float) -> Iterator[str]:
        yield from self._at_the_horizon()
        pairs = zip(self.prepared.components, self.statistics.statistics, strict=True)
        for component, statistic in pairs:
            subject = f"Stage {self.timeline.stage}"
            subject += f" ({component.label})" * (len(self.prepared.components) > 1)
            found = self.gaps(component, statistic)
            if (
                found.total if self.verb == "expects" else abs(found.total)
            ) > shift or self.in_one_arm(found) > shift_in_one_arm:
                yield self._gap(subject, found)
            needed, remedy = needed_events(self.prepared, component.hypothesis)
            arm, events = min(effective_events(statistic).items(), key=lambda pair: pair[1])
            if events < needed:
                yield (
                    f"{subject} {self.verb} too few events: in {self.labels[arm]} they carry the "
                    f"weight of {events:.1f}, and below {needed:g} the level may not hold. {remedy}"
                )

    def gaps(self, component: Component, statistic: Statistic) -> Gaps:
        lost = losses(self.prepared, component, self.timeline, self.processes)
        return gaps(self.prepared, statistic, lost, self.timeline.cut.horizon)

    def in_one_arm(self, found: Gaps) -> float:
        arms = np.array([group.arm for group in self.prepared.groups])
        return max(abs(found.shifts[arms == arm].sum()) for arm in self.labels)

    def _at_the_horizon(self) -> Iterator[str]:
        horizon, stage = self.timeline.cut.horizon, f"Stage {self.timeline.stage}"
        windows = self.prepared.method.windows(self.timeline)
        for number, window in enumerate(windows, 1):
            place = f"{stage}, cohort {number}," if len(windows) > 1 else stage
            for arm, label in self.labels.items():
                if (count := self.at_risk(arm, window, horizon)) < FEW:
                    yield (
                        f"{place} {self.verb} only {int(count)} at risk in {label} at the horizon "
                        f"{horizon:g}; below {FEW} the level may not hold. A shorter horizon, or "
                        "a later analysis, leaves more."
                    )

    def _gap(self, subject: str, found: Gaps) -> str:
        position, state, first, last = found.worst()
        group, states = self.prepared.groups[position], self.prepared.design.model.states
        stratum = "" if group.stratum is None else f", stratum '{group.stratum}',"
        moved = f"z by about {found.total:+.2f}"
        if len(self.labels) > 1:
            moved += f", and one arm's part of it by {self.in_one_arm(found):.2f}"
        return (
            f"{subject} {self.verb} stretches with nobody at risk, most of all in "
            f"{self.labels[group.arm]}{stratum} in the state '{states[state]}' between study "
            f"times {first:.3g} and {last:.3g}. Hazards count as zero there, which moves {moved}, "
            f"so the level may not hold. {'Fewer strata, a' if stratum else 'A'} shorter horizon, "
            "or more patients and follow-up in this stage would fill them."
        )


def _expected(runner: StageRunner, timeline: Timeline, expected: Expected) -> _Counts:
    def at_risk(arm: str, window: Window, time: float) -> float:
        pairs = zip(expected.groups, expected.processes, strict=True)
        alive = sum(group.share * p.os(time)[0] for group, p in pairs if group.arm == arm)
        return float(alive * covering(window, expected.accrual, np.array([time]))[0])

    labels = {group.arm: f"the {group.arm} arm" for group in expected.groups}
    stage = runner.statistics(timeline, expected)
    return _Counts(runner.prepared, timeline, stage, expected.processes, labels, at_risk, "expects")


def of_expected_counts(runner: StageRunner, scenarios: Sequence[str]) -> Iterator[str]:
    """For each stage and plan, the warnings of the first scenario whose nearest null has any."""
    nulls = {name: nearest_null(runner.prepared, name) for name in scenarios}
    for timeline in runner.prepared.timelines:
        for name, null in nulls.items():
            found = list(_expected(runner, timeline, null).warnings(_SHIFT, _SHIFT_IN_ONE_ARM))
            plan = f", plan to {timeline.plan}" if timeline.plan else ""
            yield from (f"Scenario '{name}'{plan}: {warning}" for warning in found)
            if found:
                break


def is_large(runner: StageRunner, scenario: str) -> bool:
    """Whether every stage expects so much that large-sample power needs no second look."""
    prepared = runner.prepared
    if any(hypothesis.reference or hypothesis.is_closed_form for hypothesis in prepared.hypotheses):
        return False
    for timeline in prepared.timelines:
        counts = _expected(runner, timeline, replace(prepared.expected(scenario), cells=400))
        for pair in zip(prepared.components, counts.statistics.statistics, strict=True):
            few = min(effective_events(pair[1]).values()) < 30
            if few or counts.in_one_arm(counts.gaps(*pair)) > 0.01:
                return False
    return True


def of_stage(
    prepared: PreparedDesign, timeline: Timeline, data: DataCut, statistics: StageStatistics
) -> Iterator[str]:
    """Warnings on one stage of a real trial."""
    stage = f"Stage {timeline.stage}"
    for component, statistic in zip(prepared.components, statistics.statistics, strict=True):
        if not statistic.evaluable[0]:
            part = ", or one of its two parts," if statistics.cohorts else ""
            yield f"{stage}{part} has no variance for {component.label}, so its z is set to 0."
    nobody = not any(fit.patients[0] for fit in statistics.fits[-1])
    if len(prepared.method.windows(timeline)) > 1 and nobody:
        yield "Cohort 2 is empty, although the plan recruits one: z2 is the increment alone."
    if elsewhere := int(((data.sojourns.entry == 0) & (data.sojourns.state != 0)).sum()):
        yield (
            f"{elsewhere} patients in {stage.lower()} start outside the initial state. They inform "
            "the hazards, but the quantity tested is that of a patient in one given state."
        )

    def at_risk(arm: str, window: Window, time: float) -> float:
        return float(data.by_arm[arm].at_risk(window, np.array([time]))[0])

    fitted = {arm: _constant_hazards(rows) for arm, rows in data.by_arm.items()}
    processes = [fitted[group.arm] for group in prepared.groups]
    counts = _Counts(prepared, timeline, statistics, processes, data.labels, at_risk, "has")
    yield from counts.warnings(MATERIAL, 2 * MATERIAL)


def _constant_hazards(rows: Sojourns) -> Process:
    """Rough, but they only have to say how much a gap may hide."""
    model = rows.model
    exposure = np.bincount(rows.state, rows.exit - rows.entry, len(model.states))
    events = np.bincount(rows.transition + 1, minlength=len(model.transitions) + 1)[1:]
    return Process(
        model,
        [
            Weibull(rate=rate)
            for rate in ratio(events.astype(float), exposure[model.sources].astype(float))
        ],
    )
