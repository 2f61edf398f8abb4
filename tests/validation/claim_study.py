"""The sections of the study on claims under a graph."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import msadapt as ms
from msadapt.data.sojourns import Cut
from msadapt.design.timeline import Option
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.experiment import Experiment
from tests.support import hazards
from tests.validation.tables import FEWER, MANY, job, level, misses, percent, run, table

FOLDER = Path(__file__).parents[1] / "reference" / "acceptance" / "claims"
LIMIT = 0.0265
CONTROL = hazards(0.12, 0.015, 0.08)


def stated(name, **tables):
    return ms.Design(**ms.Design.from_toml(FOLDER / f"{name}.toml").to_dict() | tables)


def _scaled(factor):
    return {name: factor * hazard for name, hazard in CONTROL.items()}


def _cells():
    """Each cell's design, its one scenario, and whether the worst rule chooses."""
    # Swapping the hazards of leaving the first state and of dying after progression keeps OS.
    equal_os = {"control": CONTROL, "experimental": hazards(0.065, 0.015, 0.135)}
    os_only = {"control": CONTROL, "experimental": hazards(0.12, 0.015, 0.05)}
    rest_only = {
        "control": CONTROL,
        "strata": {"negative": {"control": CONTROL, "experimental": _scaled(0.5)}},
    }
    enrichment = stated("enrichment").to_dict()["scenarios"]
    two_plans = {
        "test": {
            "method": "cumulative",
            "family": "asOF",
            "original": {"patients": 570, "events": {"OS": 416}},
        },
        "rule": {
            "name": "threshold",
            "min_pfs_z": 1,
            "met": {"patients": 850, "events": {"OS": 600}},
            "otherwise": {"patients": 570, "events": {"OS": 416}},
        },
    }
    return {
        "PFS and OS: both nulls true": ("pfs_and_os", {"control": CONTROL}, {}),
        "PFS and OS: equal OS, better PFS": ("pfs_and_os", equal_os, {}),
        "PFS and OS: equal PFS, better OS": ("pfs_and_os", os_only, {}),
        "PFS and OS: frailty of variance 0.5": (
            "pfs_and_os",
            {"control": CONTROL, "frailty": 0.5},
            {},
        ),
        "PFS and OS, two plans, worst rule: both nulls true": (
            "pfs_and_os",
            {"control": CONTROL},
            two_plans,
        ),
        "PFS and OS, two plans, worst rule: equal OS, better PFS": (
            "pfs_and_os",
            equal_os,
            two_plans,
        ),
        "Four claims: all nulls true": ("four_claims", {"control": CONTROL}, {}),
        "Four claims: equal OS, better PFS": ("four_claims", equal_os, {}),
        "Four claims: equal PFS, better OS": ("four_claims", os_only, {}),
        "Four claims: benefit outside the subgroup only": ("four_claims", rest_only, {}),
        "Four claims: only OS in the subgroup equal": ("four_claims", rest_only | equal_os, {}),
        "Four claims: only PFS in the subgroup equal": ("four_claims", rest_only | os_only, {}),
        "Enrichment, worst rule: both nulls true": ("enrichment", enrichment["null"], {}),
        "Enrichment, worst rule: benefit outside the subgroup only": (
            "enrichment",
            enrichment["rest_only"],
            {},
        ),
    }


def _ended_once_pfs_is_made(trials):
    """The error in OS when the final analysis follows a month after any interim that makes PFS."""
    scenario = {"control": CONTROL, "experimental": hazards(0.065, 0.015, 0.135)}
    experiment = Experiment(PreparedDesign(stated("pfs_and_os", scenarios={"s": scenario})), "s", 7)
    prepared, runner, follow = experiment.prepared, experiment.runner, experiment.runner.follow

    def ending(step, rows, option):
        branch = follow(step, rows, option)
        if not branch.progress.standing.made[0, 0]:
            return branch
        last = prepared.skipping_to(branch.timeline, prepared.stages)
        look = replace(last.look, cut=Cut(last.previous_time + 1), keeps_cut=True)
        return replace(branch, progress=replace(branch.progress, timeline=last.with_look(look)))

    class ByPfs:
        def choose(self, step, going, source):
            made = step.standing.made[going, 0]
            return [
                (Option(prepared.original_plan), rows)
                for rows in (going[made], going[~made])
                if len(rows)
            ]

    runner.follow, experiment.worst = ending, ByPfs()
    return experiment.run(0, trials)[0]["errors"] / trials


