"""The guards of a design: under its scenarios' hazards, and under those fitted to its data."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, normal_points, triangular_root
from msadapt.data.sojourns import Sojourns
from msadapt.design.boundaries.observed import continuing, crossing
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.estimation.endpoint import entering
from msadapt.estimation.expected import piecewise_process
from msadapt.model.accrual import as_it_ran
from msadapt.model.graph import States
from msadapt.model.process import Process
from msadapt.runner.methods.cumulative.choices import Choices, events_by_look
from msadapt.runner.methods.cumulative.guard import Guard
from msadapt.runner.methods.cumulative.spending import Spending
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.runner.tester import RealPatients


def planned_choices(prepared: PreparedDesign, expected: Expected) -> Choices:
    """Return the interim's choices under one of the design's scenarios, found only once."""
    key = "choices", expected.hazards
    if key not in prepared.solved:
        prepared.solved[key] = Choices.under(prepared, expected)
    return prepared.solved[key]


def planned_guards(prepared: PreparedDesign, spending: Spending) -> list[Guard]:
    """Return a guard for each distinct set of arm hazards in the design's scenarios.

    The null gives those hazards to every arm.
    """
    if "guards" not in prepared.solved:
        arms = dict.fromkeys(group.arm for group in reversed(prepared.groups))
        names = prepared.design.scenarios
        nulls = [prepared.scenarios.expected(name, arm) for name in names for arm in arms]
        guards = []
        for null in {each.hazards: each for each in nulls}.values():
            choices = planned_choices(prepared, null)
            events = events_by_look(choices.interim, null, prepared.lead)
            guards.append(_guard(prepared, spending, choices, events))
        prepared.solved["guards"] = guards
    return prepared.solved["guards"]


def fitted_guards(
    prepared: PreparedDesign,
    spending: Spending,
    claim: Claim,
    final: Timeline,
    patients: RealPatients,
    events: Floats,
) -> list[Guard]:
    """Return a guard for each arm's fitted hazards, with the real interim and enrolment.

    `events` are the claim's at each interim. One fit to all arms together would not do: it lost
    the level when arms with equal OS differed in PFS.
    """
    interim = final.at_stage(final.stage - 1)
    planned = prepared.scenarios.expected(str(prepared.scenarios.typical))
    until = min(final.recruited_until, patients.enrolled.max() + 1e-9)
    accrual, guards = as_it_ran(planned.accrual, patients.enrolled, until, 1.0), []
    for rows in patients.by_arm.values():
        processes = dict.fromkeys(prepared.groups, _fitted(rows, claim.hypothesis.event))
        null = replace(planned, processes=processes, accrual=accrual)
        # The surplus is the interim's expected events less its real ones. With it, each plan
        # waits for as many further events as it really had to.
        null = replace(null, surplus=events_by_look(interim, null, claim)[-1] - events[-1])
        guards.append(_guard(prepared, spending, Choices.under(prepared, null, interim), events))
    return guards


def _fitted(rows: Sojourns, event: States) -> Process:
    """Fit piecewise constant hazards, in up to five pieces of 30 events or more."""
    # A censored row's transition is -1, which picks the appended False.
    is_event = np.append(entering(rows.model, event), False)[rows.transition]
    pieces = int(np.clip(is_event.sum() // 30, 1, 5))
    if pieces == 1:
        return piecewise_process(rows)
    breaks = np.quantile(rows.exit[is_event], np.arange(1, pieces) / pieces)
    return piecewise_process(rows, np.unique(breaks))


def _guard(prepared: PreparedDesign, spending: Spending, choices: Choices, events: Floats) -> Guard:
    """Lay out the interim's outcomes as points. `events` are those of each interim."""
    # If the interim is expected to have passed every plan's count, nothing is left to foretell.
    covariance = choices.covariance() if choices.each else np.zeros((1, 1))
    v = float(spending.interim_weight(events[-1:])[0])
    if prepared.candidates:
        spent, (weights, z1, normals) = 0.0, _points_of_arms(prepared, spending, choices)
    else:
        spent, weights, z1, normals = _points_of_one_arm(
            spending, choices.interim, events, v, len(covariance)
        )
    foretold = normals @ triangular_root(covariance).T
    return Guard(prepared.test.alpha, spent, v, weights, z1, foretold, covariance)


def _points_of_one_arm(
    spending: Spending, interim: Timeline, events: Floats, v: float, choices: int
) -> tuple[float, Floats, Floats, Floats]:
    """Return the level that the interims spend, and the points of the trials that go on.

    Each point has a weight, a z1, and independent normals from which B is made. z1 is integrated
    by quadrature, since earlier looks make its density other than normal.
    """
    information = np.maximum(spending.information_at(events), 1e-9)
    lower = spending.binding_futility(interim.looks)
    upper = spending.critical_values(interim.looks, events[None], information[None])[0]
    spent = float(crossing(information[None], lower[None, :-1], upper[None])[0])
    nodes, weights = continuing(information, lower, upper, min(0.1, 1 - v))
    normals = normal_points(choices, 512)
    # Every node of z1 is paired with every row of the normals.
    z1 = np.repeat(nodes, len(normals))[:, None]
    weights = np.repeat(weights, len(normals)) / len(normals)
    return spent, weights, z1, np.tile(normals, (len(nodes), 1))


def _points_of_arms(
    prepared: PreparedDesign, spending: Spending, choices: Choices
) -> tuple[Floats, Floats, Floats]:
    """Return the same points for an interim that selects an arm, and so cannot reject."""
    claims = prepared.claims
    of_choice = [claims.index(choice.claim) for choice in choices.each] or [0]
    # Any two arms' z1 have the same correlation, which comes from their common control.
    at_interim = list({choice.claim: choice.interim for choice in choices.each}.values())
    shared = at_interim[0].covariance(at_interim[1]) if len(at_interim) == len(claims) else 0.0
    root = triangular_root(shared + (1 - shared) * np.eye(len(claims)))
    points = normal_points(len(claims) + len(of_choice), 2**15)
    for_z1, for_foretold = points[:, : len(claims)], points[:, len(claims) :]
    z1 = (for_z1 @ root.T)[:, of_choice]  # each choice has the z1 of its own arm
    z1 = np.where(z1 < spending.planned.binding_futility[0], -np.inf, z1)
    return np.full(len(points), 1 / len(points)), z1, for_foretold
