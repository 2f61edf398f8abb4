"""Results to describe, each computed once."""

from functools import cache
from importlib import resources
from pathlib import Path

import pandas as pd

import msadapt as ms

ODD = "<b>$a_$</b>"
LONG = "[red]Levamisole with fluorouracil, 450 mg/m² weekly for 48 weeks[/red] 治療"
DEMO = resources.files("msadapt.demo")


@cache
def frame():
    table = pd.read_csv(DEMO / "colon_trial.csv")
    return table.assign(arm=table["arm"].map({"Obs": ODD, "Lev+5FU": LONG}))


@cache
def paper():
    design = ms.Design.from_toml(Path(__file__).parents[2] / "examples" / "colon_increments.toml")
    return design.replace(arms={"control": ODD, "experimental": LONG})


@cache
def free():
    """Delayed entry, with a scenario of benefit."""
    null = paper().scenarios["null"]
    benefit = {"control": null.control, "experimental": {"hr_pfs": 0.7, "hr_os": 0.75}}
    tables = {"test": {"alpha1": 0.001}, "scenarios": {"null": null, "benefit": benefit}}
    return ms.Design(**paper().to_dict() | tables)


@cache
def five_stages():
    pfs = {"name": "transition_probability", "to": "progressed", "direction": "greater"}
    tables = {
        "hypothesis": [
            pfs | {"label": "alive after progression, as the committee asked"},
            {"name": "os_weighted", "planning": "benefit"},
        ],
        "test": {"family": "asOF", "multiplicity": "closed"},
        "interim": [{"at": at, "horizon": 365} for at in (500, 650, 800, 950)],
    }
    return ms.analyze(ms.Design(**free().to_dict() | tables), frame())


@cache
def interim():
    return ms.interim(paper(), frame(), effect="null")


@cache
def final():
    return ms.final(paper(), frame(), interim())


@cache
def planning():
    return ms.plan(free())


@cache
def simulation():
    return ms.simulate(free(), "benefit", trials=40, seed=7, log_rank=True)


EVERY_KIND = {
    "patients": lambda: ms.read(frame()),
    "check": lambda: ms.check(frame()),
    "failed check": lambda: ms.check(frame()[["id"]]),
    "aalen_johansen": lambda: ms.aalen_johansen(ms.read(frame())),
    "no events": lambda: ms.aalen_johansen(ms.read(frame().assign(pfs_event=0, os_event=0))),
    "estimates": lambda: ms.estimate(ms.read(frame()), range(100, 2100, 100), by="arm"),
    "markov": lambda: final().markov,
    "crosscheck": lambda: ms.crosscheck(ms.read(frame().head(40))),
    "bounds": lambda: ms.bounds("equal_alpha", information=[0.3, 0.6, 1]),
    "plugins": ms.plugins,
    "interim": interim,
    "final": final,
    "five stages": five_stages,
    "planning": planning,
    "simulation": simulation,
}
