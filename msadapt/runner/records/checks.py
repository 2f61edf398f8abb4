"""Refusing a recorded stage that its design could not have produced.

Format 1 has no checksum, and a record in memory has none either. So each figure that a later
analysis relies on is held against the others that determine it.
"""

import numpy as np

from msadapt.arrays import ratio
from msadapt.design.boundaries.numerics import finite
from msadapt.design.timeline import analysis_after
from msadapt.errors import RecordError
from msadapt.runner.closed_test import to_tests
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.stages import Branch
from msadapt.runner.trial.stage import Stage, contradiction, matches


def check_recorded(runner: StageRunner, branch: Branch, stage: Stage) -> None:
    """`branch` is the trial as it stood before this stage."""
    prepared = runner.prepared
    if stage.plan is None:
        raise RecordError(
            f"the trial stopped at interim {stage.number} with the decision "
            f"'{stage.decision}', so it has no later analysis"
        )
    planned, number = analysis_after(prepared.interims, branch.plans), len(branch.plans) + 1
    labels = [component.label for component in prepared.components]
    listed = [*prepared.rules[number - 1].listed_plans().values()]
    weights = [*stage.weights.values(), *stage.next_weights.values()]
    sound = (
        stage.number == number
        and (planned.events or (stage.planned_at or stage.at) == planned.at)
        and stage.horizon == planned.horizon
        and set(stage.selected) <= set(prepared.arms)
        and bool(stage.selected) == (len(prepared.arms) > 1)
        and len(stage.tests) == branch.tests.z.shape[2]
        and (stage.pooled.z in stage.tests if stage.pooled else stage.z == stage.tests[0])
        and set(stage.tested) == set(stage.components) == set(labels)
        and (stage.unplanned or not listed or stage.plan in [*listed, prepared.parts.original])
        and all(matches(sum(weight for _, weight in pairs), 1) for pairs in weights)
    )
    if not (sound and _z_follows(prepared, stage, labels)):
        raise contradiction(stage)


def _z_follows(prepared: PreparedDesign, stage: Stage, labels: list[str]) -> bool:
    z = np.array([[stage.components[label] for label in labels]])
    values, errors = np.array([stage.tested[label] for label in labels]).T
    # The intersection of two claims depends on a correlation that the record does not hold.
    own = slice(-len(prepared.claims), None)
    return matches(z[0], ratio(values, errors) * (z[0] != 0)) and matches(
        finite(to_tests(prepared, z))[0, own], stage.tests[own]
    )


def check_consequences(runner: StageRunner, branch: Branch, stage: Stage) -> None:
    """`branch` is the trial after this stage: what it leaves to the next must be as recorded."""
    now = runner.recorded(branch.tests, branch.state)
    if "conditional_error" in now and not matches(
        now["conditional_error"], stage.conditional_error
    ):
        raise contradiction(stage)
    if list(stage.claims.values()) != branch.tests.claims[0].tolist():
        raise contradiction(stage)
