"""How often `markov_check` flags simulated trials: the table in docs/checks.md.

python tests/validation/markov_level.py [TRIALS]
"""

import sys
from dataclasses import dataclass

import numpy as np

import msadapt as ms
from msadapt.data.patients import CENSORED, Labels

ILLNESS_DEATH = {("well", "ill"): 0.08, ("well", "dead"): 0.02, ("ill", "dead"): 0.10}
RECOVERY = {**ILLNESS_DEATH, ("ill", "well"): 0.10}
STATES = ("well", "ill", "dead")


@dataclass(frozen=True)
class Case:
    """Two arms with Weibull hazards, halved in one arm, and censoring between 12 and 48."""

    patients: int
    rates: dict
    shape: float = 1.5
    semi_markov: bool = False
    whole_months: bool = False
    late_entry: bool = False

    def trial(self, rng):
        """One trial's patients, built directly: reading a table takes far longer than the check."""
        model = ms.Model(states=STATES, transitions=tuple(self.rates))
        everybody = ids = np.arange(self.patients)
        ends = rng.uniform(12, 48, self.patients).round()
        seen_from = rng.uniform(-6, 6, self.patients).clip(0) * self.late_entry
        state, entry, stays = np.zeros(self.patients, int), np.zeros(self.patients), []
        while len(ids):
            times = self._times(rng, entry, np.where(ids % 2, 0.5, 1.0))
            times[model.sources[:, None] != state] = np.inf
            exit = np.ceil(times.min(axis=0)) if self.whole_months else times.min(axis=0)
            move = np.where(exit <= ends[ids], times.argmin(axis=0), CENSORED)
            exit, target = np.minimum(exit, ends[ids]), model.targets[move]
            stay = ids, state, move, np.maximum(entry, seen_from[ids]), exit
            stays.append([column[exit > seen_from[ids]] for column in stay])
            goes_on = (exit < ends[ids]) & np.isin(target, model.sources)
            ids, state, entry = ids[goes_on], target[goes_on], exit[goes_on]
        columns = [np.concatenate(parts) for parts in zip(*stays, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        patients = ms.Patients(
            model,
            everybody.astype(str).astype(object),
            *(column[order] for column in columns),
            _arms=Labels(("control", "experimental"), everybody % 2),
        )
        return patients._select(np.isin(everybody, columns[0]))

    def flagged(self, trials, seed):
        """The share of trials that are flagged."""
        rng = np.random.default_rng(seed)
        return sum(ms.markov_check(self.trial(rng)).flagged for _ in range(trials)) / trials

    def _times(self, rng, entry, ratio):
        """When each transition would happen. Shape (transitions, patients)."""
        origin = entry if self.semi_markov else 0.0
        rates = np.array([*self.rates.values()])[:, None]
        wait = rng.exponential(size=(len(rates), len(entry))) / (ratio * rates**self.shape)
        return origin + ((entry - origin) ** self.shape + wait) ** (1 / self.shape)


CASES = {
    "Markov, illness-death": Case(300, ILLNESS_DEATH),
    "Markov, small trial": Case(40, ILLNESS_DEATH),
    "Markov, times in whole months": Case(300, ILLNESS_DEATH, whole_months=True),
    "Markov, recovery and late entry": Case(300, RECOVERY, late_entry=True),
    "Markov, recovery, small trial": Case(40, RECOVERY),
    "semi-Markov, illness-death": Case(300, ILLNESS_DEATH, semi_markov=True),
}

if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    for seed, (name, case) in enumerate(CASES.items()):
        share = case.flagged(trials, seed)
        error = np.sqrt(share * (1 - share) / trials)
        print(f"{name}, {case.patients} patients: {share:.1%} ± {error:.1%}", flush=True)
