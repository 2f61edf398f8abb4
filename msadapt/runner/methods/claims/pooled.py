"""One claim's group sequential test of all its data, with its own guard if plans are chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.boundaries import observed
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.runner.methods.claims.own_test import OwnTest, Path
from msadapt.runner.methods.cumulative import guard
from msadapt.runner.methods.cumulative.choices import Choices, events_by_look
from msadapt.runner.methods.cumulative.guards import guard_of_one_claim
from msadapt.runner.methods.cumulative.outlook import Ahead, chance_of_crossing, expected_ahead
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Progress, Tester


@dataclass(frozen=True, eq=False)
class GuardBasis:
    """This is all that a claim's guard takes from one null: its interims, and the matrix C.

    `solved` keeps each k, by the level and the share of it that is spent.
    """

    looks: Sequence[Timeline]
    events: Floats
    information: Floats
    covariance: Floats
    solved: dict[tuple[float, float], float] = field(default_factory=dict)


class FinalState(NamedTuple):
    """This is what a final analysis knows beside its evidence.

    Attributes
    ----------
    is_held_back
        Whether each trial ends early with a claim made, and so may not spend the rest.
    fitted
        In a real trial: each guarded claim's bases under the hazards that its data show.
    """

    is_held_back: Bools | None = None
    fitted: Mapping[Claim, Sequence[GuardBasis]] = {}


class PooledTest(OwnTest):
    """This test spends its level as the claim's events come in."""

    def times(
        self, looks: Sequence[Timeline], events: Floats, is_held_back: Bools | None = None
    ) -> Floats:
        """Return the spending time of each look. One that only measures the claim adds none."""
        terms, times = self.terms, np.zeros(events.shape)
        for k, timeline in enumerate(looks):
            look, share = timeline.look, events[:, k] / (terms.events or np.inf)
            if not self.prepared.tests(self.claim, timeline):
                continue
            times[:, k] = share
            if self.is_last(timeline):
                is_short = look.is_final and is_held_back is not None and is_held_back
                times[:, k] = np.where(is_short, share, 1.0)
            elif terms.information and not look.is_extra:
                times[:, k] = terms.information[terms.looks.index(look.number)]
        return np.minimum(np.maximum.accumulate(times, axis=1), 1.0)

    def _log_spent(
        self,
        level: float,
        looks: Sequence[Timeline],
        events: Floats,
        is_held_back: Bools | None = None,
    ) -> Floats:
        times = self.times(looks, events, is_held_back)
        return self.terms.log_spent(level, times, [each.look.number for each in looks])

    def _critical(self, log_spent: Floats, information: Floats) -> Floats:
        return observed.critical_values(information, (), log_spent, [-np.inf] * log_spent.shape[1])

    def _spending(self, progress: Progress, level: float, rows: Ints | slice) -> Floats:
        held_back = (progress.state or FinalState()).is_held_back
        events = self.evidence(progress, "events", rows)
        own = None if held_back is None else held_back[rows]
        return self._log_spent(level, self.timelines(progress), events, own)

    def _guarded_look(self, looks: Sequence[Timeline]) -> int | None:
        """Return the position of a final analysis that follows a choice among the claim's plans."""
        if len(looks) < 2 or not self.prepared.has_guard(self.claim) or not looks[-1].is_final:
            return None
        before = looks[-2].look
        has_chosen = before.number == len(self.prepared.interims) and not before.is_extra
        return len(looks) - 1 if has_chosen else None

    def interim_weight(self, events: Floats) -> Floats:
        """Return v, the last interim's share of the variance of the guard's T."""
        if "stage1_share" in self.prepared.test.model_fields_set:
            return np.full(np.shape(events), self.prepared.test.stage1_share)
        return np.clip(events / (self.terms.events or np.inf), 1e-3, 0.999)

    def path(
        self,
        progress: Progress,
        level: float,
        rows: Ints | slice = slice(None),
        z: Floats | None = None,
    ) -> Path:
        z = self.evidence(progress, "z", rows) if z is None else z
        log_spent, held = self._spending(progress, level, rows), z.shape[1]
        critical = self._critical(log_spent, self.evidence(progress, "information", rows))
        if self._guarded_look(self.timelines(progress)) and held == critical.shape[1]:
            events, rho = (self.evidence(progress, key, rows) for key in ("events", "correlation"))
            # Trials that are held back have less to spend. Rounding it down lets them share a k.
            shares = np.floor(np.exp(log_spent[:, -1]) / level * 200 + 1e-6) / 200
            fitted = (progress.state or FinalState()).fitted.get(self.claim, ())
            k = np.empty(len(shares))
            for share in np.unique(shares).tolist():
                k[shares == share] = self.k(level, share, fitted)
            needed = guard.needed_z(z[:, -2], rho[:, -1], self.interim_weight(events[:, -2]), k)
            can_reject = (events[:, -1] > events[:, -2]) & (log_spent[:, -1] > log_spent[:, -2])
            critical[:, -1] = np.where(can_reject, needed, np.inf)
        return Path(z, critical[:, :held])

    def rejects(self, progress: Progress, level: float, rows: Ints) -> Bools:
        """Most trials are far from their bounds, which need not then be solved for."""
        if not progress.history.of(self.claim):
            return np.zeros(len(rows), bool)
        if self._guarded_look(self.timelines(progress)):
            return super().rejects(progress, level, rows)
        z, information = (self.evidence(progress, key, rows) for key in ("z", "information"))
        log_spent = self._spending(progress, level, rows)
        # A bound lies between those that would spend the look's whole total, and only its own part.
        is_possible = (z >= -ndtri_exp(log_spent)).any(axis=1)
        own_part = np.maximum(np.diff(np.exp(log_spent), axis=1, prepend=0), 0)
        is_new = (
            np.diff(np.maximum.accumulate(information, axis=1), axis=1, prepend=0)
            > 1e-3 * information
        )
        found = ((z > 1e-6 - ndtri(own_part)) & is_new).any(axis=1)
        if len(unsure := np.flatnonzero(is_possible & ~found)):
            found[unsure] = super().rejects(progress, level, rows[unsure])
        return found

    def has_look_left(self, progress: Progress) -> Bools | bool:
        """A look that reaches the claim's planned events is its last."""
        if not (is_planned := super().has_look_left(progress)) or not progress.history.of(
            self.claim
        ):
            return is_planned
        return self.times(self.timelines(progress), self.evidence(progress, "events"))[:, -1] < 1

    def reported_looks(self, progress: Progress) -> list[int]:
        """No test follows the look that reached the claim's planned events."""
        if not (own := super().reported_looks(progress)):
            return own
        looks = self.timelines(progress)
        before = np.append(0, self.times(looks, self.evidence(progress, "events"))[0])
        return [k for k in own if before[k] < 1 or not looks[k].look.is_tested]

    # The guard

    def k(self, level: float, share: float = 1.0, fitted: Sequence[GuardBasis] = ()) -> float:
        """Return T's critical value, if the claim spends this share of a level in all."""
        bases = [*self._planned_bases(), *fitted]
        for basis in bases:
            if (level, share) not in basis.solved:
                basis.solved[level, share] = self._k(basis, level, share)
        return max(basis.solved[level, share] for basis in bases)

    def _k(self, basis: GuardBasis, level: float, share: float) -> float:
        looks, events, information, covariance = (
            basis.looks,
            basis.events,
            basis.information,
            basis.covariance,
        )
        upper = self._critical(self._log_spent(level, looks, events[None]), information[None])[0]
        v, none = float(self.interim_weight(events[-1])), np.full(len(events), -np.inf)
        return guard_of_one_claim(level * share, v, covariance, information, none, upper).k

    def _planned_bases(self) -> list[GuardBasis]:
        """Each scenario dates the looks, and gives one null for each of its arms' hazards."""
        prepared, key = self.prepared, ("bases", self.claim.label)
        if key not in prepared.solved:
            found = {}
            for name in prepared.design.scenarios:
                dates = prepared.scenarios.expected(name)
                for arm in ("control", self.claim.arm):
                    null = prepared.scenarios.expected(name, arm)
                    if (dates.hazards, null.hazards) not in found:
                        found[dates.hazards, null.hazards] = self.basis(null, dates)
            prepared.solved[key] = list(found.values())
        return prepared.solved[key]

    def basis(self, null: Expected, dates: Expected, real: Progress | None = None) -> GuardBasis:
        """Return the basis under a null. `real` is a trial that has come to its final analysis."""
        interim = real.timeline.at_stage(real.timeline.stage - 1) if real else None
        choices = Choices.under(self.prepared, null, interim, [self.claim], dates)
        # If the interim is expected to have passed every plan's count, nothing is left to foretell.
        covariance = choices.covariance() if choices.each else np.zeros((1, 1))
        if real:
            events, information = (self.evidence(real, key)[0] for key in ("events", "information"))
            return GuardBasis(
                self.timelines(real), events, np.maximum(information, 1e-9), covariance
            )
        return GuardBasis(*self._as_expected(choices.interim, null), covariance)

    def _as_expected(
        self, whole: Timeline, expected: Expected
    ) -> tuple[list[Timeline], Floats, Floats]:
        """Return the looks that measure the claim, with their expected events and information."""
        looks, (component, *_) = self.later_looks(0, whole), self.prepared.components_of(self.claim)
        events = events_by_look(whole, expected, self.claim)[[each.stage - 1 for each in looks]]
        information = events
        if not component.gains_with_events:
            windows = (self.prepared.method.pooled(each) for each in looks)
            found = [
                component.statistic(t, component.fits(expected, w))
                for t, w in zip(looks, windows, strict=True)
            ]
            information = np.array(
                [*(found[-1].nested_correlation(each)[0] ** 2 for each in found[:-1]), 1.0]
            )
        return looks, events, np.maximum(information, 1e-9)

    def planned(self, whole: Timeline, expected: Expected, level: float) -> Floats:
        looks, events, information = self._as_expected(whole, expected)
        critical = self._critical(self._log_spent(level, looks, events[None]), information[None])[0]
        if self._guarded_look(looks):
            critical[-1] = self.k(level)
        return critical[[self.prepared.tests(self.claim, each) for each in looks]]

    # What lies ahead

    def later_means(
        self, tester: Tester, timelines: Sequence[Timeline], expected: Expected
    ) -> Floats:
        now = timelines[0].at_stage(timelines[0].stage - 1)
        later = [
            timelines[each.stage - now.stage - 1]
            for each in self.later_looks(now.stage, timelines[-1])
        ]
        if not later:
            return np.zeros(0)
        return np.hstack(expected_ahead(tester, self.claim, now, later, expected))[0]

    def trend_means(self, now: Progress, whole: Timeline) -> Floats:
        """Return the means if the hazard ratio so far is the true one, at the planned events."""
        looks, planned = self.later_looks(now.timeline.stage, whole), self.terms.events or 0
        events = np.maximum(self.evidence(now, "events")[:, -1:], 1e-3)
        added = np.zeros((len(events), len(looks)))
        for k, each in enumerate(looks):
            counts = each.look.proposed.events
            named = counts.get(self.claim.label) if isinstance(counts, Mapping) else None
            # A look that names no count for this claim is taken to come after an even step.
            share = (k + 1) / len(looks)
            added[:, k : k + 1] = np.maximum(
                named - events if named else share * (planned - events), 0
            )
        growth = 1 + np.maximum.accumulate(added, axis=1) / events
        drift = self.evidence(now, "z")[:, -1:] * np.sqrt(np.diff(growth, axis=1, prepend=1.0))
        return np.hstack([drift, events * (growth - 1), growth])

    def later_power(self, now: Progress, level: float, later: Timeline, means: Floats) -> Floats:
        z, events, information = (self.evidence(now, key) for key in ("z", "events", "information"))
        ahead = Ahead(*np.hsplit(np.broadcast_to(means, (len(z), means.shape[1])), 3))
        held, growth, present = z.shape[1], ahead.growth, np.maximum(information[:, -1:], 1e-3)
        looks = [*self.timelines(now), *self.later_looks(now.timeline.stage, later)]
        events = np.hstack([events, events[:, -1:] + ahead.added_events])
        if self._guarded_look(looks) == held:
            needed = guard.needed_increment(
                z[:, -1], self.interim_weight(events[:, -2]), self.k(level)
            )
            return ndtr(ahead.drift[:, 0] - needed)
        information = np.hstack([information, present * growth])
        upper = self._critical(self._log_spent(level, looks, events), information)[:, held:]
        if self._guarded_look(looks):
            # T is the z that the trial would have if the last interim had the share v of it.
            growth = np.column_stack(
                [growth[:, :-1], growth[:, -2] / self.interim_weight(events[:, -2])]
            )
            upper[:, -1] = self.k(level)
        return chance_of_crossing(
            z[:, -1], ahead._replace(growth=growth), np.full(1, -np.inf), upper
        )
