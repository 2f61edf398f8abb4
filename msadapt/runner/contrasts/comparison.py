"""Which groups a design compares, and a hypothesis's statistic over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.design import Design
from msadapt.estimation.fit import Fit, Linearised
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.contrasts.contrast import Contrast, Group, Part, Score


class Cell(NamedTuple):
    """One stratum: the positions of its experimental group and of any control, and its weight."""

    experimental: int
    control: int | None
    weight: float


@dataclass(frozen=True)
class Comparison:
    """Experimental against control, or against a reference, summed over strata.

    A stratum's groups are neighbours. Every list of fits has one for each group.
    """

    groups: tuple[Group, ...]
    cells: tuple[Cell, ...]

    @classmethod
    def by_arm(cls, design: Design, arms: Sequence[str], control: bool) -> dict[str, Comparison]:
        """Each experimental arm's. All have the same groups."""
        sizes = dict.fromkeys(arms, design.arms.ratio) | ({"control": 1.0} if control else {})
        treated = design.arms.ratio / sum(sizes.values())
        shares = {arm: 1 - len(arms) * treated if arm == "control" else treated for arm in sizes}
        weights: Mapping[Any, float] = design.strata.weights if design.strata else {None: 1.0}
        prevalence = (design.strata and design.strata.prevalence) or weights
        groups = tuple(
            Group(arm, stratum, share * prevalence[stratum])
            for stratum in weights
            for arm, share in shares.items()
        )
        firsts = list(zip(range(0, len(groups), len(sizes)), weights.values(), strict=True))
        return {
            arm: cls(
                groups, tuple(Cell(g + i, g + len(arms) if control else None, w) for g, w in firsts)
            )
            for i, arm in enumerate(arms)
        }

    def members(self) -> Iterator[tuple[int, int, float]]:
        """The position of each group and of its cell, and its coefficient in the difference."""
        for number, (experimental, control, weight) in enumerate(self.cells):
            yield experimental, number, weight
            if control is not None:
                yield control, number, -weight

    def own(self, fits: Sequence[Fit]) -> list[Fit]:
        """The fits of the `members`."""
        return [fits[group] for group, *_ in self.members()]

    def strata(self, fits: Sequence[Fit]) -> list[tuple[Fit, Fit]]:
        """Each stratum's experimental and control fit. There must be a control."""
        own = self.own(fits)
        return list(zip(own[::2], own[1::2], strict=True))

    def difference(
        self, fits: Sequence[Fit], own: Sequence[Linearised], sign: float = 1, reference: float = 0
    ) -> Contrast:
        """Of a statistic that each of the `members` has on its own."""
        pairs = zip(self.members(), own, strict=True)
        parts = [Part(self.groups[g], fits[g], c, *found) for (g, _, c), found in pairs]
        return Contrast(parts, sign, reference)

    def tested(self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]) -> Contrast:
        """The hypothesis's statistic."""
        if hypothesis.is_score:
            return self._score(hypothesis, request, fits)
        if not hypothesis.is_joint:
            each = (hypothesis.statistic(fit, request) for fit in self.own(fits))
            own, references = zip(*each, strict=True)
            return self.difference(fits, own, hypothesis.sign, references[0])
        parts = []
        for first, second, weight in self.cells:
            assert second is not None
            found = hypothesis.must_compare(fits[first], fits[second], request)
            parts.append(Part(self.groups[first], fits[first], weight, found[0], found[1]))
            parts.append(Part(self.groups[second], fits[second], weight, 0 * found[0], found[2]))
        return Contrast(parts, hypothesis.sign)

    def _score(self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]) -> Score:
        strata = self.strata(fits)

        def at(shift: float) -> tuple[Floats, Floats]:
            found: Any = [hypothesis.compared(*pair, request, shift) for pair in strata]
            score, variance = np.sum(found, axis=0)
            return hypothesis.sign * score, variance

        score, variance = at(0.0)
        parts = [Part(self.groups[g], fits[g], 1.0, 0 * score, score) for g, *_ in self.members()]
        parts[0] = parts[0]._replace(value=score)
        return Score(parts, information=variance, at=at)

    def product_limit(
        self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]
    ) -> Contrast | None:
        """The difference in the quantity's Aalen–Johansen estimate, if it has one."""
        if (functional := hypothesis.functional(request)) is None:
            return None
        own = [functional.evaluate(fit, request.horizon) for fit in self.own(fits)]
        return self.difference(fits, own, hypothesis.sign, hypothesis.reference_value(request))

    def estimated(self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]) -> Contrast:
        """The effect that is reported. A closed form gives way to the product-limit estimate."""
        plain = hypothesis.is_closed_form and self.product_limit(hypothesis, request, fits)
        return plain or self.tested(hypothesis, request, fits)
