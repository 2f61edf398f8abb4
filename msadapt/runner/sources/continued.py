"""What a scenario expects of a real trial, from the patients who are in it at an interim."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.patients import CENSORED
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.design.groups import EVERYONE, Group, Population
from msadapt.estimation.endpoint import first_entry
from msadapt.estimation.expected import covering, endpoint_cells, endpoint_fit
from msadapt.estimation.fit import Fit
from msadapt.model.graph import States
from msadapt.model.indices import incidence
from msadapt.model.process import stopped_at
from msadapt.runner.sources.expected import Expected

_CELLS = 600
_MOST_SLICES = 200
# Whoever was last seen longer ago than this share of the trial's age is taken to be lost.
_LOST_AFTER = 0.15


class _Future(NamedTuple):
    """This is what the living will add. Both counts have shape (cells, slices of enrolment)."""

    enrolled: Floats
    at_risk: Floats
    events: Floats


@dataclass(frozen=True, kw_only=True)
class Continued(Expected):
    """This source has a real trial's events up to a cut, and expected ones after it.

    The living go on from the states that they are in, under the scenario's hazards, and the accrual
    adds patients after the cut. That holds for events and their dates. Fits of every transition
    are those of `Expected`.
    """

    cut: Cut
    real: Mapping[Group, Sojourns]
    _futures: dict[tuple[Group, States], _Future] = field(default_factory=dict, init=False)

    def endpoint_fits(
        self, window: Window, states: States, population: Population = EVERYONE
    ) -> dict[Group, Fit]:
        found = {}
        for group in population.among(self.groups):
            edges, rows = self._edges(), first_entry(self.real[group], states)
            times, held = (edges[1:] + edges[:-1]) / 2, rows.enrolled > window.enrolled_after
            exits, entries = np.sort(rows.exit[held]), np.sort(rows.entry[held])
            at_risk = np.searchsorted(entries, times) - np.searchsorted(exits, times)
            events = np.histogram(rows.exit[held & (rows.transition != CENSORED)], edges)[0]
            later_at_risk, later_events = self._to_come(group, states, window)
            dN = events + later_events
            Y = np.maximum(at_risk + later_at_risk, dN)
            found[group] = endpoint_fit(times[None], dN[None], Y[None], Y[:1])
        return found

    def _curve(
        self, states: States, group: Group, until: float, span: float
    ) -> Callable[[float], float]:
        rows = first_entry(self.real[group], states)
        dates = (rows.enrolled + rows.exit)[rows.transition != CENSORED]

        def by(at: float) -> float:
            _, later = self._to_come(group, states, Window(Cut(at), enrolled_until=until))
            return float((dates <= at * (1 + 1e-9)).sum() + later.sum())

        return by

    def _edges(self) -> Floats:
        span = max(self._span(self.groups), self.cut.at)
        return span * np.linspace(0, 1, _CELLS + 1) ** 1.5

    def _to_come(self, group: Group, states: States, window: Window) -> tuple[Floats, Floats]:
        """Return the risk set and the events that each cell of a window gains after the cut."""
        edges = self._edges()
        if window.cut.at <= self.cut.at:
            return np.zeros(_CELLS), np.zeros(_CELLS)
        if (group, states) not in self._futures:
            self._futures[group, states] = self._future(group, states)
        living = self._futures[group, states]
        reach = (window.cut.at - living.enrolled) * (living.enrolled > window.enrolled_after)
        covered = np.clip((reach - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
        times, at_risk, events = endpoint_cells(self.processes[group], states, edges[-1], _CELLS)
        recruits = replace(window, enrolled_after=max(window.enrolled_after, self.cut.at))
        new = group.share * covering(recruits, self.accrual_of(group), times)
        return (
            (covered * living.at_risk).sum(axis=1) + new * at_risk,
            (covered * living.events).sum(axis=1) + new * events,
        )

    def _future(self, group: Group, states: States) -> _Future:
        from scipy.linalg import expm

        rows, edges = self.real[group], self._edges()
        model, process = rows.model, stopped_at(self.processes[group], states)
        reached = np.isin(model.states, states)
        is_open = ~reached & ~np.isin(model.states, model.absorbing)
        due = self.cut.study_time(rows.enrolled) - _LOST_AFTER * self.cut.at
        is_last_row = np.append(rows.first[1:], True)[: len(rows.first)]
        living = (
            is_last_row & (rows.transition == CENSORED) & is_open[rows.state] & (rows.exit >= due)
        )
        order = np.flatnonzero(living)[np.argsort(rows.enrolled[living])]
        slices = np.arange(len(order)) * min(len(order), _MOST_SLICES) // max(len(order), 1)
        enrolled = np.bincount(slices, rows.enrolled[order]) / np.bincount(slices)
        # Each patient joins at the edge nearest to their last contact: (cells, slices, states).
        joining = np.zeros((_CELLS, len(enrolled), len(model.states)))
        cells = np.minimum(
            np.searchsorted((edges[1:] + edges[:-1]) / 2, rows.exit[order]), _CELLS - 1
        )
        np.add.at(joining, (cells, slices, rows.state[order]), 1)

        hazards = np.diff(process.cumulative_hazard(edges), axis=0)
        leaves = np.eye(len(model.states))[model.sources]
        steps = expm(np.einsum("ce,ej,ek->cjk", hazards, leaves, incidence(model)))
        staying = np.exp(-self.accrual_of(group).dropout * np.diff(edges))
        held, (at_risk, events) = joining[0] * 0, np.zeros((2, _CELLS, len(enrolled)))
        for cell in range(_CELLS):
            before = held + joining[cell]
            after = before @ steps[cell]
            events[cell], held = after @ reached, after * is_open * staying[cell]
            at_risk[cell] = (before + held).sum(axis=1) / 2
        return _Future(enrolled, at_risk, events)
