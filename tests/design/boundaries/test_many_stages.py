"""Values for three to five stages, computed with rpact 3.3.4 (Wassmer and Pahlke)."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from msadapt.design.boundaries import (
    bounds,
    fisher,
    inverse_normal,
)
from msadapt.errors import DesignError
from tests.design.boundaries.intervals import final_interval, repeated_interval

THREE, FIVE = [0.3, 0.6, 1], [0.2, 0.35, 0.6, 0.8, 1]
Z = np.array([[0.7, 1.5, 2.1]])
ERRORS = 2 / np.sqrt([60, 100, 40])


def three_stages(family, futility=()):
    build = fisher if family.endswith("alpha") else inverse_normal
    return build(family, alpha=0.025, information=THREE, futility=futility, binding=True)


@pytest.mark.parametrize(
    ("family", "information", "options", "expected"),
    [
        ("OF", [0.5, 1], {}, [2.79650968, 1.97743096]),
        ("asOF", FIVE, {}, [4.87688495, 3.61313328, 2.67324279, 2.28919685, 2.03085071]),
        (
            "WT",
            FIVE,
            {"delta": 0.25, "futility": [-0.5, 0, 0.5, 1]},
            [3.1552731, 2.74332614, 2.3974891, 2.231115, 2.11005829],
        ),
        (
            "asP",
            [0.25, 0.5, 0.7, 1],
            {"futility": [0, 0.3, 0.8]},
            [2.3683277, 2.36552869, 2.3795028, 2.28398206],
        ),
        (
            "equal_alpha",
            [0.1, 0.3, 0.6, 1],
            {"futility": [0, 0, 0]},
            [0.0119897784, 0.000374539417, 9.47139361e-06, 1.93646291e-07],
        ),
        (
            "full_alpha",
            [0.25, 0.5, 0.75, 1],
            {"futility": [0, 0, 0]},
            [0.0108500017, 0.00143815399, 0.000247896693, 0.000155747715],
        ),
        ("full_alpha", THREE, {}, [0.000494504757] * 3),
    ],
)
def test_critical_values(family, information, options, expected):
    found = bounds(family, information=information, binding=True, **options)
    assert_allclose(found.critical_values, expected, rtol=1e-7)


def test_fisher_with_tied_weights():
    # Not from rpact, whose closed form loses digits here: partial fractions in 120-digit
    # arithmetic give each of these critical values the nominal level below.
    found = bounds("equal_alpha", information=FIVE)
    exact = [0.00911118798, 0.00181132941, 0.000197608345, 3.81904075e-05, 7.98899375e-06]
    assert_allclose(found.critical_values, exact, rtol=1e-7)
    assert_allclose(found.stage_levels, 0.00911118798, rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "futility", "error", "power", "p", "interval"),
    [
        ("OF", (), 0.027872435, 0.41884874, 0.009100948, [0.05920143, 0.34555323, 0.62940257]),
        ("P", (0.5, 0.5), 0.01614067, 0.33443164, 0.021832415, [0.01029763, 0.3318088, 0.6664747]),
    ],
)
def test_three_stage_analysis(family, futility, error, power, p, interval):
    boundary = three_stages(family, futility)
    assert boundary.conditional_error(Z[:, :1])[0] == pytest.approx(error, abs=1e-8)
    assert boundary.power(Z[:, :1], 0.3 / ERRORS[None, 1:])[0] == pytest.approx(power, abs=1e-7)
    assert boundary.p_value(Z)[0] == pytest.approx(p, abs=1e-8)
    assert_allclose(final_interval(boundary, Z[0] * ERRORS, ERRORS), interval, atol=1e-7)


def test_three_stage_fisher_conditional_error():
    error = three_stages("equal_alpha", (0, 0)).conditional_error(Z[:, :1])
    assert error[0] == pytest.approx(0.0147352206, abs=1e-9)


@pytest.mark.parametrize(
    ("family", "futility", "expected"),
    [
        ("OF", (), [-0.7586693, 1.1201477, -0.1621003, 0.6579876, 0.0787704, 0.6597634]),
        ("P", (0.5, 0.5), [-0.4051708, 0.7666492, -0.1137342, 0.6096215, 0.0384736, 0.7000602]),
        ("equal_alpha", (0, 0), [-0.3869055, 0.7483839, -0.1266305, 0.6327264, 0.0154, 0.6962944]),
    ],
)
def test_repeated_intervals(family, futility, expected):
    boundary = three_stages(family, futility)
    found = [repeated_interval(boundary, (Z[0] * ERRORS)[:k], ERRORS[:k]) for k in (1, 2, 3)]
    assert_allclose(np.ravel(found), expected, atol=1e-6)


def test_a_look_too_early_to_spend_anything_changes_nothing():
    with_look = bounds("asOF", alpha=1e-6, information=[0.01, 0.5, 1]).critical_values
    without = bounds("asOF", alpha=1e-6, information=[0.5, 1]).critical_values
    assert 40 < with_look[0] < np.inf
    assert_allclose(with_look[1:], without, atol=1e-5)


def test_table_as_json_and_frame():
    table = bounds("P", information=np.array(THREE), futility=[-np.inf, 0.5])
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["futility"] == [None, 0.5]
    frame = table.to_frame()
    assert frame["futility"].isna().tolist() == [True, False, True]
    assert tuple(frame["critical_value"]) == table.critical_values


@pytest.mark.parametrize(
    ("family", "options", "key"),
    [
        ("Of", {}, "family"),
        ("OF", {"alpha": 0.5}, "alpha"),
        ("OF", {"alpha": np.nan}, "alpha"),
        ("OF", {"information": [1]}, "information"),
        ("OF", {"information": [0.5, 0.9]}, "information"),
        ("OF", {"information": [0.6, 0.5, 1]}, "information"),
        ("OF", {"information": np.arange(1, 12) / 11}, "information"),
        ("OF", {"delta": 0.2}, "delta"),
        ("full_alpha", {"delta": 0.2}, "delta"),
        ("WT", {}, "delta"),
        ("WT", {"delta": 2}, "delta"),
        ("OF", {"futility": [0]}, "futility_z"),
        ("OF", {"futility": [0, 2.6]}, "futility_z"),
        ("OF", {"futility": [2.5, 0], "binding": True}, "futility_z"),
        ("P", {"futility": [2.0, 0], "binding": True}, "futility_z"),
        ("asOF", {"futility": [2.1, 0], "binding": True}, "futility_z"),
        ("equal_alpha", {"futility": [2.0, 0], "binding": True}, "futility_z"),
    ],
)
def test_refusals(family, options, key):
    with pytest.raises(DesignError) as refusal:
        bounds(family, **{"information": THREE, **options})
    assert refusal.value.problems[0][0] == key


@pytest.mark.parametrize(
    ("family", "information", "alpha1", "key"),
    [
        (None, [0.5, 1], None, "family"),
        (None, THREE, 0.01, "family"),
        ("full_alpha", [0.5, 1], 0.01, "alpha1"),
    ],
)
def test_fisher_takes_a_family_or_alpha1(family, information, alpha1, key):
    with pytest.raises(DesignError) as refusal:
        fisher(family, alpha=0.025, information=information, alpha1=alpha1)
    assert refusal.value.problems[0][0] == key


@pytest.mark.parametrize("keywords", [{}, {"alpha": 0.05}, {"information": THREE}])
def test_information_by_position_is_told_to_use_its_name(keywords):
    with pytest.raises(DesignError, match=r"information: .* by name: bounds\("):
        bounds("OF", THREE, **keywords)


def test_information_is_required():
    with pytest.raises(DesignError, match="information: needs one rate"):
        bounds("OF")
