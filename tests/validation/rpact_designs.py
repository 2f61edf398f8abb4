"""rpact's event-driven designs, written as ours."""

import json
from math import log
from pathlib import Path

import msadapt as ms

FILE = Path(__file__).parents[1] / "reference" / "events" / "event_designs.json"
# One of them has another dropout in each arm, which a design cannot state.
CASES = [
    case
    for case in json.loads(FILE.read_text())["cases"]
    if case["inputs"]["dropout"]["control"] == case["inputs"]["dropout"]["experimental"]
]
KEYS = {
    "gamma": "gamma",
    "beta_gamma": "beta_gamma",
    "futility_z": "futility_z",
    "beta_type": "beta_family",
}


def as_design(case, power):
    """A fixed design is one whose interim cannot stop."""
    given, own, theirs = case["inputs"], power["inputs"], case["inputs"]["design"]
    test = {"method": "cumulative"} | {KEYS[k]: v for k, v in theirs.items() if k in KEYS}
    test |= {"family": theirs["type"]} if theirs["type"] != "fixed" else {}
    test |= {"beta": theirs["beta"]} if "beta_type" in theirs else {}
    dropout = -log(1 - given["dropout"]["control"]) / given["dropout"]["time"]
    arms = {
        "control": {"median_os": given["control_median"]},
        "experimental": {"hr_os": own["hazard_ratio"]},
    }
    return ms.Design(
        time_unit="months",
        hypothesis={"name": "log_rank", "margin": given["margin"] * (given["margin"] > 1)},
        arms={"ratio": given["allocation"]},
        test=test,
        interim=[
            {"events": round(r * own["events"])} for r in theirs["information_rates"][:-1] or [0.5]
        ],
        rule={"name": "fixed", "plan": {key: own[key] for key in ("patients", "events")}},
        accrual={
            "rate": {"breaks": own["accrual_times"][1:-1], "rates": own["accrual_rates"]},
            "dropout": dropout,
        },
        scenarios={"s": arms},
    )
