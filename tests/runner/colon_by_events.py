"""The colon trial as a log-rank design that is timed by events, with R's analyses of it."""

import json
from pathlib import Path

import pandas as pd

import msadapt as ms

EVENTS = Path(__file__).parents[1] / "reference" / "events"
R = json.loads((EVENTS / "standard_analyses.json").read_text())["data_sets"]["colon"]
DATA = pd.read_csv(EVENTS / "colon_strata.csv")


def trial(interim=150, final=280, **tables):
    keys = {
        "time_unit": "days",
        "hypothesis": "log_rank",
        "arms": {"experimental": "Lev+5FU", "control": "Obs"},
        "test": {"method": "cumulative", "family": "asOF"},
        "interim": {"events": interim},
        "rule": {"name": "fixed", "plan": {"patients": 619, "events": final}},
    }
    return ms.Design(**keys | tables)
