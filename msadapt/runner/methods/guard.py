"""The guard: the critical value that holds the level even if the best plan and arm are picked.

Under choice j the rest of the statistic is z2 = B_j + √(1 − r_j²) ε, where the interim foretells
B_j. The level is at most what is spent so far, plus E max_j Φ((B_j − c2) / √(1 − r_j²)).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Floats, normal_points, triangular_root
from msadapt.data.sojourns import Sojourns
from msadapt.design.boundaries.observed import continuing, crossing
from msadapt.design.methods.cumulative import choices
from msadapt.design.timeline import Plan, Timeline
from msadapt.estimation.endpoint import entering
from msadapt.estimation.expected import piecewise_process
from msadapt.model.accrual import as_it_ran
from msadapt.model.process import Process
from msadapt.model.time import just_after
from msadapt.runner.contrasts.influence import Influence, Influences
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected, States
from msadapt.runner.timing import after_selection, events_by_arm, schedule
from msadapt.runner.trial.data_cut import DataCut

if TYPE_CHECKING:
    from msadapt.runner.methods.cumulative import CumulativeRunner


@dataclass(frozen=True, eq=False)
class Guard:
    """Weighted points of the interim, under one set of hazards that all arms share.

    Attributes
    ----------
    z1, foretold : (points, choices) array
        For each choice: its arm's z at the interim, which is -inf if it has to stop, and B.
    covariance
        C, of B.
    """

    alpha: float
    spent: float
    share: float
    weights: Floats
    z1: Floats
    foretold: Floats
    covariance: Floats

    @property
    def r(self) -> Floats:
        """How much of each choice's z2 the interim foretells."""
        return np.sqrt(np.clip(np.diag(self.covariance), 0, 0.999))

    @cached_property
    def _lead(self) -> Floats:
        """The part of T that the interim foretells, with a row for each choice."""
        return (np.sqrt(self.share) * self.z1 + np.sqrt(1 - self.share) * self.foretold).T.copy()

    def level(self, k: float) -> float:
        """Of the worst rule, with this critical value."""
        slopes = 1 / np.sqrt((1 - self.share) * (1 - self.r**2))
        worst = ((self._lead - k) * slopes[:, None]).max(axis=0)
        return min(self.spent + float(self.weights @ ndtr(worst)), 1.0)

    @cached_property
    def k(self) -> float:
        """The critical value at which that level is alpha."""

        # On the normal scale the level is all but linear in k, so a few secant steps settle it.
        def excess(k: float) -> float:
            return float(
                ndtri(max(self.level(k) - self.spent, 1e-300)) - ndtri(self.alpha - self.spent)
            )

        from scipy.optimize import newton

        if self.spent >= self.alpha:
            return 10.0
        return float(np.clip(newton(excess, 2.0, x1=2.2, tol=1e-7, disp=False), 0, 10))

    @cached_property
    def unguarded_k(self) -> float:
        """What it would be if the interim foretold nothing."""
        return replace(self, foretold=0 * self.foretold, covariance=0 * self.covariance).k


class Option(NamedTuple):
    """One arm under one plan: the influences of its two z, and their correlation."""

    arm: int
    plan: Plan
    first: Influence
    final: Influence
    rho: float

    def terms(self) -> list[tuple[Influence, float]]:
        """z2, as a weighted sum of the two."""
        spread = (1 - self.rho**2) ** 0.5
        return [(self.final, 1 / spread), (self.first, -self.rho / spread)]

    def foretold(self, other: Option, cut: float) -> float:
        """The covariance of two options' z2 that arises before the interim's cut."""
        return sum(a * b * x.covariance(y, cut) for x, a in self.terms() for y, b in other.terms())


def as_planned(
    prepared: PreparedDesign,
    expected: Expected,
    plan: Plan,
    times: tuple[float, ...] = (),
    arm: int = 0,
) -> tuple[Timeline, Expected]:
    """The final analysis of one arm under one plan, and the counts that it expects."""
    assert prepared.parts.original is not None
    before = (prepared.parts.original,) * (prepared.stages - 2)
    times = schedule(prepared, before, replace(expected, surplus=0), times).times
    dropped = prepared.arms[:arm] + prepared.arms[arm + 1 :]
    source = after_selection(expected, times, dropped)
    return schedule(prepared, (*before, plan), source, times, dropped), source


def expected_events(prepared: PreparedDesign, timeline: Timeline, expected: Expected) -> Floats:
    """In each arm and the control, at each look up to this one. Shape (looks, arms)."""
    looks = (
        events_by_arm(prepared, timeline.at_stage(k + 1), expected) for k in range(timeline.stage)
    )
    return np.array([[(n[arm] + n.get("control", 0))[0] for arm in prepared.arms] for n in looks])


