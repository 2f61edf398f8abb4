"""Agreement with the reference values from the R package rpact (Wassmer and Pahlke)."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from msadapt.design.boundaries import bounds, fisher, inverse_normal
from tests.design.boundaries.intervals import final_interval

FISHER_FAMILIES = {"equalAlpha": "equal_alpha", "fullAlpha": "full_alpha", "userDefinedAlpha": None}


@pytest.fixture(scope="module")
def rpact(reference):
    return json.loads((reference / "rpact.json").read_text())


def arguments(design):
    common = {"alpha": design["alpha"], "information": design["information_rates"]}
    if "type" in design:
        futility = {"futility": design["futility_z"] or (), "binding": design["binding"]}
        return {"family": design["type"], "delta": design["delta_wt"], **common, **futility}
    family = FISHER_FAMILIES[design["method"]]
    given = {} if family else {"alpha1": design["alpha1"]}
    futility = {"futility": -ndtri(design["alpha0"]), "binding": True}
    return {"family": family, **common, **futility, **given}


def build(design):
    return (inverse_normal if "type" in design else fisher)(**arguments(design))


@pytest.mark.parametrize(("kind", "tolerance"), [("inverse_normal", 1e-6), ("fisher", 1e-9)])
def test_designs(rpact, kind, tolerance):
    assert rpact[kind]
    for design in rpact[kind]:
        boundary = build(design)
        for name in ("critical_values", "alpha_spent"):
            assert_allclose(getattr(boundary, name), design[name], rtol=0, atol=tolerance)
        if arguments(design)["family"]:
            levels = bounds(**arguments(design)).stage_levels
            assert_allclose(levels, design["stage_levels"], rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "name",
    [
        "as_planned",
        "binding_futility",
        "events_increased",
        "early_rejection",
        "fisher",
        "fisher_weighted",
    ],
)
def test_analyses(rpact, name):
    case = rpact["analyses"][name]
    boundary, z = build(case["design"]), np.array([case["z"]])
    errors = 1 / np.sqrt(case["information"])
    assert boundary.p_value(z)[0] == pytest.approx(case["final_p"], abs=1e-7)
    if "combined" in case:
        assert boundary.combined(z)[0] == pytest.approx(case["combined"], rel=1e-9)
        error = boundary.conditional_error(z[:, :1])[0]
        assert error == pytest.approx(case["conditional_rejection_probability"], abs=1e-7)
        drift = np.array(case["conditional_power"]["theta"])[:, None] / errors[1]
        power = boundary.power(np.tile(z[:, :1], (len(drift), 1)), drift)
        assert_allclose(power, case["conditional_power"]["value"], rtol=0, atol=1e-6)
    if "final_ci" in case:
        lower, upper = case["final_ci"]
        found = final_interval(boundary, z[0] * errors, errors)
        assert_allclose(found, [lower, case["median_unbiased"], upper], rtol=0, atol=1e-6)
