"""Weighted log-rank tests, against R and against simulation."""

import json
from pathlib import Path

import numpy as np
import pytest

import msadapt as ms
import msadapt.testing
from tests.support import by_events, kinds, within_monte_carlo_error
from tests.validation.guard import continued_twice

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "robust.json").read_text())["trial"]["colon"]
LATE, MODEST = (
    {"name": "weighted_log_rank", "rho": 0, "gamma": 1},
    {"name": "weighted_log_rank", "s_min": 0.5},
)


@pytest.mark.parametrize("case", R["fleming_harrington"] + R["modestly_weighted"])
@pytest.mark.parametrize("kind", ["unstratified", "stratified"])
def test_against_r(case, kind):
    keys = {key: float(case[key]) for key in ("rho", "gamma", "s_min") if key in case}
    strata = {"strata": {"weights": {"0": 0.5, "1": 0.5}}, "data": {"stratum": "node4"}}
    trial = ms.Design(
        time_unit="days",
        hypothesis={"name": "weighted_log_rank", **keys},
        arms={"experimental": "Lev+5FU", "control": "Obs"},
        rule={"name": "fixed", "plan": {"patients": 619, "events": 291}},
        **(strata if kind == "stratified" else {}),
    )
    result = ms.final(trial, REFERENCE / "events" / "colon_strata.csv", cut=9999)
    assert result.z_pooled == pytest.approx(case[kind]["z"], abs=1e-8)
    assert ("plugin_caution" in kinds(result)) == bool(keys.get("gamma"))


@pytest.mark.parametrize("hypothesis", [LATE, MODEST])
def test_it_passes_the_plugin_checks(hypothesis):
    options = {key: value for key, value in hypothesis.items() if key != "name"}
    assert ms.testing.check_hypothesis("weighted_log_rank", options=options) is None


@pytest.mark.parametrize("keys", [{}, {"gamma": 1, "s_min": 0.5}])
def test_it_needs_one_kind_of_weights(keys):
    with pytest.raises(ms.DesignError, match=r"hypothesis\.s_min"):
        by_events(hypothesis={"name": "weighted_log_rank", **keys})


def test_planned_power_under_a_delayed_effect():
    delayed = {
        "control": {"median_os": 12},
        "experimental": {"hr_os": {"breaks": [5], "ratios": [1, 0.6]}},
    }
    tables = {
        "interim": [{"events": 120}, {"events": 210}],
        "test": {"family": "asP"},
        "scenarios": {"s": delayed},
    }
    plain, late = (
        by_events((500, 300), (500, 300), hypothesis=each, **dict(tables))
        for each in ("log_rank", LATE)
    )
    power = ms.plan(late).scenarios["s"].reject
    assert within_monte_carlo_error(ms.simulate(late, "s", trials=2000).reject, power, 2000)
    assert power > ms.plan(plain).scenarios["s"].reject + 0.1


def test_the_guard_has_the_weights_in_it():
    formula, simulated, error = continued_twice(by_events(hypothesis=LATE), 2500)
    np.testing.assert_allclose(simulated, formula, atol=3.5 * error)
