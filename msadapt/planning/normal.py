"""A design's normal integrals, over the stage statistics and the log surrogate.

Expected counts give each stage's mean and covariance. Fixed Sobol points from that normal
distribution then pass through the runner's own rules and boundaries, which integrates any of them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError
from msadapt.planning.curvature import curvature
from msadapt.runner.calibration import Anchor, Calibrator
from msadapt.runner.conduct import Branch, Conductor, Reading, Step
from msadapt.runner.contrast import ratio
from msadapt.runner.evidence import Expected
from msadapt.runner.measurement import CarryOver, measure
from msadapt.runner.protocol import Protocol

POINTS = 2**16


@cache
def _normal_points(dimensions: int, points: int) -> Floats:
    from scipy.stats.qmc import Sobol

    return ndtri(Sobol(dimensions, rng=0).random(points) + 2.0**-32)


class _TabulatedCalibrator(Calibrator):
    """Between points only the surrogate differs, so calibrate at a few and interpolate."""

    def share(self, anchor: Anchor, plan: int) -> Floats:
        return _interpolate(anchor, lambda few: Calibrator.share(self, few, plan))

    def constant(self, anchor: Anchor, plan: int, share: Floats, carry_over: CarryOver) -> Floats:
        def exact(few: Anchor) -> Floats:
            return Calibrator.constant(
                self, few, plan, Calibrator.share(self, few, plan), carry_over
            )

        return _interpolate(anchor, exact)


def _interpolate(anchor: Anchor, exact: Callable[[Anchor], Floats]) -> Floats:
    nodes = np.linspace(anchor.log_surrogate.min(), anchor.log_surrogate.max(), 33)
    few = anchor.take(np.zeros(len(nodes), int))._replace(log_surrogate=nodes)
    return np.interp(anchor.log_surrogate, nodes, exact(few))


def planning_conductor(protocol: Protocol) -> Conductor:
    """A conductor for `integrate`."""
    conductor = Conductor(protocol)
    if conductor.calibrates:
        conductor.calibrator = _TabulatedCalibrator(conductor.outlook)
    return conductor


def _no_patients(state: str, arm: str) -> Floats:
    raise DesignError("a rule that counts patients cannot be planned; simulate it", "rule")


def integrate(conductor: Conductor, expected: Expected, points: int = POINTS) -> list[Step]:
    """Every stage of every path, for `points` equally weighted outcomes."""
    protocol = conductor.protocol
    size = len(protocol.components)
    width = size + 2  # then the log surrogate, and the control arm's part of it
    normals = _normal_points(protocol.stages * (width + size), points)
    first_errors = np.zeros((points, 2))

    def read(branch: Branch, timeline: Timeline) -> Reading:
        stage = measure(protocol, timeline, expected)
        covariance = stage.covariance()
        first = (timeline.stage - 1) * (width + size)
        own = normals[branch.trials, first : first + width]
        errors = own[:, : len(covariance)] @ _root(covariance).T
        z = stage.z + errors[:, :size]
        if carried := stage.carry_over:
            on_first = first_errors[branch.trials] @ np.ravel(carried[:2])
            z += (on_first + np.sqrt(carried.residual) * own[:, size])[:, None]
        if bend := curvature(protocol, timeline, expected, stage.z):
            extra = normals[branch.trials, first + width : first + width + size]
            z = stage.z + bend.shift + (z - stage.z) @ bend.slopes + extra @ _root(bend.residual).T
        if stage.surrogate is None:
            return Reading(z, carry_over=stage.carry_over, measurement=stage)
        surrogate, anchor = stage.surrogate.value + errors[:, size], None
        if conductor.calibrates:
            first_errors[:] = ratio(errors, np.sqrt(np.diag(covariance)))[:, :2]
            anchor = Anchor.of(stage).take(np.zeros(points, int))._replace(log_surrogate=surrogate)
        baseline = None if stage.baseline is None else stage.baseline.value + errors[:, -1]
        return Reading(z, surrogate, anchor, None, _no_patients, stage, baseline)

    return list(conductor.run(points, read))


def _root(covariance: Floats) -> Floats:
    """Triangular, so that z takes the first and most even coordinates; singular is allowed."""
    ridge = np.diag(1e-10 * np.diag(covariance) + 1e-200)
    return np.asarray(np.linalg.cholesky(covariance + ridge), float)
