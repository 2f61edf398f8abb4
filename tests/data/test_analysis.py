"""The form of a file, and when it is read, change nothing in an analysis."""

import pytest

import msadapt as ms
from tests.data.tables import FORMS

Z_VALUES = ("z1", "z2", "z_increment", "z_cohort2")


@pytest.fixture(scope="module")
def design():
    return ms.Design(
        time_unit="days",
        hypothesis={"name": "os_two_arm"},
        arms={"control": "Obs", "experimental": "Lev+5FU"},
        test={
            "method": "increments",
            "alpha": 0.025,
            "alpha1": 0.001,
            "boundary": "constant",
            "cohort1_share": 0.45,
        },
        interim={"at": 900, "horizon": 365},
        rule={"name": "fixed", "plan": {"accrual_end": 1240, "final_at": 3100, "horizon": 1825}},
    )


def z_values(design, patients):
    result = ms.analyze(design, patients).to_dict()
    return [result[name] for name in Z_VALUES]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_z_values(design, wide, colon_file, form):
    assert z_values(design, ms.read(FORMS[form](wide))) == z_values(design, colon_file)
