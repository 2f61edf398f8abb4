"""The choices that the last interim has, and how much of each one's outcome it foretells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.design.schedule import Plan
from msadapt.design.timeline import Option, Timeline
from msadapt.model.time import just_after
from msadapt.runner.evidence.influence import Influence, Influences
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.timing import Events, as_expected, dated


@dataclass(frozen=True, eq=False)
class Choice:
    """A choice is one claim, tested at the end of one option.

    Attributes
    ----------
    interim, final
        The influences of the claim's z at the last interim and at the final analysis.
    rho
        The correlation of those two z.
    """

    claim: Claim
    option: Option
    interim: Influence
    final: Influence
    rho: float

    def terms(self) -> list[tuple[Influence, float]]:
        """Return z2, the part of the final z that is uncorrelated with the interim's, as a sum."""
        spread = (1 - self.rho**2) ** 0.5
        return [(self.final, 1 / spread), (self.interim, -self.rho / spread)]

    def foretold(self, other: Choice, cut: float) -> float:
        """Return the covariance of two choices' z2 that arises before the interim's cut."""
        return sum(
            weight * other_weight * influence.covariance(other_influence, cut)
            for influence, weight in self.terms()
            for other_influence, other_weight in other.terms()
        )


@dataclass(frozen=True, eq=False)
class Choices:
    """These are all the choices at the last interim, under one scenario's expected counts.

    Attributes
    ----------
    interim
        The trial up to that interim.
    grid
        The grid that all the influences share.
    """

    each: list[Choice]
    interim: Timeline
    grid: Influences

    @classmethod
    def under(
        cls,
        prepared: PreparedDesign,
        expected: Expected,
        real: Timeline | None = None,
        claims: Sequence[Claim] | None = None,
        dates: Expected | None = None,
    ) -> Choices:
        """Find the choices of some claims, by default of all.

        `real` is a real trial up to its last interim, whose cuts are kept. The looks are dated by
        the hazards of `dates`, if those are other than the expected ones.
        """
        dates, claims = dates or expected, claims or prepared.claims
        interim, finals = expected_interim(prepared, dates, real), []
        for claim in claims:
            for plan in prepared.plans_keeping(claim):
                timeline, _ = expected_final(prepared, dates, plan, claim, interim)
                finals.append((claim, timeline, expected.following(timeline)))
        grid = Influences(prepared, [interim, *(timeline for _, timeline, _ in finals)])

        def influence(claim: Claim, timeline: Timeline, source: Expected) -> Influence:
            (component,) = prepared.components_of(claim)
            return component.influence(grid, timeline, source).standardised()

        at_interim = {claim: influence(claim, interim, expected) for claim in claims}
        found = []
        for claim, timeline, source in finals:
            # A plan whose count of events the interim has already reached cannot be chosen.
            if timeline.cut.at > just_after(interim.cut.at):
                final = influence(claim, timeline, source)
                rho = float(np.clip(final.covariance(at_interim[claim]), -0.999, 0.999))
                found.append(Choice(claim, timeline.options[-1], at_interim[claim], final, rho))
        return cls(found, interim, grid)

    def covariance(self) -> Floats:
        """Return C, the covariance of what the interim foretells of each choice's z2."""
        cut = self.interim.cut.at
        return np.array([[one.foretold(other, cut) for other in self.each] for one in self.each])


def expected_interim(
    prepared: PreparedDesign, expected: Expected, real: Timeline | None = None
) -> Timeline:
    """Return the trial up to its last interim: at the `real` cuts, or else the expected ones."""
    timeline = real or prepared.along([prepared.original_plan] * (len(prepared.interims) - 1))
    return as_expected(prepared, timeline, replace(expected, surplus=0), real.stage if real else 0)


def expected_final(
    prepared: PreparedDesign,
    expected: Expected,
    plan: Plan,
    claim: Claim,
    interim: Timeline | None = None,
) -> tuple[Timeline, Expected]:
    """Return the final analysis of a plan that keeps a claim's arm, and its expected counts."""
    if not prepared.interims:
        return dated(prepared, prepared.first_look(), expected), expected
    interim = interim or expected_interim(prepared, expected)
    kept = prepared.keeping([claim.arm] if prepared.candidates else prepared.arms)
    timeline = prepared.next_look(interim, Option(plan, kept))
    source = expected.following(timeline)
    return dated(prepared, timeline, source), source


def events_by_look(timeline: Timeline, expected: Expected, claim: Claim) -> Floats:
    """Return a claim's expected events at each look of a timeline. Shape (looks,)."""
    looks = (Events(timeline.at_stage(k + 1), expected) for k in range(timeline.stage))
    return np.concatenate([each.among(claim.hypothesis.event, claim.population) for each in looks])
