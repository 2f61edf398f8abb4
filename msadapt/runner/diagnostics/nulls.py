"""Which of a design's hypotheses a scenario leaves true, and the null that is nearest to it."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.model.process import Process
from msadapt.model.scenario import why_not_markov
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.timing import forecasted

# Expected counts leave a trace of an effect. This much of a standard error adds 0.1 to 2.5%.
_TRACE = 0.02


def true_nulls(prepared: PreparedDesign, scenario: str) -> list[bool]:
    """For each claim: whether the scenario has no benefit at any of the design's horizons."""
    stated, expected = prepared.design.scenarios[scenario], prepared.expected(scenario)
    found = without_benefit(prepared, replace(expected, cells=1000))
    if not why_not_markov(stated):
        return found
    # A frailty or another clock keeps equal arms equal, but moves a margin or a reference.
    controls = prepared.processes(scenario, "control")
    differs = {
        g.arm
        for g, p, c in zip(prepared.groups, expected.processes, controls, strict=True)
        if p.hazards != c.hazards
    }
    return [
        null and not (h.margin or h.reference) and (stated.clock == "markov" or arm not in differs)
        for null, (h, arm) in zip(found, prepared.claims.values(), strict=True)
    ]


def _effects(prepared: PreparedDesign, expected: Expected) -> Floats:
    """Each component's largest expected pooled z, margin included."""
    found: list[list[float]] = []
    for timeline, _ in forecasted(prepared, expected):
        window = prepared.method.pooled(timeline)
        fits = {h: prepared.fits(expected, window, h) for h in prepared.hypotheses}
        found.append([])
        for component in prepared.components:
            hypothesis, request = component.hypothesis, prepared.request(component, timeline)
            contrast = prepared.comparisons[component.arm].estimated(
                hypothesis, request, fits[hypothesis]
            )
            margin = 0.0 if hypothesis.is_score else hypothesis.margin
            found[-1].append(ratio(contrast.value + margin, contrast.variance() ** 0.5)[0])
    return np.max(found, axis=0)


def without_benefit(prepared: PreparedDesign, expected: Expected) -> list[bool]:
    """For each claim: whether these counts leave its null true."""
    pairs = list(zip(prepared.components, _effects(prepared, expected), strict=True))
    return [all(z < _TRACE for c, z in pairs if c.claim == claim) for claim in prepared.claims]


def nearest_null(prepared: PreparedDesign, scenario: str) -> Expected:
    """The scenario if it is a null. Else its control in every arm, made as bad as any margin."""
    expected = replace(prepared.expected(scenario), cells=400)
    if all(without_benefit(prepared, expected)):
        return expected
    from scipy.optimize import brentq

    equal = replace(prepared.expected(scenario, "control"), cells=400)
    if not any(hypothesis.margin for hypothesis in prepared.hypotheses):
        return equal

    def faster(factor: float) -> Expected:
        processes = [
            Process(p.model, [h.scaled(factor) for h in p.hazards]) if g.arm != "control" else p
            for g, p in zip(equal.groups, equal.processes, strict=True)
        ]
        return replace(equal, processes=processes)

    def excess(log_factor: float) -> float:
        return float(_effects(prepared, faster(2**log_factor)).max())

    for far in (1, -1, 4, -4):
        if excess(far) < 0 < excess(0):
            return faster(2 ** brentq(excess, 0, far, xtol=1e-3))
    return equal
