"""Claims under a graph: each is tested at the level that it holds, and passes it on once made.

This is the group sequential procedure of Maurer and Bretz (2013). A claim may be made on any of
its looks so far, at the level that it holds now (Liu and Anderson, 2008).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.claims import Claim
from msadapt.design.graph.levels import LevelGraph
from msadapt.runner.procedures.base import Procedure, Standing

# Whether a claim's own test at a level rejects by now, in the trials at some rows.
Rejects = Callable[[Claim, float, Ints], Bools]


@dataclass(frozen=True, eq=False)
class GraphStanding(Standing):
    """This standing also has each claim's level, or that at which it was made: (batch, claims)."""

    levels: Floats

    @property
    def stops(self) -> Bools:
        """Whether every claim is settled, or one is below its futility bound."""
        return super().stops | self.futile.any(axis=1)


class Graph(Procedure):
    """This procedure has one test for each claim, and moves the level between them."""

    def __init__(self, claims: tuple[Claim, ...], graph: LevelGraph, watched: Claim) -> None:
        super().__init__(claims, is_binding=False)
        self.graph, self._watched = graph, watched

    def power_tests(self) -> list[int]:
        return [self.own_test(self._watched)]

    def start(self, trials: int) -> GraphStanding:
        plain = super().start(trials)
        return GraphStanding(**vars(plain), levels=self.graph.levels(plain.made))

    def advance(
        self, before: Standing, z: Floats, rejects: Rejects, has_look_left: Bools, is_low: Bools
    ) -> GraphStanding:
        """Return the standing after one more look.

        `is_low` marks the claims below their futility bound. Each array has shape (batch, claims).
        """
        assert isinstance(before, GraphStanding)
        made, levels = before.made.copy(), before.levels.copy()
        changing = np.arange(len(made))
        while len(changing):
            newly = np.zeros(made.shape, bool)
            for position, claim in enumerate(self.claims):
                rows = changing[~made[changing, position]]
                for level in np.unique(own := levels[rows, position]).tolist():
                    if level > 0:
                        newly[rows[own == level], position] = rejects(
                            claim, level, rows[own == level]
                        )
            made |= newly
            levels = np.where(made, levels, self.graph.levels(made))
            changing = np.flatnonzero(newly.any(axis=1))
        # A level moves only when a claim is made, and that takes one with a level and a look left.
        settled = made | ~has_look_left | (levels == 0)
        found = {"made": made, "crossed": made, "futile": is_low & ~made, "settled": settled}
        return replace(before, z=before.with_z(z), levels=levels, **found)
