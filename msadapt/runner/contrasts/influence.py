"""How each patient's path moves a statistic, under a scenario: the source of any covariance.

To first order a statistic's error is a sum over patients of ∫ h dM, where M is a transition's
martingale, dropout included. For a product-limit statistic h is its gradient over the risk set.
For a score, a transition also changes all that the patient is still expected to add, and h holds
that change. Patients are in thin slices by enrolment, and study time is in cells.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, ratio
from msadapt.data.sojourns import Window
from msadapt.design.timeline import Timeline
from msadapt.estimation.endpoint import entering
from msadapt.estimation.expected import endpoint_fit
from msadapt.estimation.fit import Fit
from msadapt.model.indices import incidence
from msadapt.model.process import Process, stopped_at
from msadapt.runner.contrasts.contrast import Contrast
from msadapt.runner.prepared import Component
from msadapt.runner.sources import Expected, States

if TYPE_CHECKING:
    from msadapt.runner.prepared import PreparedDesign


class Loading(NamedTuple):
    """One group's part of an influence. Its transitions are the model's, then each state's dropout.

    Attributes
    ----------
    h : (slices, cells, transitions) array
    patients : (slices,) array
    rates, flows : (cells, transitions) array
        Each hazard's increment, and one patient's expected transitions.
    """

    h: Floats
    patients: Floats
    rates: Floats
    flows: Floats


@dataclass(frozen=True, eq=False)
class Influence:
    """Of one statistic, which sees each slice from study time `low` to `high`."""

    grid: Influences
    groups: dict[int, Loading]
    low: Floats
    high: Floats
    scale: float = 1.0

    def covariance(self, other: Influence, before: float = np.inf) -> float:
        """With another on the same grid, from the transitions before a calendar time."""
        high = np.minimum(np.minimum(self.high, other.high), before - self.grid.enrolled)
        shared, total = self.grid.covered(np.maximum(self.low, other.low), high), 0.0
        for group in self.groups.keys() & other.groups.keys():
            a, b = self.groups[group], other.groups[group]
            each = np.einsum("sce,sce,ce->sc", a.h, b.h, np.minimum(a.flows, b.flows))
            total += np.minimum(a.patients, b.patients) @ (each * shared).sum(axis=1)
        return self.scale * other.scale * float(total)

    def standardised(self, spread: float = 1.0) -> Influence:
        """Scaled to this standard deviation."""
        own = self.covariance(self) ** 0.5
        return replace(self, scale=self.scale * spread / own if own else 0.0)


def _spaced(marks: Sequence[float], total: int, least: int) -> Floats:
    """Edges from 0 through every mark, so that short stretches are resolved too."""
    ends = np.unique(np.round([0.0, *marks], 9))
    parts = [
        np.linspace(a, b, 1 + max(least, round(total * (b - a) / ends[-1])))
        for a, b in pairwise(ends)
    ]
    return np.unique(np.concatenate(parts))


class Influences:
    """One grid for all the statistics of some timelines."""

    def __init__(self, prepared: PreparedDesign, timelines: Sequence[Timeline]) -> None:
        self.prepared, self.model, method = prepared, prepared.design.model, prepared.method
        stages = [*timelines, *(each for timeline in timelines for each in method.tested(timeline))]
        reach = {float(min(t.cut)) for t in stages} | {t.cut.at for t in stages if not t.is_final}
        self.edges = _spaced(sorted(reach), 120, max(4, 90 // len(reach)))
        self.times = (self.edges[1:] + self.edges[:-1]) / 2
        last = max(t.recruited_until for t in stages)
        marks = {
            m
            for t in stages
            for m in (t.recruited_until, t.cut.at - t.cut.horizon)
            if 0 < m <= last
        }
        self.slices = _spaced(sorted(marks), 36, max(2, 36 // len(marks)))
        self.enrolled = (self.slices[1:] + self.slices[:-1]) / 2
        self._paths: dict[tuple[Process, States, float], tuple[Floats, Floats]] = {}

    def covered(self, low: Floats, high: Floats) -> Floats:
        """The share of each cell that lies between each slice's two times: (slices, cells)."""
        inside = np.minimum(high[:, None], self.edges[1:]) - np.maximum(
            low[:, None], self.edges[:-1]
        )
        return np.maximum(inside, 0) / np.diff(self.edges)

    def _limits(self, window: Window) -> tuple[Floats, Floats]:
        low = np.max(
            [0 * self.enrolled, *(c.study_time(self.enrolled) for c in window.seen)], axis=0
        )
        return low, window.cut.study_time(self.enrolled) * window.holds(self.enrolled)

    def _loading(
        self, expected: Expected, group: int, stopped: States = ()
    ) -> tuple[Loading, Floats]:
        """With h still to fill in, and the share seen in each state: (cells, states)."""
        key = process, _, dropout = expected.processes[group], stopped, expected.accrual.dropout
        if key not in self._paths:
            process = stopped_at(process, stopped)
            held = process.occupation(self.times) * np.exp(-dropout * self.times)[:, None]
            lost = np.outer(
                np.diff(self.edges), dropout * np.isin(range(held.shape[1]), self.model.sources)
            )
            self._paths[key] = (
                np.hstack([np.diff(process.cumulative_hazard(self.edges), axis=0), lost]),
                held,
            )
        rates, held = self._paths[key]
        patients = expected.groups[group].share * np.diff(
            expected.accrual_of(group).enrolled_by(self.slices)
        )
        flows = rates * np.hstack([held[:, self.model.sources], held])
        return Loading(np.zeros((len(patients), *rates.shape)), patients, rates, flows), held

    def tested(self, component: Component, timeline: Timeline, expected: Expected) -> Influence:
        """Of a component's statistic in one stage; of a score, that of its z."""
        prepared, window = self.prepared, self.prepared.method.windows(timeline)[0]
        hypothesis, request = component.hypothesis, prepared.request(component, timeline)
        if not hypothesis.is_score:
            return self.of_contrast(
                window, expected, lambda fits: prepared.contrast(component, timeline, fits)
            )

        def score(experimental: Fit, control: Fit) -> Any:
            return hypothesis.compared(experimental, control, request)

        found = self.of_score(window, expected, component.arm, hypothesis.event, score)
        return replace(found, scale=hypothesis.sign)

    def of_contrast(
        self, window: Window, expected: Expected, contrast_of: Callable[[list[Fit]], Contrast]
    ) -> Influence:
        """Of anything that has a gradient."""
        limits, model, fits = self._limits(window), self.model, []
        loadings = [self._loading(expected, g) for g in range(len(expected.groups))]
        for loading, held in loadings:
            Y = (loading.patients @ self.covered(*limits))[:, None] * held
            dA = loading.rates[:, : len(model.sources)] * (Y[:, model.sources] > 0)
            dN = np.ascontiguousarray(dA * Y[:, model.sources])
            dA = np.ascontiguousarray(dA)
            fits.append(
                Fit(model, self.times[None], dN[None], dA[None], Y[None], Y[:1], "expected")
            )
        contrast, groups = contrast_of(fits), {}
        for group, fit, coefficient, _, gradient in contrast.parts:
            g = expected.groups.index(group)
            groups[g] = loadings[g][0]
            groups[g].h[:, :, : len(model.sources)] = coefficient * ratio(
                gradient[0], fit.Y[0][:, model.sources]
            )
        return Influence(self, groups, *limits, contrast.sign)

    def of_score(
        self,
        window: Window,
        expected: Expected,
        arm: str,
        event: States,
        score: Callable[[Fit, Fit], Any],
    ) -> Influence:
        """Of score / √variance, with its dependence on the risk sets."""
        limits, enters = self._limits(window), entering(self.model, event)
        covered, at_risk = (
            self.covered(*limits),
            ~np.isin(self.model.states, [*event, *self.model.absorbing]),
        )
        groups, totals, slopes = {}, np.zeros(2), {}
        for cell in self.prepared.comparisons[arm].cells:
            counts = []
            for g in (cell.experimental, int(cell.control or 0)):
                groups[g], held = self._loading(expected, g, event)
                seen = groups[g].patients @ covered
                counts += [
                    seen * (groups[g].flows[:, : len(enters)] @ enters),
                    seen * (held @ at_risk),
                ]
            total, (slopes[cell.experimental], slopes[int(cell.control or 0)]) = self._slopes(
                score, np.array(counts)
            )
            totals += total
        value, variance = totals[:, None]
        for g, loading in groups.items():
            # By what an event, and a cell at risk, move z.
            jump, drift = ratio(
                slopes[g][..., 0] - slopes[g][..., 1] * ratio(value, 2 * variance),
                np.sqrt(variance),
            )
            self._fill(loading, covered, jump, drift, enters, at_risk)
        return Influence(self, groups, *limits)

    def _slopes(self, score: Callable[[Fit, Fit], Any], counts: Floats) -> tuple[Floats, Floats]:
        """A score and its variance, and their derivatives: (arm, events or risk set, cell, 2)."""
        cells, step = len(self.times), 1e-6 * np.repeat(counts[1::2], 2, axis=0)
        batch = np.tile(counts.ravel(), (counts.size + 1, 1))
        batch[np.arange(counts.size) + 1, np.arange(counts.size)] += step.ravel()
        dN, Y, other_dN, other_Y = batch.reshape(-1, 4, cells).transpose(1, 0, 2).copy()
        times = np.broadcast_to(self.times, dN.shape)
        fits = (
            endpoint_fit(times, dN, Y, Y[:, 0]),
            endpoint_fit(times, other_dN, other_Y, other_Y[:, 0]),
        )
        found = np.column_stack(score(*fits))
        return found[0], ratio(found[1:] - found[0], step.reshape(-1, 1)).reshape(2, 2, cells, 2)

    def _fill(
        self,
        loading: Loading,
        covered: Floats,
        jump: Floats,
        drift: Floats,
        enters: Bools,
        at_risk: Bools,
    ) -> None:
        """Go back in time for m, what a patient in each state is still expected to add."""
        model, edges = self.model, len(enters)
        identity, rates = np.eye(len(model.states)), loading.rates[:, :edges]
        leaves = identity[model.sources]
        generator = np.einsum("ce,ej,ek->cjk", rates, leaves, incidence(model))
        generator = (generator - loading.rates[:, edges:, None] * identity) * np.outer(
            at_risk, at_risk
        )
        reward = drift[:, None] * at_risk + (jump[:, None] * rates * enters) @ leaves
        # The trapezoidal rule, which is stable however large a hazard is.
        implicit = np.linalg.inv(identity - generator / 2)
        step, reward = (
            implicit @ (identity + generator / 2),
            np.einsum("cjk,ck->cj", implicit, reward),
        )
        m = np.zeros((len(self.edges), len(covered), len(identity)))
        for i in reversed(range(len(self.times))):
            m[i] = m[i + 1] @ step[i].T + covered[:, i, None] * reward[i]
        middle = ((m[1:] + m[:-1]) / 2).transpose(1, 0, 2)
        loading.h[:, :, :edges] = jump[:, None] * enters + middle @ incidence(model).T
        loading.h[:, :, edges:] = -middle
