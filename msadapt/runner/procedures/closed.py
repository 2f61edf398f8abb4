"""The closed test, for two hypotheses or for several arms."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.design.outline import Outline
from msadapt.design.tables import Selection
from msadapt.runner.procedures import intersections
from msadapt.runner.procedures.base import Dependence, Procedure


class ClosedTest(Procedure):
    """The closed test makes a claim once every set of nulls that holds its own is rejected.

    It has one test for each set of claims, the first being that of them all.
    """

    def __init__(self, design: Outline, is_binding: bool) -> None:
        super().__init__(design.claims, is_binding)
        sizes = range(len(self.claims), 0, -1)
        self._sets = [each for size in sizes for each in combinations(self.claims, size)]
        self.members = np.array([[claim in each for claim in self.claims] for each in self._sets])
        test, selection = design.design.test, design.design.selection or Selection()
        self._kind, self._shares = test.multiplicity or selection.intersection, test.claim_shares

    def leading_test(self, best: Claim) -> int:
        return 0

    def statistics(self, z: Mapping[Claim, Floats], dependence: Dependence | None) -> Floats:
        untested, columns = np.full(len(next(iter(z.values()))), np.nan), []
        for members in self._sets:
            # The null of an arm that was dropped is tested through the arms that went on.
            tested = [claim for claim in members if claim in z]
            if len(tested) > 1:
                columns.append(self._intersection(tested, z, dependence))
            else:
                columns.append(z[tested[0]] if tested else untested)
        return np.column_stack(columns)

    def _intersection(
        self, claims: list[Claim], by_claim: Mapping[Claim, Floats], dependence: Dependence | None
    ) -> Floats:
        """Return the z against several claims' nulls together.

        Bonferroni's test stands in for one that needs a dependence which is not known.
        """
        z = np.column_stack([by_claim[claim] for claim in claims])
        match self._kind:
            case "fixed_order":
                return z[:, 0]
            case "simes":
                return intersections.simes(z)
            case "closed":
                if dependence and (correlation := dependence.correlation()) is not None:
                    return intersections.correlated_bonferroni(z, self._shares, correlation)
                return intersections.bonferroni(z, self._shares)
            case "dunnett":
                if dependence and (shares := dependence.control_shares(claims)) is not None:
                    return intersections.dunnett(z, shares)
        return intersections.bonferroni(z, [1 / len(claims)] * len(claims))
