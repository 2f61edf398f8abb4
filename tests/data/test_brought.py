"""Invented files of the kinds that people bring. The occupations are R's, from survfit."""

import json
import shlex
from pathlib import Path

import pytest

import msadapt as ms
from tests.cli.conftest import Shell
from tests.data.tables import content

FOLDER = Path(__file__).with_name("brought")
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
AT_SIX = [3 / 7, 2 / 7, 2 / 7]


@pytest.fixture
def msadapt(monkeypatch):
    monkeypatch.chdir(FOLDER)
    return Shell()


def command(file):
    return shlex.join(["estimate", file, *CASES[file]["args"]])


def occupation(found):
    return dict(zip(found["states"], found["groups"]["all"]["occupation"][0], strict=True))


@pytest.mark.parametrize("file", CASES)
def test_right_value_or_refusal(msadapt, file):
    expected = CASES[file]["expect"]
    if "refuse" in expected:
        assert expected["refuse"] in msadapt.error(command(file)).replace(file, "")
        return
    found = msadapt.json(command(file))
    shares = {state: occupation(found)[state] for state in expected["occupation"]}
    assert shares == pytest.approx(expected["occupation"], abs=1e-9)
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("file", "settings", "shares"),
    [
        ("censor_word.csv", ['event_codes={ censored = "alive" }'], AT_SIX),
        ("censor_code_and_blank.csv", ['event_codes={ censored = "0" }'], AT_SIX),
        ("status_ignored.csv", ["form=long", "status=status"], AT_SIX),
        ("unit_in_name.csv", ["unit=days"], AT_SIX),
        (
            "reversed_flag.csv",
            ['event_codes={ alive = { event = "no", censored = "yes" } }'],
            AT_SIX,
        ),
        ("status_one_two.csv", ["event_codes={ event = 2, censored = 1 }"], AT_SIX),
        ("two_origins.csv", ["ignore_columns=AVAL"], [6 / 7, 1 / 7, 0]),
        ("dead_without_date.csv", ["ignore_columns=vital_status"], [15 / 28, 13 / 42, 13 / 84]),
    ],
)
def test_the_refusal_names_the_option_that_settles_it(msadapt, file, settings, shares):
    message = msadapt.error(command(file))
    assert all(f"--set {setting.partition('=')[0]}=" in message for setting in settings)
    flags = " ".join(f"--set {shlex.quote(setting)}" for setting in settings)
    found = msadapt.json(f"{command(file)} {flags}")
    assert list(occupation(found).values()) == pytest.approx(shares, abs=1e-9)


def test_the_variance_formula_and_the_starting_shares_are_named(msadapt):
    mixed, common = (
        " ".join(msadapt(f"estimate {file} --times 4").stdout.split())
        for file in ("mixed_start.csv", "no_id.csv")
    )
    assert "Greenwood" in mixed
    assert "starting shares are estimated" in mixed
    assert "starting shares" not in common
    assert msadapt.json("estimate mixed_start.csv --times 4")["variance_formula"] == "greenwood"
    other = ms.aalen_johansen(ms.read("mixed_start.csv"), covariance="martingale")
    assert "Greenwood" not in str(other)


def test_incomplete_patients_are_left_out_on_request(msadapt):
    message = msadapt.error("estimate incomplete.csv --times 6")
    assert message.count("is missing") == 3
    assert "--set incomplete=" in message
    found = msadapt.json("estimate incomplete.csv --times 6 --set incomplete=exclude")
    assert list(occupation(found).values()) == pytest.approx([1 / 3] * 3)
    assert found["left_out"] == {"with incomplete records": 1}


@pytest.mark.parametrize("name", ["estimate --times 6", "hazards", "crosscheck"])
def test_each_command_counts_those_outside_the_population(msadapt, name):
    line = f"{name} left_out.csv --set population=ITTFL"
    assert "Left out: 1 patient outside the population." in msadapt(line).stdout
    assert msadapt.json(line)["left_out"] == {"outside the population": 1}


@pytest.mark.parametrize(
    ("file", "cause"),
    [("uncalculated_formulas.xlsx", "recalculate it and save"), ("cut_short.xpt", "cut short")],
)
def test_damaged_files(msadapt, file, cause):
    assert cause in " ".join(msadapt(f"check {file}", 2).output.split())


def test_a_formatted_empty_cell_far_away():
    patients = ms.read(FOLDER / "far_formatted_blank.xlsx")
    assert content(patients) == content(ms.read(FOLDER / "twelve.csv"))
    assert patients.transition_counts["progressed->dead"] == 8


def test_an_event_at_zero_counts_once():
    fit = ms.aalen_johansen(ms.read(FOLDER / "event_at_zero.csv"))
    relapse = fit.states.index("relapse")
    assert fit.probabilities([0, 1])[:, 0, relapse].tolist() == [1 / 4, 1 / 4]
    assert fit.cumulative_hazard(0).estimate.sum() == 1 / 4
    assert fit.covariance_between(0, 1)[0, relapse, 0, relapse] == pytest.approx(3 / 64)
