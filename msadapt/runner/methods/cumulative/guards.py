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
        processes = dict.fromkeys(prepared.groups, fitted_process(rows, claim.hypothesis.event))
        null = replace(planned, processes=processes, accrual=accrual)
        # The surplus is the interim's expected events less its real ones. With it, each plan
        # waits for as many further events as it really had to.
        null = replace(null, surplus=events_by_look(interim, null, claim)[-1] - events[-1])
        guards.append(_guard(prepared, spending, Choices.under(prepared, null, interim), events))
    return guards


def fitted_process(rows: Sojourns, event: States) -> Process:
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
    v, alpha = float(spending.interim_weight(events[-1:])[0]), prepared.test.alpha
    if prepared.candidates:
        weights, z1, normals = _points_of_arms(prepared, spending, choices)
        return Guard(
            alpha, 0.0, v, weights, z1, normals @ triangular_root(covariance).T, covariance
        )
    looks, information = choices.interim.looks, np.maximum(spending.information_at(events), 1e-9)
    upper = spending.critical_values(looks, events[None], information[None])[0]
    return guard_of_one_claim(
        alpha, v, covariance, information, spending.binding_futility(looks), upper
    )


def guard_of_one_claim(
    alpha: float, v: float, covariance: Floats, information: Floats, lower: Floats, upper: Floats
) -> Guard:
    """Return the guard of a claim whose interims have this information and these bounds.

    z1 is integrated by quadrature, since earlier looks make its density other than normal.
    """
    spent = float(crossing(information[None], lower[None, :-1], upper[None])[0])
    nodes, weights = continuing(information, lower, upper, min(0.1, 1 - v))
    foretold = normal_points(len(covariance), 512) @ triangular_root(covariance).T
    # Every node of z1 is paired with every row of what is foretold.
    z1, weights = np.repeat(nodes, 512)[:, None], np.repeat(weights, 512) / 512
    return Guard(alpha, spent, v, weights, z1, np.tile(foretold, (len(nodes), 1)), covariance)


def _points_of_arms(
    prepared: PreparedDesign, spending: Spending, choices: Choices
) -> tuple[Floats, Floats, Floats]:
    """Return the weight, z1 and independent normals of each outcome of a choice of arms."""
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
