"""What a stage's boundary and rule are given of real or simulated patients."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError, suggest
from msadapt.estimation.hazard_ratio import log_hazard_ratio, stratified_log_rank
from msadapt.model.indices import incidence
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed, Source
from msadapt.runner.statistics import DecisionInputs, refuse_counts
from msadapt.runner.timing import events_by_arm


def observe(
    runner: StageRunner,
    timeline: Timeline,
    source: Observed,
    events: Mapping[str, Floats] | None = None,
) -> DecisionInputs:
    """One stage. A real trial gives its `events`, as its source may not see them all."""
    prepared, stage = runner.prepared, runner.statistics(timeline, source)
    if (
        events is None
        and prepared.is_score
        and prepared.method.chooses_once
        and not timeline.dropped
    ):
        events = dict.fromkeys((group.arm for group in prepared.groups), np.zeros(1))
        for group, fit in zip(prepared.groups, stage.fits[0], strict=True):  # which has them all
            events[group.arm] = events[group.arm] + fit.dN.sum(axis=(1, 2))
    return DecisionInputs(
        timeline,
        stage.z,
        stage,
        stage.surrogate.value if stage.surrogate else None,
        stage.control_surrogate.value if stage.control_surrogate else None,
        state_counts(prepared, timeline, source),
        pfs_figures(prepared, timeline, source),
        events_by_arm(prepared, timeline, source) if events is None else events,
        stage.first_stage[1].z if stage.first_stage else None,
    )


def seen_window(prepared: PreparedDesign, timeline: Timeline) -> Window:
    """The follow-up that an interim's own cut shows."""
    last = prepared.method.enrolment_end(timeline)
    return Window(prepared.method.visible(timeline)[-1], enrolled_until=last)


def pfs_figures(
    prepared: PreparedDesign, timeline: Timeline, source: Source
) -> Callable[[str, str], Floats]:
    """An arm's "surrogate", "pfs_z" or "pfs_hr" at an interim, made on first use."""
    progressed = prepared.design.model.states[1:]
    fits = cache(lambda: source.endpoint_fits(seen_window(prepared, timeline), progressed))
    own_fits = cache(partial(source.fits, prepared.method.windows(timeline)[0]))

    # Not recursive: a closure that names itself would keep a batch's arrays until a collection.
    def figure(name: str, arm: str) -> Floats:
        if name != "surrogate":
            return of_pfs(name, arm)
        if prepared.is_score:
            return 1 / of_pfs("pfs_hr", arm)
        return np.exp(prepared.log_surrogate(own_fits(), timeline.cut.horizon, arm).value)

    @cache
    def of_pfs(name: str, arm: str) -> Floats:
        if prepared.hypotheses[0].reference:
            raise DesignError(f"{name} needs two arms; use the surrogate", "rule")
        strata = prepared.comparisons[arm].strata(fits())
        if name == "pfs_hr":
            return np.exp(log_hazard_ratio(strata)[0])
        score, variance = stratified_log_rank(strata)
        return ratio(-score, np.sqrt(variance))

    return figure if prepared.method.free_rule else refuse_counts


def state_counts(
    prepared: PreparedDesign, timeline: Timeline, source: Observed
) -> Callable[[str, str], Floats]:
    """Counts of the states in which an interim last sees its patients, made on first use."""
    method, model = prepared.method, prepared.design.model
    if not method.free_rule:
        return refuse_counts

    @cache
    def by_arm() -> dict[str, Floats]:
        cuts, last = method.visible(timeline), method.enrolment_end(timeline)
        counts = [fit.starting for fit in source.fits(Window(cuts[-1], enrolled_until=last))]
        for stage, cut in enumerate(cuts):
            for i, fit in enumerate(source.fits(Window(cut, cuts[:stage], -np.inf, last))):
                counts[i] = counts[i] + fit.dN.sum(axis=1) @ incidence(model)
        arms = np.array([group.arm for group in prepared.groups])
        return {str(arm): np.array(counts)[arms == arm].sum(axis=0) for arm in set(arms)}

    def in_state(state: str, arm: str) -> Floats:
        if arm not in by_arm():
            raise DesignError(f"unknown arm '{arm}'; {suggest(arm, sorted(by_arm()))}")
        return by_arm()[arm][:, model.state_index(state)]

    return in_state
