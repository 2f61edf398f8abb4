"""Taking a recorded look back into the runner, and refusing one that its design could not produce.

Format 1 has no checksum, and a record in memory has none either. So each figure that a later
analysis relies on is held against the others that determine it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from msadapt.analysis.records.stage import Stage
from msadapt.arrays import Floats, ratio
from msadapt.design.claims import Claim
from msadapt.design.schedule import in_all
from msadapt.design.timeline import Option, Timeline
from msadapt.runner.evidence.history import Evidence
from msadapt.runner.loop import Branch, Runner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.procedures.base import clipped
from msadapt.runner.recorded import ClaimLook, contradiction, matches


def replay(runner: Runner, branch: Branch, timeline: Timeline, stage: Stage) -> Branch:
    """Return the trial after a recorded look. `timeline` is the branch's, with that look dated."""
    prepared, tester = runner.prepared, runner.tester
    if not (_fits_design(runner, timeline, stage) and _z_follows(runner, stage)):
        raise contradiction(stage)
    plan, kept = stage.plan or prepared.original_plan, stage.selected or prepared.arms
    following = prepared.next_look(timeline, Option(plan, prepared.keeping(kept)))
    for look, weights in ((timeline, stage.weights), (following, stage.next_weights)):
        prepared.weights.known |= {(label, look.plans): own for label, own in weights.items()}

    state, before = tester.resumed(stage), replace(branch.progress, timeline=timeline)
    after = tester.decide(before, _evidence(runner, stage), np.array([stage.tests]))
    after = replace(after, timeline=following, state=state)
    left = tester.left_to_next_look(after)
    same_error = matches(left.get("conditional_error", 0), stage.conditional_error)
    same_claims = list(stage.claims.values()) == after.standing.made[0].tolist()
    if not (same_claims and (same_error or "conditional_error" not in left)):
        raise contradiction(stage)
    return Branch(branch.trials, after)


def _z_by_claim(runner: Runner, stage: Stage) -> dict[Claim, Floats]:
    components = [each for each in runner.prepared.components if each.label in stage.components]
    return runner.tester.z_by_claim({c: np.array([stage.components[c.label]]) for c in components})


def _evidence(runner: Runner, stage: Stage) -> dict[Claim, Evidence]:
    """Return the recorded evidence. Events are recorded only where the bounds depend on them."""
    found = {}
    for position, (claim, z) in enumerate(_z_by_claim(runner, stage).items()):
        _, error = stage.tested[runner.prepared.components_of(claim)[0].label]
        events = stage.pooled.events[position] if stage.pooled else 0.0
        own = stage.by_claim.get(claim.label) or ClaimLook(events=events, correlation=0.0)
        unshared = Evidence.unshared(z, np.array([error**2]), np.array([own.events]))
        found[claim] = replace(unshared, correlation=np.array([own.correlation]))
    return found


def _fits_design(runner: Runner, timeline: Timeline, stage: Stage) -> bool:
    """Say whether a look has the place, the claims and the plan that the design allows it."""
    prepared, proposed = runner.prepared, timeline.look.proposed
    labels = {component.label for component in prepared.open_components(timeline)}
    listed = list(prepared.rules[max(timeline.look.number, 1) - 1].listed_plans().values())
    weights = [*stage.weights.values(), *stage.next_weights.values()]
    return bool(
        stage.number == timeline.stage
        and (proposed.events or stage.look or (stage.planned_at or stage.at) == proposed.at)
        and stage.horizon == proposed.horizon
        and set(stage.selected) <= set(prepared.candidates)
        and bool(stage.selected) == bool(prepared.candidates and stage.plan)
        and len(stage.tests) == len(runner.tester.procedure.members)
        and (
            (stage.pooled or stage).z
            in (stage.tests if stage.pooled or stage.by_claim else stage.tests[:1])
        )
        and (stage.pooled is None or len(stage.pooled.events) == len(prepared.claims))
        and set(stage.tested) == set(stage.components) == labels
        and (stage.unplanned or not listed or stage.plan in [*listed, prepared.original, None])
        and all(matches(sum(weight for _, weight in pairs), 1) for pairs in weights)
    )


def _z_follows(runner: Runner, stage: Stage) -> bool:
    """Say whether each z is its value over its error, and each claim's z follows from those."""
    z = np.array(list(stage.components.values()))
    values, errors = np.array([stage.tested[label] for label in stage.components]).T
    # The intersection of two claims depends on a correlation that the record does not hold.
    by_claim = _z_by_claim(runner, stage)
    own = [stage.tests[runner.tester.procedure.own_test(claim)] for claim in by_claim]
    is_standardised = matches(z, ratio(values, errors) * (z != 0))
    return is_standardised and matches(clipped(np.concatenate(list(by_claim.values()))), own)


def as_recorded(prepared: PreparedDesign, coming: Timeline, stage: Stage) -> Timeline:
    """Return a timeline whose coming look is what a stage was: as planned, later or extra."""
    if stage.extra:
        timeline = prepared.with_extra(coming, stage.at, is_tested=not stage.untested)
        return timeline.ending_here() if stage.ends_early else timeline
    if not coming.look.number <= stage.planned_look <= prepared.stages:
        raise contradiction(stage)
    is_later = stage.planned_look > coming.look.number
    timeline = prepared.skipping_to(coming, stage.planned_look) if is_later else coming
    return timeline.ending_here() if _had_reached_the_end(prepared, stage) else timeline


def _had_reached_the_end(prepared: PreparedDesign, stage: Stage) -> bool:
    """Records before format 3 do not say so, but their events do."""
    if prepared.begun_in > 2 or stage.plan or not stage.pooled or prepared.candidates:
        return stage.ends_early
    return stage.pooled.events[0] >= in_all(prepared.original_plan.events)


def timeline_of(prepared: PreparedDesign, stages: Sequence[Stage]) -> Timeline:
    """Return the timeline of a trial's recorded looks, with their cuts and without any counts."""
    timeline = as_recorded(prepared, prepared.first_look(), stages[0])
    for before, stage in pairwise(stages):
        coming = prepared.next_look(timeline, Option(before.plan or prepared.original_plan))
        timeline = as_recorded(prepared, coming, stage)
    return timeline.with_times([prepared.calendar.cut(stage.at).at for stage in stages])
