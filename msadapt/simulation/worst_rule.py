"""The rule that does most harm to the level: it picks what has the highest conditional error.

It knows the scenario's hazards, and sums what each patient's path so far foretells.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Floats, Ints, by_trial
from msadapt.compiled import kernel
from msadapt.design.groups import EVERYONE
from msadapt.design.schedule import final_analysis, in_all
from msadapt.design.tables import Selection
from msadapt.design.timeline import Option
from msadapt.runner.adaptation import by_option, by_rule
from msadapt.runner.evidence.influence import Influence, Influences
from msadapt.runner.loop import Runner, Step
from msadapt.runner.methods.claims.tester import PooledGraphTester
from msadapt.runner.methods.cumulative.choices import Choice, Choices
from msadapt.runner.methods.cumulative.guard import needed_increment
from msadapt.runner.methods.cumulative.tester import CumulativeTester
from msadapt.runner.methods.patient_wise import PatientWiseTester
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.timing import forecasted

# A statistic as a weighted sum of influences.
Terms = list[tuple[Influence, float]]


class WorstRule:
    """This chooses in place of the design's rule. Of several arms it keeps one without benefit."""

    def __init__(self, runner: Runner, scenario: str, nulls: list[bool]) -> None:
        self.runner, self.prepared = runner, runner.prepared
        prepared, expected = self.prepared, self.prepared.scenarios.expected(scenario)
        prepared.method.check_worst_rule()
        # Keeping an arm with benefit would be no error. Shape (claims,).
        self._barred = ~np.array(nulls) & bool(prepared.candidates) & any(nulls)
        self._choices: list[Choice] = []
        self._paths: _Foretelling | None = None
        self._nulls = dict(zip(prepared.claims, nulls, strict=True))
        if prepared.is_guarded:
            going_on = list(filter(prepared.plans_keeping, prepared.claims))
            choices = Choices.under(prepared, expected, claims=going_on)
            self._choices, self._r = choices.each, np.diag(choices.covariance()) ** 0.5
            terms = [choice.terms() for choice in choices.each]
            if terms:
                self._paths = _Foretelling(prepared, choices.grid, choices.interim.cut.at, terms)
        elif prepared.candidates and isinstance(runner.tester, PatientWiseTester):
            (interim, _), *_, (final, _) = forecasted(prepared, expected)
            first, grid = prepared.method.tested(final)[0], Influences(prepared, [interim, final])
            influences = [each.influence(grid, first, expected) for each in prepared.components]
            terms = [[(influence.standardised(), 1.0)] for influence in influences]
            self._paths = _Foretelling(prepared, grid, interim.cut.at, terms)

    def choose(self, step: Step, going: Ints, source: Observed) -> Iterator[tuple[Option, Ints]]:
        """Sort the trials at rows `going` by their worst option. `source` has the step's trials."""
        prepared, tester = self.prepared, self.runner.tester
        is_last_interim = step.timeline.look.number == len(prepared.interims)
        if not (is_last_interim and (self._paths or prepared.candidates)):
            return by_rule(self.runner, step, going)  # every plan has the same conditional error
        z = step.standing.z[going, -1, -len(prepared.claims) :]
        foretold = self._paths.of(step, going, source) if self._paths else z
        if isinstance(tester, PooledGraphTester):
            return self._worst_plan(tester, step, going, foretold)
        if isinstance(tester, CumulativeTester):
            return self._worst_choice(tester, step, going, z, foretold)
        order = np.lexsort((-foretold, np.broadcast_to(self._barred, z.shape)))
        keep = (prepared.design.selection or Selection()).keep
        return by_rule(self.runner, step, going, kept=np.argsort(order, axis=1) < keep)

    def _worst_choice(
        self, tester: CumulativeTester, step: Step, going: Ints, z: Floats, foretold: Floats
    ) -> Iterator[tuple[Option, Ints]]:
        """Pick among the guard's choices. `foretold` is B, with shape (going, choices)."""
        prepared, plans = self.prepared, [choice.option.plan for choice in self._choices]
        of_claim = np.array([prepared.claims.index(choice.claim) for choice in self._choices])
        events = np.column_stack([step.reading.events_of(c.claim)[going] for c in self._choices])
        needed = needed_increment(
            z[:, of_claim], tester.spending.interim_weight(events), tester.planned_k
        )
        # The conditional error of each choice, on the normal scale.
        error = (foretold - needed) / np.sqrt(1 - self._r**2)
        is_passed = np.array([in_all(plan.events) for plan in plans]) <= events
        worst = np.where(self._barred[of_claim] | is_passed, -np.inf, error).argmax(axis=1)
        kept = np.eye(len(prepared.arms), dtype=bool)[of_claim[worst]]
        return by_option(prepared, going, plans, worst, kept)

    def _worst_plan(
        self, tester: PooledGraphTester, step: Step, going: Ints, foretold: Floats
    ) -> Iterator[tuple[Option, Ints]]:
        """Pick the plan with the largest sum of the true nulls' conditional errors."""
        prepared, progress, plans = self.prepared, step.progress, self.prepared.final_plans
        total = np.zeros((len(going), len(plans)))
        for choice, own_part, r in zip(self._choices, foretold.T, self._r, strict=True):
            claim, own = choice.claim, tester.pooled_test(choice.claim)
            if not (self._nulls[claim] and claim in progress.history.looks[-1]):
                continue
            # A false null that the plan keeps is taken to be rejected, and to pass its level on.
            plan, evidence = choice.option.plan, progress.history.of(claim)[-1].take(going)
            passing = [
                not self._nulls[c] and plan in prepared.plans_keeping(c) for c in prepared.claims
            ]
            levels = tester.procedure.graph.levels(step.standing.made[going] | passing)
            levels = levels[:, prepared.claims.index(claim)]
            is_guarded = prepared.has_guard(claim)
            v = own.interim_weight(evidence.events) if is_guarded else np.array(choice.rho**2)
            k = np.full(len(going), np.inf)
            for level in np.unique(levels[levels > 0]).tolist():
                k[levels == level] = own.k(level) if is_guarded else -ndtri(level)
            error = ndtr((own_part - needed_increment(evidence.z, v, k)) / np.sqrt(1 - r**2))
            total[:, plans.index(choice.option.plan)] += error
        for position, plan in enumerate(plans):
            is_passed = step.reading.events.reach(prepared.targets(final_analysis(plan), EVERYONE))
            total[np.broadcast_to(is_passed, len(step.trials))[going], position] = -1
        return by_option(prepared, going, plans, total.argmax(axis=1))


