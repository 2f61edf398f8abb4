"""The questions that a graph asks of one claim's own test."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.runner.evidence.history import by_look
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.tester import Progress, Tester

# Above this level the bounds of a spending function need not fall as the level grows.
LARGEST_LEVEL = 0.3


class Path(NamedTuple):
    """A path is one claim's tested z and bounds, at the looks that measured it: (batch, looks)."""

    z: Floats
    critical: Floats


class OwnTest(ABC):
    """This is one claim's test, which can be run at any level."""

    def __init__(self, prepared: PreparedDesign, claim: Claim) -> None:
        self.prepared, self.claim, self.terms = prepared, claim, claim.terms

    def timelines(self, progress: Progress) -> list[Timeline]:
        """Return the trial as it stood at each look that measured the claim."""
        return [progress.timeline.at_stage(k + 1) for k in progress.history.positions(self.claim)]

    def evidence(self, progress: Progress, field: str, rows: Ints | slice = slice(None)) -> Floats:
        """Return one field of the claim's evidence at each of those looks."""
        return by_look(progress.history.of(self.claim), field)[rows]

    def reported_looks(self, progress: Progress) -> list[int]:
        """Return which of `timelines` are the claim's own looks, in one real trial.

        A provisional z is left out once the final analysis has replaced it.
        """
        prepared, is_final = self.prepared, progress.timeline.is_final
        return [
            k
            for k, timeline in enumerate(self.timelines(progress))
            if prepared.tests(self.claim, timeline)
            and (prepared.method.tested(timeline) or not is_final)
        ]

    def is_last(self, timeline: Timeline) -> bool:
        """Say whether a look that tests the claim is the last that was planned to."""
        look = timeline.look
        return look.is_last or (look.number >= self.terms.looks[-1] and not look.is_extra)

    @abstractmethod
    def path(
        self,
        progress: Progress,
        level: float,
        rows: Ints | slice = slice(None),
        z: Floats | None = None,
    ) -> Path:
        """Return the path at a level. `z` replaces the claim's own, and may have fewer looks."""

    def tested_z(self, progress: Progress) -> Floats:
        """Return the z of `path`, which does not depend on the level."""
        return self.evidence(progress, "z")

    def rejects(self, progress: Progress, level: float, rows: Ints) -> Bools:
        """Say whether the test at a level has rejected at any look so far, in some trials."""
        z, critical = self.path(progress, level, rows)
        return np.asarray((z >= critical).any(axis=1))

    def has_look_left(self, progress: Progress) -> Bools | bool:
        """Say whether a later look will test the claim."""
        look = progress.timeline.look
        is_kept = progress.timeline.population.includes(self.claim.population)
        return is_kept and not look.is_last and look.number < self.terms.looks[-1]

    def is_low(self, progress: Progress) -> Bools | bool:
        """Say whether the present look is below the claim's futility bound."""
        look = progress.timeline.look
        if look.is_extra or look.is_last or look.number not in self.terms.looks:
            return False
        bound = self.terms.futility[self.terms.looks.index(look.number)]
        if bound == -np.inf:
            return False
        return (self.tested_z(progress)[:, -1] < bound) & (
            self.evidence(progress, "variance")[:, -1] > 0
        )

    def p_value(self, progress: Progress) -> float:
        """Return the least level at which one trial's test rejects; infinite above the largest."""
        from scipy.optimize import brentq

        if not progress.history.of(self.claim):
            return np.inf
        is_tested = [each.look.is_tested for each in self.timelines(progress)]

        def excess(log_level: float) -> float:
            z, critical = self.path(progress, float(np.exp(log_level)))
            return float(np.max((np.minimum(z, 50) - critical)[0], where=is_tested, initial=-50))

        low = high = np.log(LARGEST_LEVEL)
        if excess(high) < 0:
            return np.inf
        for low in (-8, -16, -32, -64, -200):
            if excess(low) < 0:
                return float(np.exp(brentq(excess, low, high, xtol=1e-9)))
            high = low
        return float(np.exp(low))

    # What lies ahead

    def later_looks(self, now: int, whole: Timeline) -> list[Timeline]:
        """Return the looks after the first `now` that will measure the claim."""
        later = (whole.at_stage(stage + 1) for stage in range(now, whole.stage))
        return [each for each in later if self.claim in self.prepared.open_claims(each)]

    @abstractmethod
    def later_means(
        self, tester: Tester, timelines: Sequence[Timeline], expected: Expected
    ) -> Floats:
        """Return what `later_power` needs to know of a scenario. Shape (means,)."""

    @abstractmethod
    def later_power(self, now: Progress, level: float, later: Timeline, means: Floats) -> Floats:
        """Return the chance that the test at a level rejects at a later look."""

    @abstractmethod
    def planned(self, whole: Timeline, expected: Expected, level: float) -> Floats:
        """Return the bound at each of the claim's planned looks, in a trial as expected."""
