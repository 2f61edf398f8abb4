"""Which groups a claim compares, and a hypothesis's contrast between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msadapt.design.groups import CONTROL, Group, Population
from msadapt.design.outline import Outline
from msadapt.estimation.fit import Fit, Linearised
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.runner.evidence.contrast import Contrast, Part

Fits = Mapping[Group, Fit]


class Cell(NamedTuple):
    """A cell is one stratum of a comparison: its experimental group, any control, its weight."""

    experimental: Group
    control: Group | None
    weight: float


@dataclass(frozen=True)
class Comparison:
    """A comparison sets one arm against the control, or a reference, and sums over strata."""

    cells: tuple[Cell, ...]

    @classmethod
    def of(cls, parts: Outline, population: Population) -> Comparison:
        """Return the comparison within a population that has one experimental arm."""
        strata, groups = parts.design.strata, population.among(parts.groups)
        controls = {group.stratum: group for group in groups if group.arm == CONTROL}
        treated = [group for group in groups if group.arm != CONTROL]
        weights = [strata.weights[str(group.stratum)] if strata else 1.0 for group in treated]
        if population.strata:
            weights = [weight / sum(weights) for weight in weights]
        pairs = zip(treated, weights, strict=True)
        return cls(tuple(Cell(group, controls.get(group.stratum), w) for group, w in pairs))

    def members(self) -> Iterator[tuple[Group, float]]:
        """Yield each group that is compared, with its coefficient in the difference."""
        for experimental, control, weight in self.cells:
            yield experimental, weight
            if control is not None:
                yield control, -weight

    def own(self, fits: Fits) -> list[Fit]:
        """Return the fits of the `members`, in their order."""
        return [fits[group] for group, _ in self.members()]

    def pairs(self) -> list[tuple[Group, Group]]:
        """Return each stratum's experimental group and its control. A single arm has no pairs."""
        return [(cell.experimental, cell.control) for cell in self.cells if cell.control]

    def strata(self, fits: Fits) -> list[tuple[Fit, Fit]]:
        """Return the fits of each of the `pairs`."""
        return [(fits[experimental], fits[control]) for experimental, control in self.pairs()]

    def difference(
        self, fits: Fits, own: Sequence[Linearised], sign: float = 1, reference: float = 0
    ) -> Contrast:
        """Return the contrast of a statistic that each of the `members` has on its own."""
        parts = [
            Part(group, fits[group], coefficient, *statistic)
            for (group, coefficient), statistic in zip(self.members(), own, strict=True)
        ]
        return Contrast(parts, sign, reference)

    def tested(self, hypothesis: Hypothesis, request: Request, fits: Fits) -> Contrast:
        """Return the contrast that a hypothesis with a horizon tests."""
        if not hypothesis.is_joint:
            each = (hypothesis.statistic(fit, request) for fit in self.own(fits))
            own, references = zip(*each, strict=True)
            return self.difference(fits, own, hypothesis.sign, references[0])
        parts = []
        for (treated, control), cell in zip(self.pairs(), self.cells, strict=True):
            value, *gradients = hypothesis.must_compare(fits[treated], fits[control], request)
            parts.append(Part(treated, fits[treated], cell.weight, value, gradients[0]))
            parts.append(Part(control, fits[control], cell.weight, 0 * value, gradients[1]))
        return Contrast(parts, hypothesis.sign)

    def product_limit(
        self, hypothesis: Hypothesis, request: Request, fits: Fits
    ) -> Contrast | None:
        """Return the difference in the quantity's Aalen–Johansen estimate, if it has one."""
        if (functional := hypothesis.functional(request)) is None:
            return None
        own = [functional.evaluate(fit, request.horizon) for fit in self.own(fits)]
        return self.difference(fits, own, hypothesis.sign, hypothesis.reference_value(request))
