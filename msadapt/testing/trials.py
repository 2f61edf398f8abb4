"""Small made-up trials on any graph, as the fits that a hypothesis is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from msadapt.data.patients import CENSORED
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.estimation.counting import count
from msadapt.estimation.fit import Fit
from msadapt.model.graph import Model

Stay = tuple[bool, int, int, float, float]  # is a patient's first, state, transition, entry, exit
Trial = list[Stay]


@dataclass(frozen=True)
class Trials:
    """Trials with events on both sides of `horizon`; with `late_entry`, as in a second stage."""

    model: Model
    horizon: float
    late_entry: bool

    def ordinary(self) -> list[Trial]:
        """Three of different sizes, so that they are padded differently. The second has ties."""
        rng = np.random.default_rng(0)
        size = 20 + 5 * len(self.model.transitions)
        shapes = (size, False), (size, True), (size // 4, False)
        return [
            [stay for _ in range(patients) for stay in self._history(rng, tied)]
            for patients, tied in shapes
        ]

    def degenerate(self) -> dict[str, Trial]:
        """Trials in which risk sets are empty, by what is special about them."""
        half = self.horizon / 2
        trials: dict[str, Trial] = {
            "no patients": [],
            "no events": [(True, 0, CENSORED, 0.0, self.horizon)] * 3,
        }
        for index, name in enumerate(self.model.transition_names):
            source = int(self.model.sources[index])
            trials[f"one patient, whose {name} empties the risk set"] = [
                (True, source, index, half / 2 if source else 0.0, half)
            ]
        return trials

    def fit(self, trials: Sequence[Trial], until: float = inf) -> Fit:
        """The trials as one batch, followed up to a study time."""
        rows = np.array([stay for trial in trials for stay in trial], float).reshape(-1, 5)
        first, state, transition, entry, exit = rows.T.copy()
        edges = np.cumsum([0, *map(len, trials)])
        sojourns = Sojourns(
            self.model,
            np.stack([edges[:-1], edges[1:]], axis=1),
            first.astype(bool),
            state.astype(np.int16),
            transition.astype(np.int16),
            np.zeros(len(rows)),
            entry,
            exit,
        )
        return count(sojourns, Window(Cut(horizon=until)))

    def _history(self, rng: np.random.Generator, tied: bool) -> Trial:
        model, tick = self.model, self.horizon / 8
        # Some start elsewhere, or the far states of a long graph would see no events.
        state = 0 if rng.random() < 0.6 else int(rng.choice(model.sources))
        entry = tick * int(rng.integers(4)) if self.late_entry else 0.0
        end = self.horizon * rng.uniform(0.6, 2.5)
        stays: Trial = []
        while len(ways_out := np.flatnonzero(model.sources == state)):
            exit = entry + rng.exponential(self.horizon)
            exit = tick * np.ceil(exit / tick) if tied else exit
            if exit >= end:
                return [*stays, (not stays, state, CENSORED, entry, end)]
            transition = int(rng.choice(ways_out))
            stays.append((not stays, state, transition, entry, exit))
            state, entry = int(model.targets[transition]), exit
        return stays
