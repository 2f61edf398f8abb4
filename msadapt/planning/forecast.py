"""One scenario's operating characteristics from its expected counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msadapt.design.consistency import longest_horizon
from msadapt.model.hazards import Piecewise
from msadapt.model.process import Process
from msadapt.planning.normal import POINTS, integrate
from msadapt.runner.conduct import Conductor, Step
from msadapt.runner.evidence import Expected
from msadapt.runner.protocol import Protocol
from msadapt.runner.tally import Characteristics, Tally


@dataclass(frozen=True)
class Forecast(Characteristics):
    """`Characteristics` from expected counts.

    Attributes
    ----------
    mean_z
        Each stage's, over the plans as often as they are chosen; of the strongest component.
    suggested_shares
        Keys of `[test]` that weight the stages and cohorts by their information under this
        scenario. Empty unless every part expects a positive z.
    """

    mean_z: tuple[float, ...]
    suggested_shares: dict[str, Any]


def forecast(conductor: Conductor, expected: Expected, points: int = POINTS) -> Forecast:
    """Integrate one scenario."""
    protocol, tally = conductor.protocol, Tally()
    steps = integrate(conductor, expected, points)
    for step in steps:
        tally.record(protocol, step)
    means = _mean_z(steps)
    return Forecast(
        **Characteristics._fields_of(protocol, tally),
        mean_z=tuple(z for key, z in means.items() if isinstance(key, int)),
        suggested_shares=_shares(protocol, means),
    )


def _mean_z(steps: Sequence[Step]) -> dict[int | str, float]:
    """By stage, and for the two parts of stage 2 under increments."""
    tally = Tally()
    keys: dict[int | str, Any] = {}
    for step in sorted(steps, key=lambda step: step.timeline.stage):
        stage = step.reading.measurement
        assert stage is not None
        best = int(stage.z.argmax())
        found: dict[int | str, Any] = {step.timeline.stage: stage.z[0, best]}
        if stage.cohorts and stage.cohorts[best][1].evaluable[0]:
            increment, cohort2 = stage.cohorts[best]
            found |= {"increment": increment.z, "cohort2": cohort2.z}
        for key, z in found.items():
            tally.observe(key, z, len(step.ends))
        keys |= found
    return {key: tally.mean(key)[0] for key in keys}


def _shares(protocol: Protocol, means: dict[int | str, float]) -> dict[str, Any]:
    """A weighted sum of independent z has most power when each weight follows its mean."""
    by_stage = np.array([means.get(stage, 0.0) for stage in range(1, protocol.stages + 1)])
    if min(*by_stage, *means.values()) < 0.05 or protocol.test.method == "conditional_rejection":
        return {}
    shares: dict[str, Any] = {}
    if "cohort2" in means:
        by_stage[1] = np.hypot(means["increment"], means["cohort2"])
        shares["cohort1_share"] = _rounded((means["increment"] / by_stage[1]) ** 2)
    information = np.cumsum(by_stage**2) / np.sum(by_stage**2)
    if protocol.stages > 2 or protocol.test.information:
        return {"information": [*map(_rounded, information[:-1]), 1.0], **shares}
    if protocol.test.boundary != "inverse_normal" and not protocol.test.family:
        return shares  # these boundaries have no stage weight
    return {"stage1_share": _rounded(information[0]), **shares}


def _rounded(share: float) -> float:
    return float(np.clip(round(share, 2), 0.01, 0.99))


def with_effect(protocol: Protocol, scenario: str, multiple: float) -> Expected:
    """The scenario with each of its log hazard ratios multiplied."""
    expected, controls = protocol.expected(scenario), protocol.processes(scenario, "control")
    grid = longest_horizon(protocol.design) * np.linspace(0, 1, 201) ** 2

    def between(control: Process, own: Process) -> Process:
        base, target = (np.diff(p.cumulative_hazard(grid), axis=0).T for p in (control, own))
        both = (base > 0) & (target > 0)
        factor = (np.where(both, target, 1) / np.where(both, base, 1)) ** multiple
        mixed = np.where(both, base * factor, np.maximum(base + multiple * (target - base), 0))
        breaks, rates = tuple(grid[1:-1].tolist()), (mixed / np.diff(grid)).tolist()
        return Process(own.model, [Piecewise(breaks=breaks, rates=rate) for rate in rates])

    pairs = zip(controls, expected.processes, strict=True)
    return replace(expected, processes=[between(control, own) for control, own in pairs])
