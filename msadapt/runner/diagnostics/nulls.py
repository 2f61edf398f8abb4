"""Which of a design's hypotheses a scenario leaves true, and the null that is nearest to it."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.model.process import Process
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected

# Expected counts leave a trace of an effect. This much of a standard error adds 0.1 to 2.5%.
_TRACE = 0.02


def true_nulls(prepared: PreparedDesign, scenario: str) -> list[bool]:
    """For each hypothesis: whether the scenario has no benefit at any of the design's horizons."""
    if prepared.design.scenarios[scenario].clock == "markov":
        return _no_benefit(prepared, prepared.expected(scenario))
    equal = not prepared.has_effect(scenario)
    return [equal and not (h.margin or h.reference) for h in prepared.hypotheses]


def _effects(prepared: PreparedDesign, expected: Expected) -> Floats:
    """Each component's largest expected pooled z, margin included."""
    found = []
    for timeline in prepared.timelines:
        fits = expected.fits(prepared.method.pooled(timeline))
        for component in prepared.components:
            hypothesis, request = component.hypothesis, prepared.request(component, timeline)
            contrast = prepared.comparison.estimated(hypothesis, request, fits)
            found.append(ratio(contrast.value + hypothesis.margin, contrast.variance() ** 0.5)[0])
    return np.reshape(found, (len(prepared.timelines), -1)).max(axis=0)


def _no_benefit(prepared: PreparedDesign, expected: Expected) -> list[bool]:
    pairs = list(zip(prepared.components, _effects(prepared, expected), strict=True))
    return [all(z < _TRACE for c, z in pairs if c.hypothesis is h) for h in prepared.hypotheses]


def nearest_null(prepared: PreparedDesign, scenario: str) -> Expected:
    """The scenario if it is a null. Else its control in every arm, made as bad as any margin."""
    expected = replace(prepared.expected(scenario), cells=400)
    if all(_no_benefit(prepared, expected)):
        return expected
    equal = replace(prepared.expected(scenario, "control"), cells=400)
    if not any(hypothesis.margin for hypothesis in prepared.hypotheses):
        return equal

    def faster(factor: float) -> Expected:
        processes = [
            Process(p.model, [h.scaled(factor) for h in p.hazards]) if g.arm != "control" else p
            for g, p in zip(equal.groups, equal.processes, strict=True)
        ]
        return replace(equal, processes=processes)

    # Only the numbers of events are wanted, so the nearest of a few factors will do.
    tried = [faster(factor) for factor in (0.5, 0.7, 1.15, 1.3, 1.5, 1.8, 2.2, 3)]
    return min(tried, key=lambda each: abs(_effects(prepared, each).max()))
