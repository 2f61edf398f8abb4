"""What the reader of a result, a plan or a simulation should be told."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.estimation.expected import covering
from msadapt.estimation.functional import on_model
from msadapt.plugin.hypothesis import Request
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.statistics import StageStatistics
from msadapt.runner.trial.data_cut import DataCut

FEW = 10
AtRisk = Callable[[str, Window, Floats, int | None], Floats]


def of_design(prepared: PreparedDesign) -> Iterator[str]:
    """Warnings that need no data."""
    for key in prepared.test.ignored:
        yield f"test.{key} has no effect in this design."
    design = prepared.design
    if design.data.stratum is not None and design.strata is None:
        yield "data.stratum is set, but the test is not stratified: the design has no [strata]."
    for hypothesis in prepared.hypotheses:
        if (share := hypothesis.margin_share(prepared.longest_horizon)) > 0.25:
            yield (
                f"The margin {hypothesis.margin:g} is {share:.0%} of the whole range of "
                f"{hypothesis.description.quantity}. It is a difference, not a hazard ratio."
            )
    yield from prepared.method.warnings()


def of_risk_sets(
    prepared: PreparedDesign, timeline: Timeline, labels: dict[str, str], at_risk: AtRisk, verb: str
) -> Iterator[str]:
    """Warnings on thin risk sets, counted or expected. `verb` says which."""
    horizon, stage = timeline.cut.horizon, f"Stage {timeline.stage}"
    windows = prepared.method.windows(timeline)
    for number, window in enumerate(windows, 1):
        place = f"{stage}, cohort {number}," if len(windows) > 1 else stage
        for arm, label in labels.items():
            counts = partial(at_risk, arm, window)
            for count, where, advice in _scarcest(prepared, window, horizon, counts):
                if count < FEW:
                    yield (
                        f"{place} {verb} only {int(count)} at risk in {label} {where}; "
                        f"below {FEW} the level may not hold.{advice}"
                    )


def _scarcest(
    prepared: PreparedDesign,
    window: Window,
    horizon: float,
    at_risk: Callable[[Floats, int | None], Floats],
) -> Iterator[tuple[float, str, str]]:
    """The risk sets that a stage leans on most: each one's size, its place, and any advice."""
    yield at_risk(np.array([horizon]), None)[0], f"at the horizon {horizon:g}", ""
    if window.seen:
        early = horizon * np.linspace(0.01, 0.25, 25)
        initial, alive = at_risk(early, 0), at_risk(early, None)
        # An initial state that nearly everyone has left by then needs no risk set.
        fewest = np.where(initial >= alive / 4, initial, np.inf)
        where = f"in the initial state at time {early[fewest.argmin()]:.3g}"
        yield fewest.min(), where, " Recruitment should go on for longer after the interim."
    model = prepared.design.model
    for component in prepared.components:
        quantity = component.hypothesis.functional(Request(horizon, component.name))
        if quantity and ((origin := on_model(quantity, model)[1]) or quantity.start):
            just_started = quantity.start + 1e-6 * horizon
            where = f"in '{model.states[origin]}' at the start {quantity.start:g}"
            yield at_risk(np.array([just_started]), origin)[0], where, ""


def of_expected_counts(prepared: PreparedDesign, scenarios: Sequence[str]) -> Iterator[str]:
    """For each stage and plan, the warnings of the first scenario that has any."""
    for timeline in prepared.timelines:
        found = ((name, list(_expected(prepared, timeline, name))) for name in scenarios)
        name, warnings = next((pair for pair in found if pair[1]), ("", []))
        plan = f", plan to {timeline.plan}" if timeline.plan else ""
        yield from (f"Scenario '{name}'{plan}: {warning}" for warning in warnings)


def _expected(prepared: PreparedDesign, timeline: Timeline, scenario: str) -> Iterator[str]:
    expected = prepared.expected(scenario)

    def at_risk(arm: str, window: Window, times: Floats, state: int | None) -> Floats:
        shares = [
            group.share * (p.os(times) if state is None else p.occupation(times)[:, state])
            for group, p in zip(expected.groups, expected.processes, strict=True)
            if group.arm == arm
        ]
        return np.sum(shares, axis=0) * covering(window, expected.accrual, times)

    labels = {group.arm: f"the {group.arm} arm" for group in prepared.groups}
    return of_risk_sets(prepared, timeline, labels, at_risk, "expects")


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

    def at_risk(arm: str, window: Window, times: Floats, state: int | None) -> Floats:
        return data.by_arm[arm].at_risk(window, times, state).astype(float)

    yield from of_risk_sets(prepared, timeline, data.labels, at_risk, "has")