def claims_level():
    jobs = {
        name: job(
            name,
            stated(design, scenarios={"s": scenario}, **tables),
            "s",
            worst_rule="worst" in name,
        )
        for name, (design, scenario, tables) in _cells().items()
    }
    ended = "PFS and OS: equal OS, ended a month after PFS is made"
    found = run(jobs | {ended: partial(_ended_once_pfs_is_made, MANY)})
    rates = {name: each if name == ended else each.familywise_error for name, each in found.items()}
    rows = [[name, level(True, name, LIMIT, rate=rate)] for name, rate in rates.items()]
    return table(["Design and truth", "Family-wise error, %"], rows)


# Hazards, events of PFS and OS, and the power of PFS, OS, any and both (Danzer and others, 2025).
PUBLISHED = [
    (
        (0.10, 0.40, 0.30),
        (0.06, 0.30, 0.30),
        (433, 630),
        (0.796, 0.826, 0.898, 0.724),
        (0.796, 0.808, 0.896, 0.709),
    ),
    (
        (0.50, 0.30, 0.60),
        (0.30, 0.28, 0.50),
        (452, 747),
        (0.793, 0.804, 0.908, 0.690),
        (0.793, 0.784, 0.907, 0.671),
    ),
    (
        (0.18, 0.15, 0.255),
        (0.14, 0.112, 0.25),
        (644, 742),
        (0.796, 0.824, 0.900, 0.719),
        (0.796, 0.803, 0.897, 0.702),
    ),
    (
        (0.23, 0.07, 0.19),
        (0.18, 0.06, 0.17),
        (940, 963),
        (0.800, 0.826, 0.914, 0.712),
        (0.800, 0.803, 0.911, 0.692),
    ),
]


def claims_power():
    designs, published = {}, {}
    for number, (control, treated, (pfs, os), *powers) in enumerate(PUBLISHED, 1):
        for name, power in zip(("PFS passes to OS", "OS has both looks"), powers, strict=True):
            tables = stated("pfs_then_os").to_dict()
            tables["interim"], tables["rule"]["plan"]["events"] = (
                {"events": {"PFS": pfs}},
                {"OS": os},
            )
            tables["claims"]["PFS"]["events"], tables["claims"]["OS"]["events"] = pfs, os
            if "both" in name:
                tables["claims"]["PFS"]["passes"], tables["claims"]["OS"]["looks"] = {}, [1, 2]
            tables["scenarios"] = {
                "s": {"control": hazards(*control), "experimental": hazards(*treated)}
            }
            designs[number, name], published[number, name] = ms.Design(**tables), power
    found, rows = (
        run({key: job(str(key), design, "s", FEWER) for key, design in designs.items()}),
        [],
    )
    for key, design in designs.items():
        simulated, planned = (
            [*each.claims.values(), each.reject, each.reject_all]
            for each in (found[key], ms.plan(design).scenarios["s"])
        )
        if (
            np.abs(np.subtract(simulated, published[key])).max()
            > 3.5 * (0.21 * (1 / FEWER + 1 / MANY)) ** 0.5
        ):
            misses.append(f"published power of {key}")
        if np.abs(np.subtract(simulated, planned)).max() > 0.015:
            misses.append(f"planned power of {key}")
        rows.append(
            [
                *key,
                *(
                    ", ".join(percent(x, 1) for x in each)
                    for each in (published[key], simulated, planned)
                ),
            ]
        )
    return table(["Scenario", "Graph", "Published", "Simulated", "Planned"], rows)


def claims_planned():
    cases = [
        ("pfs_and_os", "benefit"),
        ("four_claims", "benefit"),
        ("enrichment", "subgroup"),
        ("enrichment", "everyone"),
    ]
    found, rows = run({case: job(str(case), stated(case[0]), case[1], FEWER) for case in cases}), []
    for (name, scenario), simulated in found.items():
        planned = ms.plan(stated(name), scenario).scenarios[scenario].claims
        for label, power in simulated.claims.items():
            if abs(power - planned[label]) > 0.015:
                misses.append(f"planned power of {label} in {name}")
            rows.append(
                [f"`{name}`, {scenario}", label, percent(power, 1), percent(planned[label], 1)]
            )
    return table(["Design", "Claim", "Simulated, %", "Planned, %"], rows)


SECTIONS = [claims_level, claims_power, claims_planned]
