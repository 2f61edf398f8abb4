"""Normal points for designs whose stages, arms or PFS tests share patients.

Every figure that a boundary or a rule may use is one coordinate of a joint normal distribution,
whose covariances come from `Influences`. Each stage adds coordinates to those before it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from msadapt.arrays import Floats, normal_points, ratio, triangular_root
from msadapt.design.rules import Rule, figures_used
from msadapt.design.timeline import Plan, Timeline
from msadapt.errors import DesignError
from msadapt.estimation.fit import Fit
from msadapt.estimation.hazard_ratio import log_hazard_ratio
from msadapt.runner.adaptation import by_rule
from msadapt.runner.contrasts.contrast import Contrast, covariance_of
from msadapt.runner.contrasts.influence import Influence, Influences
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.observation import pfs_figures, seen_window
from msadapt.runner.sources import Expected
from msadapt.runner.stages import Branch, Step, run
from msadapt.runner.statistics import DecisionInputs, StageStatistics
from msadapt.runner.timing import after_selection, events_by_arm, forecasted, schedule


def no_patients(state: str, arm: str) -> Floats:
    """Stands in for `Look.in_state`."""
    raise DesignError("a rule that counts patients cannot be planned; simulate it", "rule")


class JointNormal:
    """Reads each stage of one scenario, for equally weighted points."""

    def __init__(self, runner: StageRunner, expected: Expected, points: int) -> None:
        self.runner, self.prepared, self.expected = runner, runner.prepared, expected
        prepared = runner.prepared
        self._grid = Influences(
            prepared, [t for t, _ in forecasted(prepared, expected, every=True)]
        )
        most = (prepared.stages + 1) * len(prepared.components)
        most += sum(2 * len(prepared.arms) + 1 for rule in prepared.rules if self._sees_pfs(rule))
        self._normals = normal_points(most, points)
        self._covariance = cache(Influence.covariance)
        self._read: dict[tuple[Any, ...], DecisionInputs] = {}
        self._so_far: dict[tuple[Plan, ...], list[Influence]] = {}

    def _sees_pfs(self, rule: Rule) -> bool:
        return bool(figures_used(rule)) or len(self.prepared.arms) > 1

    def integrate(self, runner: StageRunner) -> list[Step]:
        """Every stage of every path, under this runner's last boundary or another's."""

        def read(branch: Branch) -> DecisionInputs:
            key = branch.plans, branch.dropped, branch.trials.tobytes()
            if key not in self._read:
                self._read[key] = self._stage(branch)
            return self._read[key]

        return list(run(runner, len(self._normals), read, by_rule))

    def _stage(self, branch: Branch) -> DecisionInputs:
        prepared = self.prepared
        source = after_selection(self.expected, branch.times, branch.dropped)
        timeline = schedule(prepared, branch.plans, source, branch.times, branch.dropped)
        stage = self.runner.statistics(timeline, source)
        known = list(self._so_far[branch.plans[:-1]]) if branch.plans else []

        def errors(influences: list[Influence]) -> Floats:
            """Given those of all the figures so far."""
            known.extend(influences)
            covariance = np.zeros((len(known), len(known)))
            for i, j in zip(*np.tril_indices(len(known)), strict=True):
                covariance[i, j] = covariance[j, i] = self._covariance(known[i], known[j])
            root = triangular_root(covariance)[len(known) - len(influences) :]
            return self._normals[branch.trials, : len(known)] @ root.T

        def z_of(timeline: Timeline, stage: StageStatistics) -> Floats:
            going = [i for i, statistic in enumerate(stage.statistics) if statistic.terms]
            z = np.repeat(stage.z, len(branch.trials), axis=0)
            z[:, going] += errors([self._tested(i, timeline, stage, source) for i in going])
            return z

        first = z_of(*stage.first_stage) if stage.first_stage else None
        events = events_by_arm(prepared, timeline, source)
        inputs = DecisionInputs(
            timeline,
            z_of(timeline, stage),
            stage,
            in_state=no_patients,
            events=events,
            first_z=first,
        )
        if not timeline.is_final and self._sees_pfs(prepared.rules[len(branch.plans)]):
            inputs = self._with_pfs(inputs, errors)
        self._so_far[branch.plans] = known
        return inputs

    def _tested(
        self, index: int, timeline: Timeline, stage: StageStatistics, source: Expected
    ) -> Influence:
        influence = self._grid.tested(self.prepared.components[index], timeline, source)
        if self.prepared.is_score:
            return influence
        terms = stage.statistics[index].terms
        return influence.standardised(float(covariance_of(terms, terms)[0]) ** 0.5)

    def _with_pfs(
        self, inputs: DecisionInputs, errors: Callable[[list[Influence]], Floats]
    ) -> DecisionInputs:
        prepared, timeline, expected, grid = (
            self.prepared,
            inputs.timeline,
            self.expected,
            self._grid,
        )
        figures: dict[tuple[str, str], Floats] = {}
        mean, progressed = (
            pfs_figures(prepared, timeline, expected),
            prepared.design.model.states[1:],
        )
        for arm in () if prepared.hypotheses[0].reference else prepared.arms:
            z, log_ratio = mean("pfs_z", arm), np.log(mean("pfs_hr", arm))
            seen = seen_window(prepared, timeline)
            error = -errors([grid.of_score(seen, expected, arm, progressed, Fit.log_rank)])[:, 0]
            strata = prepared.comparisons[arm].strata(expected.endpoint_fits(seen, progressed))
            information = log_hazard_ratio(strata)[1]
            log_ratio = log_ratio - ratio(error, np.sqrt(information))
            figures |= {("pfs_z", arm): z + error, ("pfs_hr", arm): np.exp(log_ratio)}
            figures["surrogate", arm] = np.exp(-log_ratio)

        def log_surrogate(contrast_of: Callable[[list[Fit]], Contrast]) -> Floats:
            window = prepared.method.windows(timeline)[0]
            exact = contrast_of(expected.fits(window))
            influence = grid.of_contrast(window, expected, contrast_of)
            return exact.value + errors([influence.standardised(exact.variance()[0] ** 0.5)])[:, 0]

        for arm in () if prepared.is_score else prepared.arms:
            of_arm = partial(prepared.log_surrogate, horizon=timeline.cut.horizon, arm=arm)
            figures["surrogate", arm] = np.exp(log_surrogate(of_arm))
        control = None
        if inputs.statistics and inputs.statistics.control_surrogate:
            control = log_surrogate(lambda fits: of_arm(fits).arm("control"))

        def figure(name: str, arm: str) -> Floats:
            return figures[name, arm] if (name, arm) in figures else mean(name, arm)

        return replace(inputs, pfs=figure, control_surrogate=control)
