"""The event-driven designs of the validation study."""

from pathlib import Path

import msadapt as ms
from tests.support import CONTROL, hazards, plan

FOLDER = Path(__file__).parents[1] / "reference" / "acceptance" / "events"
FAST_DEATH = hazards(0.06, 0.002, 0.25)


def stated(name):
    return ms.Design.from_toml(FOLDER / f"{name}.toml")


def with_scenario(trial, **scenario):
    return trial.replace(scenarios={"tried": scenario})


def _four_states(trial):
    moves = {
        "stable->response": 0.1,
        "stable->progressed": 0.12,
        "stable->dead": 0.002,
        "response->progressed": 0.02,
        "progressed->dead": 0.25,
    }
    model = {
        "states": ["stable", "response", "progressed", "dead"],
        "transitions": [name.split("->") for name in moves],
    }
    return ms.Design(
        **trial.to_dict() | {"model": model, "scenarios": {"null": {"control": moves}}}
    )


def milestone():
    """OS at month 14 or 28, with the interim at the end of recruitment."""
    return ms.Design(
        time_unit="months",
        hypothesis="os_two_arm",
        test={"method": "cumulative"},
        interim={"at": 18, "horizon": 10},
        rule={
            "name": "threshold",
            "min_pfs_z": 0,
            "met": plan(18, 46, 28),
            "otherwise": plan(18, 26, 14),
        },
        accrual={"rate": 24},
        scenarios={"null": {"control": FAST_DEATH}},
    )


def guarded():
    """By name: a design, and the scenario without benefit that it is tried under."""
    far = stated("far_apart")
    high_risk = {"high": {"control": hazards(0.12, 0.01, 0.4)}}
    stratified = far.replace(strata={"weights": {"low": 0.6, "high": 0.4}})
    looks = far.to_dict() | {
        "test": {"method": "cumulative", "family": "asOF"},
        "interim": [{"events": 25}, {"events": 45}],
    }
    return {
        "`more_deaths`": (stated("more_deaths"), "null"),
        "`more_patients`": (stated("more_patients"), "null"),
        "`far_apart`": (far, "null"),
        "with two strata": (
            with_scenario(stratified, control=FAST_DEATH, strata=high_risk),
            "tried",
        ),
        "with dropout of 1% a month": (far.replace(accrual={"dropout": 0.01}), "null"),
        "with equal OS and different PFS": (far, "equal_os"),
        "with a frailty of variance 1": (
            with_scenario(far, control=FAST_DEATH, frailty=1.0),
            "tried",
        ),
        "with three looks": (ms.Design(**looks), "null"),
        "with a state of response": (_four_states(far), "null"),
        "OS at month 14 or 28": (milestone(), "null"),
    }


def unadapted(trial):
    """The same trial under its smallest plan, whatever the interim shows."""
    rule = {"name": "fixed", "plan": trial.rule.otherwise}
    return ms.Design(**trial.to_dict() | {"rule": rule})


def doses(name):
    """By name: a design with three doses, and its scenario."""
    trial = stated(name)
    return {
        "All arms null": (trial, "null"),
        "One arm effective": (trial, "benefit"),
        "Equal OS, different PFS": (trial, "equal_os"),
        "Frailty of variance 1": (with_scenario(trial, control=CONTROL, frailty=1.0), "tried"),
    }
