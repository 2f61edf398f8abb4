"""Values from a separate implementation of the method."""

import json

import pytest

import msadapt as ms
from tests.support import COLON, METHODS, colon_design, fixed


def test_every_acceptance_case(reference):
    folder = reference / "acceptance"
    cases = json.loads((folder / "expected.json").read_text())
    assert len(cases) == len(list(folder.glob("*.toml")))
    for name, expected in cases.items():
        found = ms.analyze(ms.Design.from_toml(folder / f"{name}.toml"), COLON).to_dict()
        for key, value in expected.items():
            tolerance = 2e-3 if (name, key) == ("os_two_arm_increments_rule", "c2") else 1e-6
            assert found[key] == pytest.approx(value, abs=tolerance), (name, key)


@pytest.mark.parametrize(
    ("test", "z1", "z2", "c2"),
    [
        (METHODS["all"], -1.0581901276528989, 1.8519464947478723, 2.733904429468355),
        (METHODS["horizon"], -1.0581901276528989, 2.143205567856604, 2.733904429468355),
        (
            {**METHODS["increments"], "boundary": "constant", "futility_z": -2, "binding": True},
            -0.5277474306514678,
            3.2945605622316565,
            2.096216667288812,
        ),
    ],
)
def test_the_colon_trial(test, z1, z2, c2):
    result = ms.analyze(colon_design(test=test, rule=fixed(1240, 3100, 1825)), COLON)
    assert (result.z1, result.z2, result.c2) == pytest.approx((z1, z2, c2), abs=1e-6)
