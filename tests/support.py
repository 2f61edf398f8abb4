"""Designs and small data sets that several test modules use."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import msadapt as ms

COLON = Path(__file__).parents[1] / "msadapt" / "demo" / "colon_trial.csv"


def hazards(progression, direct_death, late_death):
    return {
        "event_free->progressed": progression,
        "event_free->dead": direct_death,
        "progressed->dead": late_death,
    }


def plan(accrual_end, final_at, horizon):
    return {"accrual_end": accrual_end, "final_at": final_at, "horizon": horizon}


def fixed(*numbers):
    return {"name": "fixed", "plan": plan(*numbers)}


def threshold(met, otherwise, min_surrogate=1.1, min_z=-1.0):
    limits = {"min_surrogate": min_surrogate, "min_z": min_z}
    return {"name": "threshold", **limits, "met": plan(*met), "otherwise": plan(*otherwise)}


CONTROL = hazards(0.05, 0.01, 0.15)
BENEFIT = hazards(0.035, 0.007, 0.105)
SWAPPED = hazards(0.14, 0.01, 0.06)  # the same OS as CONTROL, with worse PFS
COLON_HAZARDS = hazards(0.00048, 0.00004, 0.0017)
SCENARIOS = {
    "null": {"control": CONTROL},
    "equal_os": {"control": SWAPPED, "experimental": CONTROL},
    "benefit": {"control": CONTROL, "experimental": BENEFIT},
}


def design(**tables):
    """A trial in months. Tables replace the defaults whole, except `test`, which adds keys."""
    test = {"alpha1": 0.001, "stage1_share": 0.25, **tables.pop("test", {})}
    defaults = {
        "time_unit": "months",
        "hypothesis": "os_two_arm",
        "test": {key: value for key, value in test.items() if value is not None},
        "interim": {"at": 20, "horizon": 12},
        "rule": fixed(36, 48, 24),
        "accrual": {"rate": 12},
        "scenarios": SCENARIOS,
    }
    return ms.Design(**(defaults | tables))


def colon_design(**tables):
    defaults = {
        "time_unit": "days",
        "arms": {"control": "Obs", "experimental": "Lev+5FU"},
        "test": {"stage1_share": 0.2},
        "interim": {"at": 900, "horizon": 365},
        "rule": threshold((1240, 3100, 1825), (1100, 2000, 730), min_z=-2.0),
        "accrual": {"rate": 0.5},
        "scenarios": {"null": {"control": COLON_HAZARDS}},
    }
    return design(**(defaults | tables))


# The [test] keys of each way to analyse the colon trial.
METHODS = {
    "horizon": {"stage1_share": 0.2},
    "all": {"stage1_share": 0.2, "interim_sees": "all"},
    "increments": {
        "method": "increments",
        "stage1_share": 0.2,
        "cohort1_share": 0.45,
        "planning": "null",
    },
    "conditional_rejection": {
        "method": "conditional_rejection",
        "stage1_share": None,
        "alpha1": None,
        "planning": "null",
        "original": plan(1240, 3100, 1825),
    },
}


def colon():
    return pd.read_csv(COLON)


def sojourns(text, states=3):
    """Patients from words such as `a:0>1(0,2]`, where `c` stands for censored."""
    rows = re.findall(r"(\w+):(\d)>(\w)\(([\d.]+),([\d.]+)\]", text)
    frame = pd.DataFrame(rows, columns=["id", "from", "to", "entry", "exit"])
    frame["to"] = frame["to"].replace("c", "")
    pairs = [(a, b) for a in range(states) for b in range(a + 1, states)]
    return ms.read(frame, model=ms.Model(states=list(range(states)), transitions=pairs))


def competing(rows, causes=2, copies=1):
    """Patients from (time, cause) or (entry, time, cause); cause 0 is censored."""
    full = [(0, *row) if len(row) == 2 else row for row in rows] * copies
    frame = pd.DataFrame(full, columns=["entry", "exit", "to"])
    frame = frame.assign(id=np.arange(len(frame)), to=frame["to"].astype(str).replace("0", ""))
    model = ms.Model(
        states=list(range(causes + 1)), transitions=[(0, c + 1) for c in range(causes)]
    )
    return ms.read(frame.assign(**{"from": "0"}), model=model)


def within_monte_carlo_error(rate, expected, trials):
    return abs(rate - expected) < 3.5 * np.sqrt(expected * (1 - expected) / trials)


def by_events(met=(600, 400), otherwise=(500, 300), **tables):
    """A log-rank trial in months, whose plans are (patients, events)."""
    plans = [{"patients": patients, "events": events} for patients, events in (met, otherwise)]
    rule = {"name": "threshold", "min_pfs_z": 1, "met": plans[0], "otherwise": plans[1]}
    defaults = {
        "time_unit": "months",
        "hypothesis": "log_rank",
        "test": {"method": "cumulative", **tables.pop("test", {})},
        "interim": {"events": 120},
        "rule": {"name": "fixed", "plan": plans[0]} if met == otherwise else rule,
        "accrual": {"rate": 20},
        "scenarios": SCENARIOS,
    }
    return ms.Design(**(defaults | tables))


def kinds(result):
    """The kind of each of a result's notices."""
    return [notice.kind for notice in result.notices]


def said(result, kind):
    """The text of a result's notices of one kind."""
    return " ".join(notice.text for notice in result.notices if notice.kind == kind)
