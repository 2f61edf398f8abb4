"""A stage's statistics under each method, from real, simulated or expected counts alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.timeline import Timeline
from msadapt.design.windows import has_cohort2, stage_windows
from msadapt.estimation.fit import Fit, Linearised
from msadapt.runner import rejection
from msadapt.runner.contrast import Contrast, Statistic, Term, covariance_of, ratio
from msadapt.runner.evidence import Evidence
from msadapt.runner.protocol import Component, Protocol
from msadapt.runner.standardising import standardise


class CarryOver(NamedTuple):
    """The part w1·R of z2's error that cohort 1 had already shown at the interim.

    Given the standardised errors z of stage 1 and m of the log surrogate, it has mean
    `on_z`·z + `on_surrogate`·m, and variance `residual`.
    """

    on_z: Floats
    on_surrogate: Floats
    residual: Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """One stage of a batch of trials.

    Attributes
    ----------
    statistics
        One for each of the protocol's components.
    fits
        For each of the stage's windows, one for each group.
    surrogate
        The log surrogate, at an interim.
    cohorts
        In stage 2 of increments: for each component, the increment's z and cohort 2's.
    """

    statistics: Sequence[Statistic]
    fits: Sequence[Sequence[Fit]]
    surrogate: Contrast | None = None
    cohorts: Sequence[tuple[Statistic, Statistic]] = ()
    carry_over: CarryOver | None = None

    @property
    def z(self) -> Floats:
        """Shape (batch, components)."""
        return np.stack([statistic.z for statistic in self.statistics], axis=1)

    @property
    def own_fits(self) -> Sequence[Fit]:
        """The fits behind the stage's estimates: under increments, cohort 2's if there is one."""
        return self.fits[-1] if all(fit.patients.any() for fit in self.fits[-1]) else self.fits[0]

    @property
    def baseline(self) -> Contrast | None:
        """The control arm's own part of the log surrogate."""
        whole = self.surrogate
        if whole is None or len({group.arm for group in whole.groups}) < 2:
            return None
        pairs = zip(whole.groups, whole.parts, strict=True)
        parts = [Linearised(*(x * -float(g.arm == "control") for x in part)) for g, part in pairs]
        return replace(whole, parts=parts)

    @property
    def correlation(self) -> Floats | None:
        """Between the statistics, if there are just two."""
        if len(self.statistics) != 2:
            return None
        return correlation(*(statistic.terms[0].contrast for statistic in self.statistics))

    def covariance(self) -> Floats:
        """Of one trial's z values, its log surrogate and its baseline; carry-over aside."""
        terms = [statistic.terms for statistic in self.statistics]
        terms += [(Term(np.ones(1), c),) for c in (self.surrogate, self.baseline) if c is not None]
        return np.array([[covariance_of(a, b)[0] for b in terms] for a in terms])


def measure(protocol: Protocol, timeline: Timeline, evidence: Evidence) -> Measurement:
    """The statistics of the stage that ends at `timeline.cut`."""
    method = protocol.test.method
    windows = stage_windows(protocol.test, timeline)
    if method == "increments" and timeline.is_final:
        return _increments(protocol, timeline, [evidence.fits(window) for window in windows])
    fits = evidence.fits(windows[0])
    if method != "conditional_rejection":
        statistics = [_plain(protocol, c, timeline, fits) for c in protocol.components]
    elif timeline.is_final:
        statistics = [rejection.second_statistic(protocol, timeline, evidence, fits)]
    else:
        statistics = [rejection.first_statistic(protocol, fits)]
    if timeline.is_final:
        return Measurement(statistics, [fits])
    return Measurement(statistics, [fits], log_surrogate(protocol, fits, timeline.cut.horizon))


def log_surrogate(protocol: Protocol, fits: Sequence[Fit], horizon: float) -> Contrast:
    """What rules see of PFS, from the first hypothesis."""
    parts = [protocol.hypotheses[0].log_surrogate(fit, horizon) for fit in fits]
    return Contrast(protocol.groups, fits, parts)


def _contrast(
    protocol: Protocol, component: Component, timeline: Timeline, fits: Sequence[Fit]
) -> Contrast:
    request = protocol.request(component, timeline)
    return Contrast.of(component.hypothesis, request, protocol.groups, fits)


def _plain(
    protocol: Protocol, component: Component, timeline: Timeline, fits: Sequence[Fit]
) -> Statistic:
    contrast = _contrast(protocol, component, timeline, fits)
    return standardise(component.hypothesis, protocol.request(component, timeline), contrast)


def _increments(protocol: Protocol, timeline: Timeline, fits: list[list[Fit]]) -> Measurement:
    interim = protocol.timeline()
    seen_until = interim.cut.horizon
    seen = [fit.until(seen_until) for fit in fits[0]]
    recruited = has_cohort2(timeline) & (np.sum([fit.patients for fit in fits[1]], axis=0) > 0)
    share = np.where(recruited, protocol.test.cohort1_share, 1.0)
    weights = np.sqrt(share), np.sqrt(1 - share)

    statistics, cohorts, carry_over = [], [], None
    for component in protocol.components:
        early = _contrast(protocol, component, interim, seen)
        late = _contrast(protocol, component, timeline, fits[0])
        request = protocol.request(component, timeline)
        increment = standardise(component.hypothesis, request, late, (seen_until, early))
        cohort2 = _plain(protocol, component, timeline, fits[1])
        cohorts.append((increment, cohort2))
        terms = tuple(
            part.terms[0]._replace(weight=weight * part.terms[0].weight)
            for weight, part in zip(weights, cohorts[-1], strict=True)
        )
        z = weights[0] * increment.z + weights[1] * cohort2.z
        evaluable = increment.evaluable & (cohort2.evaluable | ~recruited)
        statistics.append(replace(increment, z=z, evaluable=evaluable, terms=terms))

        changes = [
            after._replace(gradient=after.gradient - before.gradient)
            for before, after in zip(early.parts, late.parts, strict=True)
        ]
        carried = replace(early, parts=changes)
        if len(protocol.components) == 1:
            surrogate = log_surrogate(protocol, seen, seen_until)
            carry_over = _regress(terms[0].weight, carried, early, surrogate)
        elif np.any(terms[0].weight ** 2 * carried.variance() > 1e-12):
            raise component.hypothesis.hooks.fault(
                "integrand",
                "under increments, several components need gradients that do not change with the "
                "horizon; use method = 'delayed_entry'",
            )
    return Measurement(statistics, fits, None, cohorts, carry_over)


def correlation(first: Contrast, second: Contrast) -> Floats:
    """0 where either has no variance."""
    spread = np.sqrt(first.variance() * second.variance())
    return np.clip(ratio(first.covariance(second), spread), -1, 1)


def _regress(scale: Floats, carried: Contrast, first: Contrast, surrogate: Contrast) -> CarryOver:
    """`scale` × `carried`, given the standardised errors of the other two."""
    pairs = [ratio(carried.covariance(c), np.sqrt(c.variance())) for c in (first, surrogate)]
    covariances = scale[:, None] * np.stack(pairs, axis=1)
    between = np.eye(2) + correlation(first, surrogate)[:, None, None] * (1 - np.eye(2))
    inverse = np.linalg.pinv(between, rcond=1e-9, hermitian=True)
    slopes = np.einsum("bij,bj->bi", inverse, covariances)
    residual = scale**2 * carried.variance() - (slopes * covariances).sum(axis=1)
    return CarryOver(slopes[:, 0], slopes[:, 1], np.maximum(residual, 0))