def options(
    prepared: PreparedDesign, expected: Expected, times: tuple[float, ...] = ()
) -> tuple[list[Option], Influences, Timeline]:
    """Every choice that the last interim has, their common grid, and that interim."""
    pairs = [(arm, plan) for arm in range(len(prepared.arms)) for plan in choices(prepared.parts)]
    finals = [as_planned(prepared, expected, plan, times, arm) for arm, plan in pairs]
    interim = finals[0][0].at_stage(prepared.stages - 1)
    grid = Influences(prepared, [interim, *(timeline for timeline, _ in finals)])
    firsts = [grid.tested(c, interim, expected).standardised() for c in prepared.components]
    found = []
    for (arm, plan), (timeline, source) in zip(pairs, finals, strict=True):
        if timeline.cut.at > just_after(interim.cut.at):  # else its count is already reached
            final = grid.tested(prepared.components[arm], timeline, source).standardised()
            rho = float(np.clip(final.covariance(firsts[arm]), -0.999, 0.999))
            found.append(Option(arm, plan, firsts[arm], final, rho))
    return found, grid, interim


def _guard(
    runner: CumulativeRunner,
    expected: Expected,
    times: tuple[float, ...] = (),
    events: Floats | None = None,
) -> Guard:
    """`times` and `events` are those of a real trial's interims."""
    prepared = runner.prepared
    found, _, interim = options(prepared, expected, times)
    if events is None:
        events = expected_events(prepared, interim, expected)[:, 0]
    covariance = np.array([[a.foretold(b, interim.cut.at) for b in found] for a in found])
    arms, share = [option.arm for option in found] or [0], float(runner.share(events[-1:])[0])
    covariance = covariance if found else np.zeros((1, 1))
    lower, spent = np.array(runner.planned.binding_futility), 0.0
    if len(prepared.arms) == 1:
        upper = runner.critical_values(events[None], False)[0]
        information = np.maximum(runner.information(events[None], None)[0], 1e-9)
        spent = float(crossing(information[None], lower[None, :-1], upper[None])[0])
        nodes, weights = continuing(information, lower, upper, min(0.1, 1 - share))
        normals = normal_points(len(arms), 512)
        z1 = np.repeat(nodes, len(normals))[:, None]
        weights, normals = (
            np.repeat(weights, len(normals)) / len(normals),
            np.tile(normals, (len(nodes), 1)),
        )
    else:
        firsts = {option.arm: option.first for option in found}
        size = len(prepared.arms)
        shared = firsts[0].covariance(firsts[1]) if len(firsts) == size else 0.0
        points = normal_points(size + len(arms), 2**15)
        z1 = (points[:, :size] @ triangular_root(shared + (1 - shared) * np.eye(size)).T)[:, arms]
        z1, normals = np.where(z1 < lower[0], -np.inf, z1), points[:, size:]
        weights = np.full(len(points), 1 / len(points))
    foretold = normals @ triangular_root(covariance).T
    return Guard(prepared.test.alpha, spent, share, weights, z1, foretold, covariance)


def shared_hazards(prepared: PreparedDesign) -> list[Expected]:
    """Each distinct set of arm hazards in the design's scenarios, given to every arm."""
    arms = dict.fromkeys(group.arm for group in reversed(prepared.groups))
    every = [prepared.expected(name, arm) for name in prepared.design.scenarios for arm in arms]
    return list({tuple(p.hazards for p in each.processes): each for each in every}.values())


def planned_guards(runner: CumulativeRunner) -> list[Guard]:
    """From the design alone."""
    return [_guard(runner, expected) for expected in shared_hazards(runner.prepared)]


def fitted_guards(
    runner: CumulativeRunner, timeline: Timeline, data: DataCut, events: Floats
) -> list[Guard]:
    """Under each arm's fitted hazards, with the real interim and enrolment.

    `events` is that of each interim, by arm. One fit to all arms together is not enough.
    """
    prepared, times = runner.prepared, timeline.times[:-1]
    kept = next(i for i, arm in enumerate(prepared.arms) if arm not in timeline.dropped)
    assert prepared.design.accrual is not None
    assert data.patients.enrolled is not None
    until = min(timeline.recruited_until, data.patients.enrolled.max() + 1e-9)
    accrual = as_it_ran(prepared.design.accrual, data.patients.enrolled, until, 1.0)
    planned, found = prepared.expected(str(prepared.typical)), []
    for rows in data.by_arm.values():
        processes = [_fitted(rows, prepared.event)] * len(prepared.groups)
        expected = replace(planned, processes=processes, accrual=accrual)
        at_interim = expected_events(prepared, timeline.at_stage(len(times)), expected)[-1, kept]
        expected = replace(expected, surplus=at_interim - events[-1, kept])
        found.append(_guard(runner, expected, times, events[:, kept]))
    return found


def _fitted(rows: Sojourns, event: States) -> Process:
    """Piecewise constant hazards, cut so that each of up to five pieces has 30 events or more."""
    times = rows.exit[np.append(entering(rows.model, event), False)[rows.transition]]
    pieces = int(np.clip(len(times) // 30, 1, 5))
    quantiles = np.arange(1, pieces) / pieces
    return piecewise_process(rows, np.unique(np.quantile(times, quantiles)) if pieces > 1 else ())
