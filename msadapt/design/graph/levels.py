"""How the level moves along a graph as claims are made (Bretz and others, 2009)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats, ratio


class GraphState(NamedTuple):
    """This is a graph after some claims are made. Those hold no level, and have no arrows.

    Attributes
    ----------
    levels : (claims,) array
    passes : (claims, claims) array
        The share of each row's level that goes to each column once the row's claim is made.
    """

    levels: Floats
    passes: Floats

    def without(self, made: int) -> GraphState:
        """Return the graph once the claim at this position is made."""
        into, out = self.passes[:, made], self.passes[made]
        levels = self.levels + self.levels[made] * out
        # What would come back to a claim through the one that is made is shared out again.
        kept = 1 - into * out
        passes = ratio(self.passes + np.outer(into, out), np.where(kept > 1e-12, kept, 0)[:, None])
        levels[made] = passes[made] = passes[:, made] = 0
        np.fill_diagonal(passes, 0)
        return GraphState(levels, passes)


class LevelGraph:
    """A level graph gives each claim's level, for any set of claims that are made.

    The order in which they were made does not matter.
    """

    def __init__(self, start: GraphState) -> None:
        self.start = start
        self._states = {frozenset[int](): start}

    def after(self, made: Sequence[bool] | Bools) -> GraphState:
        """Return the graph once the marked claims are made."""
        return self._after(frozenset(np.flatnonzero(made).tolist()))

    def _after(self, made: frozenset[int]) -> GraphState:
        if made not in self._states:
            self._states[made] = self._after(made - {max(made)}).without(max(made))
        return self._states[made]

    def levels(self, made: Bools) -> Floats:
        """Return the levels in a batch of trials. Both shapes are (batch, claims)."""
        codes = made @ 2 ** np.arange(made.shape[1])
        _, first, copies = np.unique(codes, return_index=True, return_inverse=True)
        # Rounding lets two ways to the same level share their bounds.
        return np.array([self.after(made[row]).levels for row in first]).round(14)[copies]

    def can_hold(self) -> Bools:
        """Say which claims hold a level at the start, or can ever receive one."""
        reached = self.start.levels > 0
        for _ in reached:
            reached = reached | (reached @ (self.start.passes > 0))
        return reached

    def possible_levels(self) -> list[list[float]]:
        """Return the levels above 0 that each claim can come to hold, in rising order."""
        found: list[set[float]] = [set() for _ in self.start.levels]
        pending, seen = [frozenset[int]()], set()
        while pending:
            levels = self._after(made := pending.pop()).levels.round(14)
            for claim in np.flatnonzero(levels).tolist():
                found[claim].add(float(levels[claim]))
                if (more := made | {claim}) not in seen:
                    seen.add(more)
                    pending.append(more)
        return [sorted(own) for own in found]

    def adjusted(self, p_values: Sequence[float], alpha: float) -> Floats:
        """Return the least overall level at which each claim would be made; infinite if none."""
        state, largest = self.start, 0.0
        found = np.full(len(p_values), np.inf)
        for _ in p_values:
            needed = np.where(
                state.levels > 0,
                alpha * np.array(p_values) / np.maximum(state.levels, 1e-300),
                np.inf,
            )
            if not np.isfinite(needed.min()):
                break
            easiest = int(needed.argmin())
            found[easiest] = largest = max(largest, needed[easiest])
            state = state.without(easiest)
        return found
