"""How a single arm's z departs from its linear approximation.

Its corrected variance depends strongly on the data: fewer events leave more patients at risk,
which shrinks it. Under an alternative that moves z's mean and spread, by enough to matter for
power. Expected counts with Poisson errors added show by how much.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats, ratio
from msadapt.data.sojourns import Window
from msadapt.design.groups import EVERYONE, Group, Population
from msadapt.design.timeline import Timeline
from msadapt.estimation.fit import Fit
from msadapt.model.indices import incidence
from msadapt.runner.reading import StageStatistics
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Tester

_DRAWS = 1000
_CELLS = 100


class Curvature(NamedTuple):
    """z = its linear mean + `shift` + its linear errors @ `slopes` + noise with `residual`."""

    shift: Floats
    slopes: Floats
    residual: Floats


@dataclass(frozen=True)
class _Jittered(Expected):
    """This is a batch whose first trial has the expected counts, and the rest those with errors."""

    stream: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def fits(self, window: Window, population: Population = EVERYONE) -> dict[Group, Fit]:
        plain = super().fits(window, population)
        return {group: _jitter(fit, self.stream) for group, fit in plain.items()}


def _poisson(means: Floats, uniform: Floats) -> Floats:
    """Draw by inversion, so that a small change of the design changes few of the counts."""
    counts, left, mass = np.zeros(uniform.shape), uniform.copy(), np.exp(-means)
    for count in range(1, 60):
        left -= mass
        if not (more := (left > 0) & (means < 20)).any():
            break
        counts, mass = counts + more, mass * means / count
    return np.where(means < 20, counts, means + np.sqrt(means) * ndtri(uniform))


def _jitter(fit: Fit, stream: np.random.Generator) -> Fit:
    model, Y, dA = fit.model, fit.Y[0], fit.dA[0]
    noise = _poisson(fit.dN[0], stream.random((_DRAWS + 1, *dA.shape))) - fit.dN[0]
    noise[0] = 0
    # The share of a surplus that is still under observation one step later.
    staying = np.minimum(ratio(Y[1:].sum(axis=1), Y[:-1].sum(axis=1)), 1)
    surplus = np.zeros((len(noise), *Y.shape))
    for i, share in enumerate(staying):
        events = noise[:, i] + surplus[:, i, model.sources] * dA[i]
        surplus[:, i + 1] = share * (surplus[:, i] + events @ incidence(model))
    at_risk = np.maximum(Y + surplus, Y / 2)
    increments = dA + noise / np.maximum(Y[:, model.sources], 1)
    times, starting = (np.repeat(x, len(noise), axis=0) for x in (fit.times, fit.starting))
    dN = np.ascontiguousarray(increments * at_risk[:, :, model.sources])
    return replace(fit, times=times, dN=dN, dA=increments, Y=at_risk, starting=starting)


def curvature(
    tester: Tester, timeline: Timeline, expected: Expected, mean: Floats
) -> Curvature | None:
    """Return the curvature of a z with this linear `mean`; None unless a variance is corrected."""
    if not any(h.reference and h.description.small_sample for h in tester.prepared.hypotheses):
        return None
    jittered = _Jittered(**{**vars(expected), "cells": _CELLS})
    stage = tester.statistics(timeline, jittered)
    linear = _with_first_scale(stage)
    predictors = np.column_stack([np.ones(len(linear)), linear - linear[0]])
    # A draw with next to no variance has a huge z, which would swamp the fit.
    z = np.column_stack(list(stage.z.values()))
    response = np.clip(z - z[0], -5, 5)
    coefficients = np.linalg.lstsq(predictors, response, rcond=None)[0]
    errors = response - predictors @ coefficients
    # At the null the correction makes z linear, and what is left here is sampling noise.
    part, identity = min(1.0, 2 * np.abs(mean).max()), np.eye(mean.size)
    slopes = identity + part * (coefficients[1:] - identity)
    return Curvature(part * coefficients[0], slopes, part * errors.T @ errors / len(errors))


def _with_first_scale(stage: StageStatistics) -> Floats:
    """Return every trial's z as it would be with the first trial's standard errors."""
    columns = []
    for component, statistic in stage.statistics.items():
        parts = stage.cohorts.statistics[component] if stage.cohorts else (statistic,)
        pairs = zip(statistic.terms, parts, strict=True)
        columns.append(sum(term.weight[0] * part.value for term, part in pairs))
    return np.column_stack(columns)
