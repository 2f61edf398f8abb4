"""Which groups a design compares, and a hypothesis's statistic over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from msadapt.design.design import Design
from msadapt.estimation.fit import Fit, Linearised
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.contrast import Contrast, Group, Part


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
    def of(cls, design: Design, single_arm: bool) -> Comparison:
        """The design's own."""
        treated = 1.0 if single_arm else design.arms.ratio / (1 + design.arms.ratio)
        weights: Mapping[Any, float] = design.strata.weights if design.strata else {None: 1.0}
        prevalence = (design.strata and design.strata.prevalence) or weights
        groups, cells = list[Group](), []
        for stratum, weight in weights.items():
            cells.append(Cell(len(groups), None if single_arm else len(groups) + 1, weight))
            groups.append(Group("experimental", stratum, treated * prevalence[stratum]))
            if not single_arm:
                groups.append(Group("control", stratum, (1 - treated) * prevalence[stratum]))
        return cls(tuple(groups), tuple(cells))

    def members(self) -> Iterator[tuple[int, int, float]]:
        """The position of each group and of its cell, and its coefficient in the difference."""
        for number, (experimental, control, weight) in enumerate(self.cells):
            yield experimental, number, weight
            if control is not None:
                yield control, number, -weight

    def difference(
        self, fits: Sequence[Fit], own: Sequence[Linearised], sign: float = 1, reference: float = 0
    ) -> Contrast:
        """Of a statistic that each group has on its own."""
        parts = [Part(self.groups[g], fits[g], c, *own[g]) for g, _, c in self.members()]
        return Contrast(parts, sign, reference)

    def tested(self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]) -> Contrast:
        """The hypothesis's statistic."""
        if not hypothesis.is_joint:
            own, references = zip(*(hypothesis.statistic(f, request) for f in fits), strict=True)
            return self.difference(fits, own, hypothesis.sign, references[0])
        parts = []
        for first, second, weight in self.cells:
            assert second is not None
            found = hypothesis.compared(fits[first], fits[second], request)
            if found is None:
                raise hypothesis.hooks.fault("compare", "must answer in every stage, or in none")
            parts.append(Part(self.groups[first], fits[first], weight, found[0], found[1]))
            parts.append(Part(self.groups[second], fits[second], weight, 0 * found[0], found[2]))
        return Contrast(parts, hypothesis.sign)

    def product_limit(
        self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]
    ) -> Contrast | None:
        """The difference in the quantity's Aalen–Johansen estimate, if it has one."""
        if (functional := hypothesis.functional(request)) is None:
            return None
        own = [functional.evaluate(fit, request.horizon) for fit in fits]
        return self.difference(fits, own, hypothesis.sign, hypothesis.reference_value(request))

    def estimated(self, hypothesis: Hypothesis, request: Request, fits: Sequence[Fit]) -> Contrast:
        """The effect that is reported. A closed form gives way to the product-limit estimate."""
        plain = hypothesis.is_closed_form and self.product_limit(hypothesis, request, fits)
        return plain or self.tested(hypothesis, request, fits)
