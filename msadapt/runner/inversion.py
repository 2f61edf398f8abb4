"""A stage's tests at other values of the effect, from which intervals come."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.arrays import Bools, Floats, ratio
from msadapt.design.boundaries.numerics import root
from msadapt.design.timeline import Timeline
from msadapt.estimation.hazard_ratio import LOG_LIMIT
from msadapt.runner.contrasts.contrast import Score
from msadapt.runner.contrasts.variance import se_ratio
from msadapt.runner.sources import Observed
from msadapt.runner.statistics import StageStatistics

if TYPE_CHECKING:
    from msadapt.runner.stages import Step


@dataclass(frozen=True, eq=False)
class Looks:
    """One component in every stage up to `step`, for a batch of trials."""

    step: Step
    component: int
    stages: Sequence[tuple[Timeline, StageStatistics]]
    _kept: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, step: Step, component: int, source: Observed) -> Looks:
        """With the earlier stages counted again."""
        latest, stage = step.timeline, step.statistics
        earlier = (
            [stage.first_stage]
            if stage.first_stage
            else [
                (timeline, step.runner.statistics(timeline, source))
                for timeline in map(latest.at_stage, range(1, latest.stage))
            ]
        )
        return cls(step, component, [*earlier, (latest, stage)])

    def kept(self, function: Callable[[Looks], Any]) -> Any:
        """What a function gives for these looks, computed once."""
        if function not in self._kept:
            self._kept[function] = function(self)
        return self._kept[function]

    def at(self, effect: float) -> tuple[Floats, Floats]:
        """Each stage's z and its information if the null were this oriented effect."""
        prepared, found = self.step.runner.prepared, []
        component = prepared.components[self.component]
        for timeline, stage in self.stages:
            statistic = stage.statistics[self.component]
            if isinstance(statistic.contrast, Score):
                score, variance = statistic.contrast.at(effect)
            else:
                widen = se_ratio(component.hypothesis, prepared.request(component, timeline))
                score, variance = (
                    statistic.value - effect,
                    (statistic.standard_error * widen(effect)) ** 2,
                )
            found.append((ratio(score, np.sqrt(variance)), variance))
        z, information = np.transpose(found, (1, 2, 0))
        return z, information

    def covers(self, effect: float) -> tuple[Bools, Bools]:
        """Whether the final interval holds an effect, and whether the estimate is above it."""
        runner, (z, information) = self.step.runner, self.at(effect)
        extreme, alpha = runner.extremeness(self, self.at(0.0)[0], z), runner.prepared.test.alpha
        if extreme is not None:
            return (extreme > alpha) & (extreme < 1 - alpha), extreme < 0.5
        above, below = (runner.excess(self, side * z, information) for side in (1, -1))
        return (above < 0) & (below < 0), above > below


def intervals(looks: Looks, recorded: Floats) -> dict[str, Any]:
    """One trial's oriented limits: "repeated" for each stage, and "ordered" if it has those.

    The stages' z at the null are the `recorded` ones, whatever the data have become since.
    """
    runner, (today, information) = looks.step.runner, looks.at(0.0)
    component = runner.prepared.components[looks.component]
    reach = LOG_LIMIT if component.hypothesis.is_score else 50 * float(information.max()) ** 0.5
    reach += 0 if component.hypothesis.is_score else np.abs(today * information**0.5).max()

    def at(effect: float) -> tuple[Floats, Floats]:
        z, information = looks.at(effect)
        return z + recorded - today, information

    def solve(falling: Callable[[float], float]) -> float:
        if falling(-reach) <= 0 or falling(reach) >= 0:
            return -np.inf if falling(-reach) <= 0 else np.inf
        return root(lambda x: np.clip(falling(x), -50, 50), -reach, reach)

    def excess(stage: int, side: int) -> Callable[[float], float]:
        def of(effect: float) -> float:
            z, information = (values[:, :stage] for values in at(effect))
            return side * float(runner.excess(looks, side * z, information)[0])

        return of

    def ordered(target: float) -> Callable[[float], float]:
        def shortfall(effect: float) -> float:
            chance = runner.extremeness(looks, recorded, at(effect)[0])
            assert chance is not None
            return target - chance[0]

        return shortfall

    stages = range(1, len(looks.stages) + 1)
    found: dict[str, Any] = {
        "repeated": [(solve(excess(k, 1)), solve(excess(k, -1))) for k in stages]
    }
    if looks.step.ends[0] and runner.extremeness(looks, recorded, recorded) is not None:
        alpha = runner.prepared.test.alpha
        found["ordered"] = [solve(ordered(target)) for target in (alpha, 0.5, 1 - alpha)]
    return found
