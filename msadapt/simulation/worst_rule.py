"""The rule that does most harm to the level: it picks what has the highest conditional error.

It knows the scenario's hazards, and sums what each patient's path so far foretells.
"""

import numpy as np

from msadapt.arrays import Floats, Ints, by_trial
from msadapt.compiled import kernel
from msadapt.design.rules import Choice
from msadapt.design.tables import Selection
from msadapt.errors import DesignError
from msadapt.runner.adaptation import by_rule
from msadapt.runner.contrasts.influence import Influence, Influences
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.methods.cumulative import CumulativeRunner
from msadapt.runner.methods.guard import Option, options
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.stages import Step
from msadapt.runner.timing import forecasted


class WorstRule:
    """Chooses in place of the design's rule. Where arms differ, it keeps one without benefit."""

    def __init__(self, runner: StageRunner, scenario: str, nulls: list[bool]) -> None:
        self.runner, prepared = runner, runner.prepared
        if prepared.method.calibrated:
            raise DesignError(
                f"{prepared.method.name} is calibrated to its own rule, "
                "and holds its level under no other",
                "worst_rule",
            )
        expected, several = prepared.expected(scenario), len(prepared.arms) > 1
        self._barred = (
            ~np.array(nulls) if several and any(nulls) else np.zeros(len(prepared.arms), bool)
        )
        self._options: list[Option] = []
        terms: list[list[tuple[Influence, float]]] = []
        if isinstance(runner, CumulativeRunner) and runner.guarded:
            self._options, grid, interim = options(prepared, expected)
            terms = [option.terms() for option in self._options]
            self._r = (
                np.array([option.foretold(option, interim.cut.at) for option in self._options])
                ** 0.5
            )
        elif several and prepared.method.pools:
            (interim, _), *_, (final, _) = forecasted(prepared, expected)
            first, grid = prepared.method.tested(final)[0], Influences(prepared, [interim, final])
            terms = [
                [(grid.tested(c, first, expected).standardised(), 1.0)] for c in prepared.components
            ]
        self._tables = (
            (interim.cut.at, grid.slices, grid.edges, *_tables(prepared, terms)) if terms else None
        )

    def choose(self, step: Step, going: Ints, source: Observed) -> Choice:
        """For the trials at positions `going`; `source` has the step's trials."""
        prepared, runner = self.runner.prepared, self.runner
        if step.timeline.stage < prepared.stages - 1 or not (
            self._tables or len(prepared.arms) > 1
        ):
            return by_rule(step, going)  # every plan has the same conditional error
        z = step.tests.z[going, -1, -len(prepared.arms) :]
        score = self._foretold(step, going, source) if self._tables else z
        if not isinstance(runner, CumulativeRunner):
            order = np.lexsort((-score, np.broadcast_to(self._barred, z.shape)))
            keep = (prepared.design.selection or Selection()).keep
            return by_rule(step, going, kept=np.argsort(order, axis=1) < keep)
        arms = np.array([option.arm for option in self._options])
        events = np.column_stack([step.inputs.events_of(arm)[going] for arm in prepared.arms])[
            :, arms
        ]
        v, counts = runner.share(events), np.array([o.plan.events or np.inf for o in self._options])
        error = (score - (runner.k - np.sqrt(v) * z[:, arms]) / np.sqrt(1 - v)) / np.sqrt(
            1 - self._r**2
        )
        best = np.where(self._barred[arms] | (counts <= events), -np.inf, error).argmax(axis=1)
        kept = (
            np.eye(len(prepared.arms), dtype=bool)[arms[best]] if len(prepared.arms) > 1 else None
        )
        return Choice([option.plan for option in self._options], best, kept)

    def _foretold(self, step: Step, going: Ints, source: Observed) -> Floats:
        assert self._tables is not None
        (expected_at, *tables), rows, timeline = self._tables, source.sojourns, step.timeline
        last = self.runner.prepared.method.enrolment_end(timeline)
        limits = by_trial(len(rows.bounds), timeline.cut.at, last, expected_at - timeline.cut.at)
        columns = rows.state, rows.transition, rows.enrolled, rows.entry, rows.exit
        return _sum_paths(rows.bounds[going], *columns, limits[going], *tables)


def _tables(
    prepared: PreparedDesign, terms: list[list[tuple[Influence, float]]]
) -> tuple[Floats, Floats]:
    """What each transition adds, and what each state is expected to have added by each time."""
    model, example = prepared.design.model, next(iter(terms[0][0][0].groups.values())).h
    leaves = np.eye(len(model.states))[[*model.sources, *range(len(model.states))]]
    jumps = np.zeros((len(prepared.groups), *example.shape, len(terms)))
    drift = np.zeros((*jumps.shape[:2], example.shape[1] + 1, len(model.states), len(terms)))
    for column, each in enumerate(terms):
        for influence, weight in each:
            for group, loading in influence.groups.items():
                h = weight * influence.scale * loading.h
                jumps[group, ..., column] += h
                drift[group, :, 1:, :, column] += np.cumsum((h * loading.rates) @ leaves, axis=1)
    return jumps, drift


@kernel
def _sum_paths(
    bounds: Ints,
    state: Ints,
    transition: Ints,
    enrolled: Floats,
    entry: Floats,
    exit: Floats,
    limits: Floats,
    slices: Floats,
    edges: Floats,
    jumps: Floats,
    drift: Floats,
) -> Floats:
    """∫ h dM up to the cut, over all patients. One is placed by follow-up, as cuts vary."""
    total, dropout = np.zeros((len(bounds), jumps.shape[4])), jumps.shape[3] - drift.shape[3]
    for b in range(len(bounds)):
        at, last, shift = limits[b]
        for g in range(bounds.shape[1] - 1):
            for r in range(bounds[b, g], bounds[b, g + 1]):
                leaves = min(exit[r], at - enrolled[r], edges[-1])
                if enrolled[r] > last or leaves <= entry[r]:
                    continue
                s = min(max(np.searchsorted(slices, enrolled[r] + shift) - 1, 0), len(slices) - 2)
                i = 0
                for time, sign in ((entry[r], 1.0), (leaves, -1.0)):
                    i = max(np.searchsorted(edges, time) - 1, 0)
                    part = (time - edges[i]) / (edges[i + 1] - edges[i])
                    for o in range(total.shape[1]):
                        low, high = drift[g, s, i, state[r], o], drift[g, s, i + 1, state[r], o]
                        total[b, o] += sign * (low + part * (high - low))
                e = transition[r] if transition[r] >= 0 else dropout + state[r]
                for o in range(total.shape[1] * (leaves == exit[r])):
                    total[b, o] += jumps[g, s, i, e, o]
    return total
