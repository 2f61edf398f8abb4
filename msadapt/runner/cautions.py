"""What the reader of a result, a plan or a simulation should be told."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Window
from msadapt.design.consistency import longest_horizon, timelines
from msadapt.design.timeline import Timeline
from msadapt.design.windows import has_cohort2, stage_windows
from msadapt.estimation.expected import covering
from msadapt.plugin.hypothesis import Request
from msadapt.runner.cohort import Cohort
from msadapt.runner.measurement import Measurement
from msadapt.runner.protocol import Protocol

FEW = 10
AtRisk = Callable[[str, Window, Floats, int | None], Floats]


def of_design(protocol: Protocol) -> Iterator[str]:
    """Warnings that need no data."""
    test = protocol.test
    for key in test.ignored:
        yield f"test.{key} has no effect in this design."
    design = protocol.design
    if design.data.stratum is not None and design.strata is None:
        yield "data.stratum is set, but the test is not stratified: the design has no [strata]."
    for hypothesis in protocol.hypotheses:
        margin = hypothesis.options.margin
        if margin and (share := hypothesis.margin_share(longest_horizon(design))) > 0.25:
            yield (
                f"The margin {margin:g} is {share:.0%} of the whole range of "
                f"{hypothesis.description.quantity}. It is a difference, not a hazard ratio."
            )
    if test.method == "increments" and test.boundary == "constant" and not test.futility_z:
        yield (
            "A constant boundary with no futility bound ignores stage 1, so early harm that later "
            "fades can lead to a rejection. Set test.futility_z, or use another boundary."
        )


def of_risk_sets(
    protocol: Protocol, timeline: Timeline, labels: dict[str, str], at_risk: AtRisk, verb: str
) -> Iterator[str]:
    """Warnings on thin risk sets, counted or expected. `verb` says which."""
    horizon, stage = timeline.cut.horizon, f"Stage {timeline.stage}"
    windows = stage_windows(protocol.test, timeline)
    if len(windows) > 1 and not has_cohort2(timeline):
        windows = windows[:1]
    for number, window in enumerate(windows, 1):
        place = f"{stage}, cohort {number}," if len(windows) > 1 else stage
        for arm, label in labels.items():
            counts = partial(at_risk, arm, window)
            for count, where, advice in _scarcest(protocol, window, horizon, counts):
                if count < FEW:
                    yield (
                        f"{place} {verb} only {int(count)} at risk in {label} {where}; "
                        f"below {FEW} the level may not hold.{advice}"
                    )


def _scarcest(
    protocol: Protocol,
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
    model = protocol.design.model
    for component in protocol.components:
        quantity = component.hypothesis.functional(Request(horizon, component.name))
        if quantity and (quantity._origin(model) or quantity.start):
            origin, just_started = quantity._origin(model), quantity.start + 1e-6 * horizon
            where = f"in '{model.states[origin]}' at the start {quantity.start:g}"
            yield at_risk(np.array([just_started]), origin)[0], where, ""


def of_expected_counts(protocol: Protocol, scenarios: Sequence[str]) -> Iterator[str]:
    """For each stage and plan, the warnings of the first scenario that has any."""
    for _, timeline in timelines(protocol.design, protocol.calendar):
        found = ((name, list(_expected(protocol, timeline, name))) for name in scenarios)
        name, warnings = next((pair for pair in found if pair[1]), ("", []))
        plan = f", plan to {timeline.plan}" if timeline.plan else ""
        yield from (f"Scenario '{name}'{plan}: {warning}" for warning in warnings)


def _expected(protocol: Protocol, timeline: Timeline, scenario: str) -> Iterator[str]:
    expected = protocol.expected(scenario)

    def at_risk(arm: str, window: Window, times: Floats, state: int | None) -> Floats:
        shares = [
            group.share * (p.os(times) if state is None else p.occupation(times)[:, state])
            for group, p in zip(expected.groups, expected.processes, strict=True)
            if group.arm == arm
        ]
        return np.sum(shares, axis=0) * covering(window, expected.accrual, times)

    labels = {group.arm: f"the {group.arm} arm" for group in protocol.groups}
    return of_risk_sets(protocol, timeline, labels, at_risk, "expects")


def of_stage(
    protocol: Protocol, timeline: Timeline, cohort: Cohort, measurement: Measurement
) -> Iterator[str]:
    """Warnings on one stage of a real trial."""
    stage = f"Stage {timeline.stage}"
    for component, statistic in zip(protocol.components, measurement.statistics, strict=True):
        if not statistic.evaluable[0]:
            part = ", or one of its two parts," if measurement.cohorts else ""
            yield f"{stage}{part} has no variance for {component.label}, so its z is set to 0."
    nobody = not any(fit.patients[0] for fit in measurement.fits[-1])
    if measurement.cohorts and has_cohort2(timeline) and nobody:
        yield "Cohort 2 is empty, although the plan recruits one: z2 is the increment alone."
    if cohort.last_seen < 0.95 * timeline.cut.at:
        yield (
            f"{stage}'s data end at calendar time {cohort.last_seen:g}, well before the analysis "
            f"at {timeline.cut.at:g}."
        )
    if elsewhere := _start_elsewhere(cohort):
        yield (
            f"{elsewhere} patients in {stage.lower()} start outside the initial state. They inform "
            "the hazards, but the quantity tested is that of a patient in one given state."
        )

    def at_risk(arm: str, window: Window, times: Floats, state: int | None) -> Floats:
        return cohort.at_risk(arm, window, times, state).astype(float)

    yield from of_risk_sets(protocol, timeline, cohort.labels, at_risk, "has")


def _start_elsewhere(cohort: Cohort) -> int:
    patients = cohort.patients
    return int(((patients._entry == 0) & (patients._state != 0)).sum())
