"""A design's normal integrals, over the stage statistics and the log surrogate.

Expected counts give each stage's mean and covariance. Fixed Sobol points from that normal
distribution then pass through the runner's own rules and boundaries, which integrates any of them.
"""

import numpy as np

from msadapt.arrays import normal_points, ratio, triangular_root
from msadapt.design.rules import figures_used
from msadapt.planning.curvature import curvature
from msadapt.planning.joint import JointNormal, no_patients
from msadapt.runner.adaptation import by_rule
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.sources import Expected
from msadapt.runner.stages import Branch, Step, run
from msadapt.runner.statistics import DecisionInputs
from msadapt.runner.timing import events_by_arm, schedule

POINTS = 2**16


def integrate(runner: StageRunner, expected: Expected, points: int = POINTS) -> list[Step]:
    """Every stage of every path, for `points` equally weighted outcomes."""
    prepared = runner.prepared
    figures = set().union(*map(figures_used, prepared.rules)) - {"surrogate"}
    sees_more = figures and prepared.method.free_rule and not prepared.hypotheses[0].reference
    if prepared.method.pools or len(prepared.arms) > 1 or sees_more:
        return JointNormal(runner, expected, min(points, POINTS // 2)).integrate(runner)
    size = len(prepared.components)
    width = size + 2  # then the log surrogate, and the control arm's part of it
    normals = normal_points(prepared.stages * (width + size), points)
    first_errors = np.zeros((points, 2))

    def read(branch: Branch) -> DecisionInputs:
        timeline = schedule(prepared, branch.plans, expected, branch.times)
        events = events_by_arm(prepared, timeline, expected)
        stage = runner.statistics(timeline, expected)
        covariance = stage.covariance()
        first = (timeline.stage - 1) * (width + size)
        own = normals[branch.trials, first : first + width]
        errors = own[:, : len(covariance)] @ triangular_root(covariance).T
        z = stage.z + errors[:, :size]
        if carried := stage.carry_over:
            on_first = first_errors[branch.trials] @ np.ravel(carried[:2])
            z += (on_first + np.sqrt(carried.residual) * own[:, size])[:, None]
        if bend := curvature(runner, timeline, expected, stage.z):
            extra = normals[branch.trials, first + width : first + width + size]
            z = (
                stage.z
                + bend.shift
                + (z - stage.z) @ bend.slopes
                + extra @ triangular_root(bend.residual).T
            )
        if stage.surrogate is None:
            return DecisionInputs(timeline, z, stage, events=events)
        if timeline.stage == 1:
            first_errors[:] = ratio(errors, np.sqrt(np.diag(covariance)))[:, :2]
        own_part = stage.control_surrogate
        control = own_part.value + errors[:, -1] if own_part else None
        surrogate = stage.surrogate.value + errors[:, size]
        return DecisionInputs(timeline, z, stage, surrogate, control, no_patients, events=events)

    return list(run(runner, points, read, by_rule))
