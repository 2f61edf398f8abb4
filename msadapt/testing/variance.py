"""A statistic's estimated variance, against its spread over simulated null trials."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.patients import CENSORED
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.estimation.counting import count_aligned
from msadapt.estimation.fit import Fit
from msadapt.model.reference import reference_process
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.testing.trials import Trials

# The value in each trial, and its gradient in each arm.
OfArms = Callable[..., Sequence[Floats]]

_TRIALS = 2000
# A failure must recur in fresh, larger trials, where chance and small-sample bias do not follow it.
PATIENTS = 200, 1600
# Monte Carlo errors, each about √(2 / _TRIALS) of the variance. Chance exceeds three in 0.3% of
# runs, and so in both runs once in 100,000.
ALLOWED_ERRORS = 3.0
_CELLS_PER_BATCH = 300_000


@dataclass(frozen=True)
class NullTrials:
    """Trials whose arms share the cumulative `hazards` (times, transitions) up to the horizon."""

    trials: Trials
    times: Floats
    hazards: Floats

    @classmethod
    def of(cls, hypothesis: Hypothesis, trials: Trials) -> "NullTrials":
        """Under the reference's hazards, if it has any that suit the horizon."""
        sources, times = trials.model.sources, np.linspace(0, trials.horizon, 33)
        same_state = sources[:, None] == sources
        if process := reference_process(hypothesis.reference):
            stated = process.cumulative_hazard(times)
            # With hardly an event, or hardly a survivor, no large-sample variance is right.
            if 0.1 <= (stated[-1] @ same_state).max() <= 3:
                return cls(trials, times, stated)
        return cls(trials, times, times[:, None] / trials.horizon / same_state.sum(axis=0))

    def fits(self, arms: int, patients: int) -> Iterator[list[Fit]]:
        """Each arm's fit, batch by batch. The same on every call."""
        window = Window(Cut(horizon=self.trials.horizon))
        for sojourns in self._batches(np.random.default_rng(patients), arms, patients):
            yield count_aligned(sojourns, window, [(arm, arm + 1) for arm in range(arms)])

    def looks(self, patients: int) -> Iterator[list[list[Fit]]]:
        """Yield two arms' fits at the end of a steady accrual, and at the end of follow-up."""
        rng, horizon = np.random.default_rng(patients), self.trials.horizon
        windows = [Window(Cut(at, horizon)) for at in (horizon, 2 * horizon)]
        for sojourns in self._batches(rng, 2, patients):
            patient = np.cumsum(sojourns.first) - 1
            enrolled = rng.uniform(0, horizon, patient[-1] + 1)[patient]
            staggered = replace(sojourns, enrolled=enrolled)
            yield [count_aligned(staggered, window, [(0, 1), (1, 2)]) for window in windows]

    def _batches(self, rng: np.random.Generator, arms: int, patients: int) -> Iterator[Sojourns]:
        batch = max(_CELLS_PER_BATCH // (arms**2 * patients * self.hazards.shape[1]), 1)
        for done in range(0, _TRIALS, batch):
            yield self._draw(rng, min(batch, _TRIALS - done), arms, patients)

    def _draw(self, rng: np.random.Generator, trials: int, arms: int, patients: int) -> Sojourns:
        model, horizon, size = self.trials.model, self.trials.horizon, trials * arms * patients
        who = np.arange(size)
        # Some start elsewhere, so that no risk set is empty.
        state = np.where(rng.random(size) < 0.5, 0, rng.choice(np.unique(model.sources), size))
        entry = horizon / 8 * rng.integers(4, size=size) * self.trials.late_entry
        end = horizon * np.minimum(rng.uniform(0.6, 2.5, size), 1)
        rounds: list[tuple[np.ndarray, ...]] = []
        while len(who):
            exit, transition = end[who], np.full(len(who), CENSORED)
            for index, hazard in enumerate(self.hazards.T):
                rows = np.flatnonzero(state == model.sources[index])
                due = np.interp(entry[rows], self.times, hazard) + rng.exponential(size=len(rows))
                time = np.interp(due, hazard, self.times, right=np.inf)
                sooner = time < exit[rows]
                exit[rows[sooner]], transition[rows[sooner]] = time[sooner], index
            rounds.append((who, state, transition, entry, exit))
            state = model.targets[transition]
            going = (transition != CENSORED) & np.isin(state, model.sources)
            who, state, entry = who[going], state[going], exit[going]
        columns = [np.concatenate(column) for column in zip(*rounds, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        who, state, transition, entry, exit = (column[order] for column in columns)
        groups = arms * np.arange(trials)[:, None] + np.arange(arms + 1)
        return Sojourns(
            model,
            np.searchsorted(who, groups * patients),
            np.diff(who, prepend=-1) != 0,
            state.astype(np.int16),
            transition.astype(np.int16),
            np.zeros(len(who)),
            entry,
            exit,
        )


def variance_problem(statistic: OfArms, arms: int, null: NullTrials) -> str | None:
    """What is wrong with the variance that the gradients give, if anything."""
    for patients in PATIENTS:
        batches = [_estimates(statistic, fits) for fits in null.fits(arms, patients)]
        values, estimated = np.concatenate(batches, axis=1)
        squares = (values - values.mean()) ** 2
        excess = squares - estimated
        error = excess.std(ddof=1) / np.sqrt(len(excess))
        rounding = (1e-9 * np.abs(values).max(initial=1e-3)) ** 2
        if abs(excess.mean()) <= ALLOWED_ERRORS * error + rounding:
            return None
    return (
        f"in {_TRIALS:,} simulated null trials of {patients:,} patients an arm, its variance is "
        f"{squares.mean():.3g}, but its gradient gives {estimated.mean():.3g} (Monte Carlo error "
        f"{error:.2g}), so a test would not have its level. Make it a smooth function of `fit.dA` "
        "whose gradient is not 0 under the null, and do not count or rank the event times"
    )


def _estimates(statistic: OfArms, fits: Sequence[Fit]) -> Floats:
    value, *gradients = statistic(*fits)
    variances = [fit.covariance(g, g) for fit, g in zip(fits, gradients, strict=True)]
    return np.array([value, np.sum(variances, axis=0)])
