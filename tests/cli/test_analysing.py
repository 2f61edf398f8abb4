import json
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_acceptance_cases(msadapt, reference):
    folder = reference / "acceptance"
    cases = json.loads((folder / "expected.json").read_text())
    assert set(cases) == {path.stem for path in folder.glob("*.toml")}
    for name, expected in cases.items():
        files = folder / f"{name}.toml", "data.csv"
        found = msadapt.json(shlex.join(["analyze", *map(str, files)]))
        for key, value in expected.items():
            tolerance = 2e-3 if (name, key) == ("os_two_arm_increments_rule", "c2") else 1e-6
            assert found[key] == pytest.approx(value, abs=tolerance), (name, key)


def test_interim_then_final_equals_analyze(msadapt):
    interim = msadapt.json("interim paper.toml data.csv --out record.json --effect null")
    assert (interim["decision"], interim["conditional_error"]) == ("continue", None)
    assert interim["plan"] == {"accrual_end": 1240, "final_at": 3100, "horizon": 1825}
    assert {entry["effect"] for entry in interim["conditional_power"]} == {"null"}
    final = msadapt.json("final paper.toml data.csv --interim record.json")
    assert final == msadapt.json("analyze paper.toml data.csv")
    assert (final["decision"], final["z2"]) == ("reject", pytest.approx(3.29456056))


@pytest.mark.parametrize("flag", ["", "--json"])
def test_warnings_go_to_standard_error(msadapt, flag):
    result = msadapt(f"analyze paper.toml data.csv {flag}")
    assert result.stderr.count("Warning: A constant boundary") == 1
    assert "Warning" not in result.stdout


def test_a_record_is_replaced_only_when_asked(msadapt):
    record = Path("record.json")
    record.write_text("precious")
    line = "interim free.toml data.csv --out record.json --blinded-report blinded.html"
    assert "--overwrite" in msadapt.error(line)
    assert record.read_text() == "precious"
    assert not Path("blinded.html").exists()
    msadapt(f"{line} --overwrite")
    assert json.loads(record.read_text())["stages"][0]["decision"] == "continue"
    assert "blinded report" in Path("blinded.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out data.csv --overwrite", "data.csv is an input"),
        ("--out ./free.toml --overwrite", "free.toml is an input"),
        ("--out r.json --table data.csv", "--table: data.csv is an input"),
        ("--out r.json --report a.html --blinded-report a.html", "also given to --report"),
        ("--out r.json --report nowhere/a.html", "there is no folder nowhere"),
        ("--out r.json --report a.pdf", "end its name in .html"),
        ("--out r.json --table a.doc", "end its name in .csv"),
        ("--out .", "it is a folder"),
        ("--out r.json --plan 1,2", "ACCRUAL_END,FINAL_AT,HORIZON"),
        ("--out r.json --plan soon,2000,700", "plan.accrual_end: should be a number"),
        ("--out r.json --effect benfit", "did you mean 'benefit'?"),
        ("--out r.json --set arm=id", "--set arm: is part of the recorded design"),
        ("", "--out"),
    ],
)
def test_a_refused_interim_touches_no_file(msadapt, flags, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in msadapt.error(f"interim free.toml data.csv {flags}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_unplanned_plans(msadapt):
    plan = {"accrual_end": 1100, "final_at": 2000, "horizon": 730}
    assert msadapt.json("analyze free.toml data.csv --plan 1100,2000,730")["plan"] == plan
    assert "Unplanned" in msadapt("interim free.toml data.csv --out r --plan 1100,2000,730").stdout
    assert msadapt.json("final free.toml data.csv --interim r")["plan"] == plan
    assert "cannot take" in msadapt.error("analyze paper.toml data.csv --plan 1100,2000,730")


def test_a_plan_in_dates(msadapt):
    edit("free.toml", "accrual = ", "data = { start = 2020-01-01 }\naccrual = ")
    dated = msadapt.json("analyze free.toml data.csv --plan 2023-01-05,2025-06-23,730")
    assert dated["plan"]["final_at"] == "2025-06-23"
    assert dated["z2"] == msadapt.json("analyze free.toml data.csv --plan 1100,2000,730")["z2"]


def test_several_interims(msadapt):
    interims = "[{ at = 700, horizon = 365 }, { at = 900, horizon = 365 }]"
    edit("free.toml", "{ at = 900, horizon = 365 }", interims)
    edit("free.toml", "alpha1 = 0.001", 'family = "OF"')
    msadapt("interim free.toml data.csv --out one")
    assert "1 more interim" in msadapt.error("final free.toml data.csv --interim one")
    again = "interim free.toml data.csv --interim one --out"
    assert "one is an input" in msadapt.error(f"{again} one --overwrite")
    assert "Interim analysis 2 of 2" in msadapt(f"{again} two").stdout
    assert len(msadapt.json("final free.toml data.csv --interim two")["stages"]) == 3


def test_final_refuses_a_changed_design(msadapt):
    msadapt("interim free.toml data.csv --out record.json")
    edit("free.toml", "alpha1 = 0.001", "alpha1 = 0.002")
    assert "test.alpha1" in msadapt.error("final free.toml data.csv --interim record.json")


def test_how_a_file_was_saved_can_be_given(msadapt):
    frame = pd.read_csv("data.csv")
    with pd.ExcelWriter("book.xlsx") as book:
        frame.head(9).to_excel(book, sheet_name="old", index=False)
        frame.to_excel(book, sheet_name="2", index=False)
    assert "--set sheet=VALUE" in msadapt.error("analyze free.toml book.xlsx")
    found = msadapt.json("analyze free.toml book.xlsx --set sheet=2 --table stages.csv")
    assert found["z1"] == pytest.approx(-1.05819013)
    assert list(pd.read_csv("stages.csv")["stage"]) == [1, 2]


def test_bad_files_name_the_fault(msadapt):
    assert "missing.toml" in msadapt.error("analyze missing.toml data.csv")
    assert "missing.csv" in msadapt.error("analyze free.toml missing.csv")
    assert "not an interim record" in msadapt.error("final free.toml data.csv --interim data.csv")
    edit("data.csv", "os_time", "survival")
    message = msadapt.error("analyze free.toml data.csv")
    assert "--set os_time=VALUE" in message
    edit("free.toml", "alpha1", "alpah1")
    assert "test.alpah1: unknown key" in msadapt.error("analyze free.toml data.csv")


def test_an_odd_arm_name_is_printed_literally(msadapt):
    for name in ("data.csv", "free.toml"):
        edit(name, "Lev+5FU", "[red]x[/red]")
        edit(name, "Obs", "<b>$a_$</b>")
    printed = msadapt("analyze free.toml data.csv --report page.html").stdout
    assert " <b>$a_$</b>\n" in printed
    assert " [red]x[/red]  " in printed
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$a_$&lt;/b&gt;</td>" in page
    assert "<b>" not in page


def test_a_listed_plan_is_chosen_by_its_number(msadapt, colon_file):
    Path("two.toml").write_text(colon_file.with_name("design.toml").read_text())
    plans = [msadapt.json(f"analyze two.toml data.csv --plan {n}")["plan"] for n in (1, 2)]
    listed = tomllib.loads(Path("two.toml").read_text())["rule"]
    assert plans == [listed["met"], listed["otherwise"]]
    assert "no plan 3" in msadapt.error("analyze two.toml data.csv --plan 3")
