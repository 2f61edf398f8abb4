"""A design's normal integrals, over the stage statistics and the figures that a rule sees.

Expected counts give each stage's mean and covariance. Fixed Sobol points from that normal
distribution then pass through the runner's own rules and boundaries, which integrates any of them.
"""

from functools import partial

import numpy as np

from msadapt.arrays import Floats, normal_points, ratio, triangular_root
from msadapt.design.rules import figures_used
from msadapt.planning.curvature import curvature
from msadapt.planning.figures import DrawnFigures
from msadapt.planning.joint import JointNormal
from msadapt.runner.adaptation import by_rule
from msadapt.runner.evidence.contrast import Contrast
from msadapt.runner.evidence.statistic import Term, covariance_of
from msadapt.runner.loop import Branch, Runner, Step
from msadapt.runner.observation import CountedFigures
from msadapt.runner.reading import Reading, StageStatistics
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Tester
from msadapt.runner.timing import Events, dated

POINTS = 2**16


class IndependentStages:
    """This reads the looks of a design with independent stages, for equally weighted points."""

    def __init__(self, tester: Tester, expected: Expected, points: int) -> None:
        self.tester, self.prepared, self.expected = tester, tester.prepared, expected
        self.points, self._size = points, len(self.prepared.components)
        # Each stage's coordinates are its z, the log surrogate, the control arm's part of that,
        # and one more for each z's departure from its linear approximation.
        self._width = 2 * self._size + 2
        self._normals = normal_points(self.prepared.stages * self._width, points)
        # Stage 1's standardised errors in z and in the log surrogate, for any carry-over.
        self._first_errors = np.zeros((points, 2))

    def read(self, branch: Branch) -> Reading:
        """Return the points of a branch's coming look."""
        prepared, expected, size = self.prepared, self.expected, self._size
        timeline = dated(prepared, branch.timeline, expected)
        stage, lead = self.tester.statistics(timeline, expected), prepared.lead
        surrogates = {
            name: contrast
            for name in ("log_surrogate", "control_surrogate")
            if not timeline.is_final and (contrast := getattr(stage, name)(lead))
        }
        first = (timeline.stage - 1) * self._width
        normals = self._normals[branch.trials, first : first + self._width]
        covariance = _covariance(stage, list(surrogates.values()))
        errors = normals[:, : len(covariance)] @ triangular_root(covariance).T
        if timeline.stage == 1:
            self._first_errors[branch.trials] = ratio(errors, np.sqrt(np.diag(covariance)))[:, :2]

        mean, z_errors = np.column_stack(list(stage.z.values())), errors[:, :size]
        if carried := stage.cohorts and stage.cohorts.carry_over:
            on_first = self._first_errors[branch.trials] @ np.ravel(carried[:2])
            z_errors = z_errors + (on_first + np.sqrt(carried.residual) * normals[:, size])[:, None]
        if bend := curvature(self.tester, timeline, expected, mean):
            noise = normals[:, size + 2 :] @ triangular_root(bend.residual).T
            z_errors = bend.shift + z_errors @ bend.slopes + noise
        z = dict(zip(stage.statistics, (mean + z_errors).T, strict=True))
        drawn = {
            (name, lead.arm): contrast.value + error
            for (name, contrast), error in zip(surrogates.items(), errors[:, size:].T, strict=True)
        }
        figures = DrawnFigures(CountedFigures(prepared, stage, expected), drawn)
        return Reading(timeline, stage, z, Events(timeline, expected), figures)


def _covariance(stage: StageStatistics, surrogates: list[Contrast]) -> Floats:
    """Return the covariance of a stage's z values and some surrogates, leaving carry-over aside."""
    terms = [statistic.terms for statistic in stage.statistics.values()]
    terms += [(Term(np.ones(1), contrast),) for contrast in surrogates]
    return np.array([[covariance_of(a, b)[0] for b in terms] for a in terms])


Points = IndependentStages | JointNormal


def points_for(tester: Tester, expected: Expected, points: int = POINTS) -> Points:
    """Return the simpler of the two readers that can hold all that a design's looks depend on."""
    prepared = tester.prepared
    uses_more = any(figures_used(rule) - {"surrogate"} for rule in prepared.rules)
    sees_more = uses_more and prepared.method.shows("pfs_z") and not prepared.reference
    has_terms = len(prepared.at_horizons) == len(prepared.components)
    if (
        tester.has_independent_stages
        and has_terms
        and not (prepared.candidates or prepared.graph or sees_more)
    ):
        return IndependentStages(tester, expected, points)
    return JointNormal(tester, expected, min(points, POINTS // 2))


def integrate(runner: Runner, reader: Points) -> list[Step]:
    """Return every step of every course of the trial."""
    return list(runner.run(reader.points, reader.read, partial(by_rule, runner)))
