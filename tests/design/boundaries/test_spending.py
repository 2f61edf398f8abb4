"""Alpha and beta spending against rpact, and the keys that set them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msadapt as ms
from msadapt.design.boundaries import inverse_normal
from msadapt.design.testspec import TestSpec as Keys
from msadapt.design.testspec import observed_critical, solve_at

NAMES = {
    "type": "family",
    "information_rates": "information",
    "user_alpha": "spent",
    "beta_type": "beta_family",
}
ON_THE_Z_SCALE = {"critical_values", "futility_bounds", "drift", "inflation_factor"}
BETA = {"beta": 0.2, "beta_family": "bsOF"}


@pytest.fixture(scope="module")
def rpact(reference):
    return json.loads((reference / "rpact_boundaries.json").read_text())


def keys_of(inputs):
    return {NAMES.get(key, key): value for key, value in inputs.items()}


@pytest.mark.parametrize(("section", "count"), [("alpha_spending", 17), ("beta_spending", 8)])
def test_planned_boundaries_agree_with_rpact(rpact, section, count):
    assert len(rpact[section]) == count
    for case in rpact[section]:
        keys = keys_of(case["inputs"])
        in_design = Keys(**keys).solve(len(keys["information"]))
        found = ms.bounds(futility=keys.pop("futility_z", ()), **keys)
        for name, expected in case["outputs"].items():
            tolerance = 5e-6 if name in ON_THE_Z_SCALE else 1e-6
            assert_allclose(found.to_dict()[name], expected, rtol=0, atol=tolerance, err_msg=name)
        assert in_design.critical_values == found.critical_values
        assert in_design.futility == found.futility


def test_observed_information_agrees_with_rpact(rpact):
    assert len(rpact["observed_information"]) == 6
    for case in rpact["observed_information"]:
        given = case["inputs"]
        test, planned = Keys(**keys_of(given["design"])), given["planned_events"]
        events = np.array([given["events"] + ([] if given["final"] else [planned])], dtype=float)
        found = observed_critical(test, test.information, events / planned, events, True)
        assert_allclose(found[0], case["outputs"]["critical_values"], rtol=0, atol=5e-6)
        early = events[:, :-1]
        before = observed_critical(test, test.information, early / planned, early, False)
        assert_allclose(before, found[:, :-1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("binding", [False, True])
def test_ten_looks_spend_beta_in_simulated_trials(binding):
    rates = np.arange(1, 11) / 10
    keys = {"beta": 0.1, "beta_family": "bsKD", "beta_gamma": 1.5, "binding": binding}
    found = ms.bounds("asHSD", gamma=-2, information=rates, **keys)
    noise = np.random.default_rng(1).normal(size=(200_000, 10)).cumsum(axis=1) / np.sqrt(10 * rates)
    z = noise + found.drift * np.sqrt(rates)
    below = z < [*found.futility, found.critical_values[-1]]
    last = (below | (z >= found.critical_values)).argmax(axis=1)
    failed = np.bincount(last[below[np.arange(len(z)), last]], minlength=10).cumsum() / len(z)
    assert_allclose(failed, 0.1 * rates**1.5, atol=0.0025)


def test_a_look_that_spends_nothing_cannot_reject():
    keys = {"information": [0.3, 0.6, 1], "spent": [0, 0, 0.025], "alpha": 0.025}
    found = ms.bounds("asUser", **keys).to_dict()["critical_values"]
    assert found == [None, None, pytest.approx(1.959964)]
    assert inverse_normal("asUser", **keys).critical(np.array([[np.inf]])) == np.inf


def test_solve_at_overrides_the_stated_rates():
    expected = ms.bounds("asP", information=[0.3, 1]).critical_values
    for stated in ({"stage1_share": 0.6}, {"information": [0.2, 0.5, 1]}):
        assert solve_at(Keys(family="asP", **stated), (0.3, 1.0)).critical_values == expected
    plain = Keys(alpha1=0.005)
    assert solve_at(plain, (0.3, 1.0)) == plain.replace(stage1_share=0.3).solve(2)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("asKD", {}, "gamma: is required"),
        ("asKD", {"gamma": 0}, "gamma: should be between"),
        ("asOF", {"gamma": 1}, "gamma: belongs to the family asKD or asHSD"),
        ("equal_alpha", {"interim_z": 3}, "interim_z: belongs"),
        ("HP", {"interim_z": 2}, "interim_z: spends all"),
        ("asP", {"spent": [0.01, 0.02, 0.025]}, "spent: belongs"),
        ("asUser", {"spent": [0.01, 0.025]}, "spent: needs one level"),
        ("asUser", {"spent": [0.01, 0.015, 0.02]}, "spent: .* end in alpha"),
        ("asUser", {"spent": [0.02, 0.01, 0.025]}, "spent: .* fall"),
        ("asUser", {"spent": [0.01, 0.025, 0.025]}, "spent: leaves nothing"),
        ("asOF", {"beta": 0.2}, "beta_family: is required"),
        ("asOF", {"beta_family": "bsP"}, "beta: is required"),
        ("asOF", BETA | {"beta": 0.8}, "beta: should be between"),
        ("asOF", BETA | {"beta_gamma": 1}, "beta_gamma: belongs"),
        ("asOF", BETA | {"beta_family": "bsKD"}, "beta_gamma: is required"),
        ("asOF", BETA | {"beta_family": "OF"}, "beta_family: "),
        ("asOF", BETA | {"futility": [0, 0]}, "futility_z: follows from beta"),
        ("OF", BETA, "beta_family: needs a family that spends"),
        ("full_alpha", BETA, "beta_family: needs a family that spends"),
    ],
)
def test_keys_that_do_not_go_together(family, keys, message):
    with pytest.raises(ms.DesignError, match=message):
        ms.bounds(family, information=[0.3, 0.6, 1], **keys)
    table = {"futility_z" if key == "futility" else key: value for key, value in keys.items()}
    boundary = "fisher" if family.endswith("alpha") else "inverse_normal"
    with pytest.raises(ms.DesignError, match=message):
        Keys(family=family, boundary=boundary, **table).solve(3)


@pytest.mark.parametrize(("family", "most"), [("asOF", 10), ("equal_alpha", 5)])
def test_too_many_stages(family, most):
    with pytest.raises(ms.DesignError, match=f"2 to {most} stages"):
        ms.bounds(family, information=np.linspace(0, 1, most + 2)[1:])
