"""The warnings on a design, and on a stage's expected or observed counts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from msadapt.data.sojourns import Window
from msadapt.design.rules import ThresholdRule, figures_used
from msadapt.design.timeline import Plan, Timeline
from msadapt.errors import DesignError
from msadapt.estimation.expected import covering, piecewise_process
from msadapt.estimation.functional import on_model
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.model.scenario import Medians
from msadapt.plugin.hypothesis import Request
from msadapt.runner.contrasts.contrast import Statistic
from msadapt.runner.diagnostics.few_events import effective_events, needed_events, of_score
from msadapt.runner.diagnostics.nulls import nearest_null
from msadapt.runner.diagnostics.risk_sets import MATERIAL, Gaps, gaps, losses, uncovered
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import Component, PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.timing import forecasted, require_reachable
from msadapt.runner.trial.data_cut import DataCut

FEW = 10
# A mean shift of z, in one stage: from about this much, simulated levels pass 2.8%.
_SHIFT = 0.12
# Two arms' shifts cancel only while their hazards are alike.
_SHIFT_IN_ONE_ARM = 0.6

AtRisk = Callable[[str, Window, float, int | None], float]


def of_design(runner: StageRunner) -> Iterator[str]:
    """Warnings that need no data."""
    prepared = runner.prepared
    for key in prepared.test.ignored:
        yield f"test.{key} has no effect in this design."
    design = prepared.design
    if design.data.stratum is not None and design.strata is None:
        yield "data.stratum is set, but the test is not stratified: the design has no [strata]."
    for hypothesis in prepared.hypotheses:
        if hypothesis.description.caution:
            yield hypothesis.description.caution
        if (
            hypothesis.margin
            and (share := hypothesis.margin_share(prepared.longest_horizon)) > 0.25
        ):
            yield (
                f"The margin {hypothesis.margin:g} is {share:.0%} of the whole range of "
                f"{hypothesis.description.quantity}. It is a difference, not a hazard ratio."
            )
    yield from prepared.method.warnings()
    yield from runner.warnings()
    selection = design.selection
    on_pfs = any(type(r) is ThresholdRule and figures_used(r) for r in prepared.rules) or (
        selection and selection.by != "z"
    )
    for name, scenario in design.scenarios.items() if on_pfs else ():
        if isinstance(scenario.control, Medians) and scenario.control.median_pfs is None:
            yield (
                f"Scenario '{name}' gives OS alone, so the PFS by which the interim chooses is OS "
                "itself. Give median_pfs and direct_deaths too."
            )


def require_feasible(prepared: PreparedDesign, scenario: str) -> None:
    """Refuse a design that cannot run as a scenario leads one to expect."""
    require_reachable(prepared, scenario)
    require_risk_sets(prepared, [t for t, _ in forecasted(prepared, prepared.expected(scenario))])


def require_risk_sets(prepared: PreparedDesign, timelines: Iterable[Timeline]) -> None:
    """Refuse a design whose planned accrual leaves a stage with nobody at risk for a while."""
    if (accrual := prepared.design.accrual) is None:
        return
    for timeline in timelines:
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

    def thin(self) -> Iterator[str]:
        """Too few at risk where the quantity ends, or where it starts if that is not at 0."""
        prepared, horizon = self.prepared, self.timeline.cut.horizon
        if prepared.is_score:
            return
        yield from self._few_at_risk(horizon, None, FEW)
        for component, _ in self.open():
            quantity = component.hypothesis.functional(Request(horizon, component.name))
            if quantity and (
                (origin := on_model(quantity, prepared.design.model)[1]) or quantity.start
            ):
                yield from self._few_at_risk(quantity.start, origin, FEW)

    def doubts(self, shift: float, shift_in_one_arm: float) -> Iterator[str]:
        """Counts at which some designs lose their level, although others keep it."""
        hypothesis = self.prepared.hypotheses[0]
        if (
            hypothesis.reference
            and hypothesis.description.small_sample == "survival"
            and not any(self.thin())
        ):
            yield from self._few_at_risk(self.timeline.cut.horizon, None, 2 * FEW)
        for component, statistic in self.open():
            subject = f"Stage {self.timeline.stage}"
            subject += f" ({component.in_words})" * (len(self.prepared.components) > 1)
            if self.prepared.is_score:
                yield from self._of_score(subject, statistic)
                continue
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

    def open(self) -> list[tuple[Component, Statistic]]:
        """Those of the arms that are in this stage."""
        pairs = zip(self.prepared.components, self.statistics.statistics, strict=True)
        return [pair for pair in pairs if pair[1].terms]

    def _of_score(self, subject: str, statistic: Statistic) -> Iterator[str]:
        events, needed = of_score(self.prepared, statistic, self.timeline.is_final)
        if events < needed - 0.5:
            larger = needed > 30
            cause = "when the experimental arm is the larger, " * larger
            yield (
                f"{subject} {self.verb} too few events: {events:.0f}, and {cause}below "
                f"{needed:g} the log-rank test rejects too often. Wait for more"
                f"{', or allocate equally' * larger}."
            )

    def gaps(self, component: Component, statistic: Statistic) -> Gaps:
        lost = losses(self.prepared, component, self.timeline, self.processes)
        return gaps(self.prepared, statistic, lost, self.timeline.cut.horizon)

    def in_one_arm(self, found: Gaps) -> float:
        arms = np.array([group.arm for group in self.prepared.groups])
        return max(abs(found.shifts[arms == arm].sum()) for arm in self.labels)

    def _few_at_risk(self, time: float, state: int | None, least: int) -> Iterator[str]:
        where, remedy = (
            f"at the horizon {time:g}",
            "A shorter horizon, or a later analysis, leaves more.",
        )
        if state is not None:
            where = f"in '{self.prepared.design.model.states[state]}' at the start {time:g}"
            time, remedy = (
                time + 1e-6 * self.timeline.cut.horizon,
                "Recruit more, or move the start.",
            )
        windows = self.prepared.method.windows(self.timeline)
        for number, window in enumerate(windows, 1):
            place = f"Stage {self.timeline.stage}" + f", cohort {number}," * (len(windows) > 1)
            for arm, label in self.labels.items():
                count = self.at_risk(arm, window, time, state)
                if count < least and arm not in self.timeline.dropped:
                    yield (
                        f"{place} {self.verb} only {int(count)} at risk in {label} {where}; "
                        f"below {least} the level may not hold. {remedy}"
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
            f"{self.labels[group.arm]}{stratum} in the {'' if state else 'initial '}state "
            f"'{states[state]}' between study times {first:.3g} and {last:.3g}. "
            f"Hazards count as zero there, which moves {moved}, "
            f"so the level may not hold. {'Fewer strata, a' if stratum else 'A'} shorter horizon, "
            "or more patients and follow-up in this stage would fill them."
        )


def tested_stages(
    prepared: PreparedDesign, timeline: Timeline, stage: StageStatistics
) -> list[tuple[Timeline, StageStatistics]]:
    """The stages whose z an analysis settles, with their statistics."""
    if not prepared.method.tested(timeline):
        return []
    return [*([stage.first_stage] if stage.first_stage else []), (timeline, stage)]


def _expected(runner: StageRunner, timeline: Timeline, expected: Expected) -> list[_Counts]:
    def at_risk(arm: str, window: Window, time: float, state: int | None) -> float:
        return sum(
            group.share
            * (p.os(time)[0] if state is None else p.occupation(time)[0, state])
            * covering(window, expected.accrual_of(g), np.array([time]))[0]
            for g, (group, p) in enumerate(zip(expected.groups, expected.processes, strict=True))
            if group.arm == arm
        )

    prepared, labels = runner.prepared, {g.arm: f"the {g.arm} arm" for g in expected.groups}
    stages = tested_stages(prepared, timeline, runner.statistics(timeline, expected))
    return [
        _Counts(prepared, *each, expected.processes, labels, at_risk, "expects") for each in stages
    ]


def of_expected_counts(
    runner: StageRunner, scenarios: Sequence[str], holds: Callable[[str, Expected], bool]
) -> Iterator[str]:
    """For each stage and plan, the warnings of the first scenario whose nearest null has any.

    Doubts about the level are dropped where `holds` shows that this null keeps it.
    """
    warned, seen = set[tuple[Plan, ...]](), set[tuple[Any, ...]]()
    for name in scenarios:
        null = nearest_null(runner.prepared, name)
        if (hazards := tuple(process.hazards for process in null.processes)) in seen:
            continue
        seen.add(hazards)
        stages = [c for each in forecasted(runner.prepared, null) for c in _expected(runner, *each)]
        doubts = [list(counts.doubts(_SHIFT, _SHIFT_IN_ONE_ARM)) for counts in stages]
        confirmed = any(doubts) and not holds(name, null)
        for counts, own in zip(stages, doubts, strict=True):
            plans = counts.timeline.plans
            if plans not in warned and (found := [*counts.thin(), *own * confirmed]):
                plan = f", plan to {plans[-1]}" if plans else ""
                yield from (f"Scenario '{name}'{plan}: {warning}" for warning in found)
                warned.add(plans)


def is_large(runner: StageRunner, scenario: str) -> bool:
    """Whether every stage expects so much that large-sample power needs no second look."""
    prepared = runner.prepared
    if any(hypothesis.reference or hypothesis.is_closed_form for hypothesis in prepared.hypotheses):
        return False
    for each in forecasted(prepared, replace(prepared.expected(scenario), cells=400)):
        for counts in _expected(runner, *each):
            for component, statistic in counts.open():
                if prepared.is_score:
                    events, needed = of_score(prepared, statistic, counts.timeline.is_final)
                    small = needed and events < (70 if counts.timeline.is_final else 40)
                else:
                    small = min(effective_events(statistic).values()) < 30
                    small = small or counts.in_one_arm(counts.gaps(component, statistic)) > 0.01
                if small:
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
            yield f"{stage}{part} has no variance for {component.in_words}, so its z is set to 0."
    nobody = not any(fit and fit.patients[0] for fit in statistics.fits[-1])
    if len(prepared.method.windows(timeline)) > 1 and nobody:
        yield "Cohort 2 is empty, although the plan recruits one: z2 is the increment alone."
    if elsewhere := int(((data.sojourns.entry == 0) & (data.sojourns.state != 0)).sum()):
        effect = "They inform the hazards, but the quantity tested is for one starting state."
        if prepared.is_score:
            effect = "Those who start with the event behind them are in no risk set."
        yield f"{elsewhere} patients in {stage.lower()} start outside the initial state. {effect}"

    def at_risk(arm: str, window: Window, time: float, state: int | None) -> float:
        return float(data.by_arm[arm].at_risk(window, np.array([time]), state)[0])

    # Constant hazards are rough, but only have to say how much a gap may hide.
    fitted = {arm: piecewise_process(rows) for arm, rows in data.by_arm.items()}
    processes = [fitted[group.arm] for group in prepared.groups]
    for each in tested_stages(prepared, timeline, statistics):
        counts = _Counts(prepared, *each, processes, data.labels, at_risk, "has")
        yield from chain(counts.thin(), counts.doubts(MATERIAL, 2 * MATERIAL))
