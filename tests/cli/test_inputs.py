"""Files in the wrong place, files that do not suit the design, and the hints that follow."""

from pathlib import Path

import pandas as pd
import pytest

from tests.cli.test_analysing import edit
from tests.data.tables import as_adtte, as_dates


def in_design(tables):
    edit("free.toml", "accrual = ", f"{tables}\naccrual = ")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze data.csv free.toml", "order of the arguments is DESIGN DATA"),
        ("analyze data.csv data.csv", "data.csv looks like patient data, not a design"),
        ("analyze free.toml record", "record looks like an interim record, not patient data"),
        ("analyze record data.csv", "A record goes after --interim"),
        ("check free.toml", "a design goes after --design"),
        ("plan data.csv", "data.csv looks like patient data"),
        ("analyze free.toml empty", "empty: the file is empty"),
        ("analyze empty data.csv", "Error: empty:"),
        ("analyze free.toml data.csv --set id=nobody", "data.csv: the data lack columns"),
    ],
)
def test_a_wrong_file_is_named(msadapt, line, message):
    Path("record").write_text('{"format": "msadapt interim record"}')
    Path("empty").touch()
    assert message in msadapt.error(line)


@pytest.mark.parametrize(
    ("changes", "messages"),
    [
        ({"arm": "Obs"}, ["no patient is in arm 'Lev+5FU'"]),
        ({"arm": None, "enrolled": None}, ["no column `enrolled`", "no column `arm`"]),
        ({"stratum": None}, ["the design has strata"]),
        ({"stratum": "c"}, ["'c' is not listed"]),
    ],
)
def test_check_refuses_what_the_analysis_would(msadapt, changes, messages):
    in_design("strata = { weights = { a = 0.5, b = 0.5 } }")
    frame = pd.read_csv("data.csv").head(20).assign(stratum=["a", "b"] * 10)
    frame.loc[0, ["arm", "stratum"]] = "a third arm", "its own"
    frame.to_csv("good.csv", index=False)
    assert msadapt.json("check good.csv --design free.toml")["ok"]
    frame.assign(**changes).to_csv("bad.csv", index=False)
    assert msadapt.json("check bad.csv")["ok"]
    problems = str(msadapt.json("check bad.csv --design free.toml", 2)["problems"])
    assert all(message in problems for message in messages)


def test_a_later_delivery_in_another_form(msadapt):
    wide = pd.read_csv("data.csv")
    weeks = wide.assign(**{name: wide[name] / 7 for name in ("enrolled", "pfs_time", "os_time")})
    weeks.rename(columns={"os_time": "SURV"}).to_csv("weeks.csv", index=False)
    as_adtte(wide).to_csv("adtte.csv", index=False)
    in_design('data = { os_time = "SURV", unit = "weeks" }')
    msadapt("interim free.toml weeks.csv --out record")
    expected = msadapt.json("final free.toml weeks.csv --interim record")["z2"]
    later = "final free.toml adtte.csv --interim record"
    found = msadapt.json(f"{later} --set form=adtte --set unit=days")
    assert (found["z2"], found["data_changes"]) == (pytest.approx(expected), [])
    edit("free.toml", 'os_time = "SURV", unit = "weeks"', 'form = "adtte"')
    assert msadapt.json(later)["z2"] == found["z2"]


def test_changed_data_are_in_the_summary_and_the_report(msadapt):
    msadapt("interim free.toml data.csv --out record")
    pd.read_csv("data.csv").iloc[1:].to_csv("fewer.csv", index=False)
    result = msadapt("final free.toml fewer.csv --interim record --report page.html")
    for text in (result.stdout, result.stderr, Path("page.html").read_text(encoding="utf-8")):
        assert text.count("The data before interim 1") == 1


def test_hints_name_only_the_options_that_help(msadapt):
    frame = as_dates(pd.read_csv("data.csv").head(9))
    frame.drop(columns="randomisation_date").to_csv("less.csv", index=False)
    message = msadapt.error("analyze free.toml less.csv")
    assert message.endswith("\nOn the command line: --set enrolled=VALUE.\n")
    assert "state_columns" not in message
    frame.to_csv("dates.csv", index=False)
    in_design("data = { start = 2015-03-02 }")
    assert msadapt.error("analyze free.toml dates.csv").endswith("the one that is wrong\n")
    adtte = as_adtte(pd.read_csv("data.csv").head(9))
    adtte.replace({"PARAMCD": {"OS": "DEATH"}}).to_csv("adtte.csv", index=False)
    assert "Put os_parameter in the design's" in msadapt.error("analyze free.toml adtte.csv")
