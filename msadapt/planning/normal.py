"""A design's normal integrals, over the stage statistics and the log surrogate.

Expected counts give each stage's mean and covariance. Fixed Sobol points from that normal
distribution then pass through the runner's own rules and boundaries, which integrates any of them.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats, ratio
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.planning.curvature import curvature
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.sources import Expected
from msadapt.runner.stages import Branch, Step, run
from msadapt.runner.statistics import DecisionInputs

POINTS = 2**16


@cache
def _normal_points(dimensions: int, points: int) -> Floats:
    from scipy.stats.qmc import Sobol

    return ndtri(Sobol(dimensions, rng=0).random(points) + 2.0**-32)


def _no_patients(state: str, arm: str) -> Floats:
    raise DesignError("a rule that counts patients cannot be planned; simulate it", "rule")


def integrate(runner: StageRunner, expected: Expected, points: int = POINTS) -> list[Step]:
    """Every stage of every path, for `points` equally weighted outcomes."""
    prepared = runner.prepared
    size = len(prepared.components)
    width = size + 2  # then the log surrogate, and the control arm's part of it
    normals = _normal_points(prepared.stages * (width + size), points)
    first_errors = np.zeros((points, 2))

    def read(branch: Branch, timeline: Timeline) -> DecisionInputs:
        stage = runner.statistics(timeline, expected)
        covariance = stage.covariance()
        first = (timeline.stage - 1) * (width + size)
        own = normals[branch.trials, first : first + width]
        errors = own[:, : len(covariance)] @ _root(covariance).T
        z = stage.z + errors[:, :size]
        if carried := stage.carry_over:
            on_first = first_errors[branch.trials] @ np.ravel(carried[:2])
            z += (on_first + np.sqrt(carried.residual) * own[:, size])[:, None]
        if bend := curvature(runner, timeline, expected, stage.z):
            extra = normals[branch.trials, first + width : first + width + size]
            z = stage.z + bend.shift + (z - stage.z) @ bend.slopes + extra @ _root(bend.residual).T
        if stage.surrogate is None:
            return DecisionInputs(z, stage)
        if timeline.stage == 1:
            first_errors[:] = ratio(errors, np.sqrt(np.diag(covariance)))[:, :2]
        own_part = stage.control_surrogate
        control = own_part.value + errors[:, -1] if own_part else None
        return DecisionInputs(
            z, stage, stage.surrogate.value + errors[:, size], control, _no_patients
        )

    return list(run(runner, points, read))


def _root(covariance: Floats) -> Floats:
    """Triangular, so that z takes the first and most even coordinates; singular is allowed."""
    ridge = np.diag(1e-10 * np.diag(covariance) + 1e-200)
    return np.asarray(np.linalg.cholesky(covariance + ridge), float)