class _Foretelling:
    """This sums what the patients' paths up to an interim foretell of some later statistics."""

    def __init__(
        self,
        prepared: PreparedDesign,
        grid: Influences,
        expected_at: float,
        statistics: list[Terms],
    ) -> None:
        self._method, self._grid, self._expected_at = prepared.method, grid, expected_at
        model, groups = prepared.design.model, prepared.groups
        slices, cells, transitions = next(iter(statistics[0][0][0].groups.values())).h.shape
        # The state that each transition leaves, dropout included: shape (transitions, states).
        leaves = np.eye(len(model.states))[[*model.sources, *range(len(model.states))]]
        # What each transition adds, and what each state is expected to have added by each time.
        self._jumps = np.zeros((len(groups), slices, cells, transitions, len(statistics)))
        self._drift = np.zeros((len(groups), slices, cells + 1, len(model.states), len(statistics)))
        for column, terms in enumerate(statistics):
            for influence, weight in terms:
                for group, loading in influence.groups.items():
                    h, g = weight * influence.scale * loading.h, groups.index(group)
                    self._jumps[g, ..., column] += h
                    self._drift[g, :, 1:, :, column] += np.cumsum(
                        (h * loading.rates) @ leaves, axis=1
                    )

    def of(self, step: Step, going: Ints, source: Observed) -> Floats:
        """Return the sums for the step's trials at rows `going`. Shape (going, statistics)."""
        rows, at = source.sojourns, step.timeline.cut.at
        last = self._method.enrolment_end(step.timeline)
        limits = by_trial(len(rows.bounds), at, last, self._expected_at - at)
        columns = rows.state, rows.transition, rows.enrolled, rows.entry, rows.exit
        tables = self._grid.slices, self._grid.edges, self._jumps, self._drift
        return _sum_paths(rows.bounds[going], *columns, limits[going], *tables)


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
    """Return ∫ h dM up to the cut, over all patients. Cuts vary, so slices go by follow-up."""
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
