"""File types, and the ways in which people save them."""

import gzip
import json
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from msadapt.data.check import check
from msadapt.data.read import read
from msadapt.errors import MAX_FILE_BYTES, MAX_ROWS, DesignError
from msadapt.model.graph import Model
from tests.data.tables import FORMS, LONG, WIDE, as_adtte, content, places, refusal, table

CLEAN = (
    "id,arm,pfs_time,pfs_event,os_time,os_event\n007,A,1.5,1,4,1\n7,B,3,0,3,0\n8,A,2,1,1200.25,0\n"
)


def write(frame, kind, folder):
    path = folder / f"patients.{kind}"
    if kind == "pandas":
        return frame
    if kind == "polars":
        return pl.from_pandas(frame)
    if kind == "xlsx":
        frame.to_excel(path, index=False)
    elif kind == "parquet":
        frame.to_parquet(path)
    elif kind == "xpt":
        pyreadstat.write_xport(frame, str(path))
    elif kind in ("dta", "sav"):
        dated = [name for name in frame if frame[name].dtype.kind == "M"]
        frame = frame.assign(**{name: frame[name].dt.date for name in dated})
        getattr(pyreadstat, f"write_{kind}")(frame, str(path))
    elif kind == "json":
        rows = json.loads(frame.to_json(orient="values", date_format="iso"))
        columns = [{"name": name} for name in frame]
        top = {"datasetJSONVersion": "1.1.0", "records": len(rows), "columns": columns}
        path.write_text(json.dumps(top | {"rows": rows}))
    else:
        frame.to_csv(path, index=False, sep="\t" if "tsv" in kind else ",")
    return path


@pytest.fixture(scope="module")
def expected(colon_file):
    patients = read(colon_file)
    assert list(patients.transition_counts.values()) == [291, 33, 258]
    return content(patients)


@pytest.mark.parametrize(
    "kind", ["csv", "tsv.gz", "xlsx", "xpt", "dta", "sav", "json", "parquet", "pandas", "polars"]
)
@pytest.mark.parametrize("form", FORMS)
def test_colon_trial_is_the_same_in_each_form_and_type(wide, expected, tmp_path, form, kind):
    shuffled = FORMS[form](wide).sample(frac=1, random_state=1).reset_index(drop=True)
    if kind == "sav":  # TO is a reserved word there
        shuffled = shuffled.rename(columns={"to": "to_state"})
    patients = read(write(shuffled, kind, tmp_path), model=Model(), time_unit="days")
    assert patients.to_dict()["form"] == form
    assert content(patients) == expected


def test_sas7bdat(wide):
    # The first 20 patients of the colon trial, written by R's haven::write_sas.
    patients = read(Path(__file__).with_name("colon_adtte.sas7bdat.gz"))
    assert content(patients) == content(read(wide.head(20)))


def test_xpt_dates_without_a_format(wide, tmp_path):
    frame = as_adtte(wide.head(20))
    for name in ("STARTDT", "ADT"):
        frame[name] = (pd.to_datetime(frame[name]) - pd.Timestamp("1960-01-01")).dt.days
    assert str(read(write(frame, "xpt", tmp_path)).start) == "2015-03-01"
    assert "not a full date" in str(refusal(frame))


RESAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "titles": 'Trial 12; export\n"Cut-off, 2024"\n\n' + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n7", "\n\n  \n,,,,,\n7") + ",,,,,\n\n",
    "case and spacing": CLEAN.replace("pfs_time", " PFS Time ").replace("id", "ID"),
    "stray spaces": CLEAN.replace(",", " , ").replace("B", "\xa0B"),
    "space before quotes": CLEAN.replace(",A", ', "A"'),
    "words for events": CLEAN.replace(",1,", ",Yes,").replace(",0", ",FALSE"),
    "trailing separators": CLEAN.replace("1\n", "1,\n").replace("0\n", "0,\n"),
    "text formula": CLEAN.replace("007", '="007"'),
    "code page in another column": CLEAN.replace("\n", ",Zoë\n").encode("cp1252"),
    "comment lines": "#Patient,Group,PFS status,PFS time,OS status,OS time\n#1,1,1,1,1,1\n" + CLEAN,
    "names in a comment": "# written by numpy\n# " + CLEAN,
    "spaces between cells": CLEAN.replace(",", " "),
    "row names": CLEAN.replace("\n0", '\n"c",0')
    .replace("\n7", '\n"a",7')
    .replace("\n8", '\n"b",8'),
    "row names, empty rows and final tabs": "\t\n\n".join(
        f"{number},{line}".removeprefix("0,").replace(",", "\t")
        for number, line in enumerate(CLEAN.split())
    )
    + "\t",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", RESAVED)
def test_resaved_text(saved, way):
    clean = read(saved(CLEAN, "clean.csv"))
    assert list(clean.ids) == ["7", "8", "007"]
    assert content(read(saved(RESAVED[way]))) == content(clean)


def test_code_page_is_asked_for_where_it_matters(saved):
    path = saved(CLEAN.replace("B", "Contrôle").encode("cp1252"))
    assert "row 3, column arm" in str(refusal(path))
    assert "encoding" in str(refusal(path))
    assert read(path, encoding="cp1252").arms == ("A", "Contrôle")
    assert "line 3 is not utf-8" in str(refusal(path, encoding="utf8"))


@pytest.mark.parametrize(("decimal", "time"), [(".", 1.521), (",", 1521)])
def test_point_that_could_group_thousands(saved, decimal, time):
    path = saved(f"{WIDE}\n1,1,1,1.521,1\n".replace(",", ";"))
    assert "decimal" in str(refusal(path))
    assert read(path, decimal=decimal)._exit[-1] == time


def test_one_point_among_decimal_commas_is_no_thousand(saved):
    path = saved(WIDE.replace(",", ";") + "\n1;1,5;1;2,25;1\n2;1,5;1;2.125;1\n")
    assert places(refusal(path)) == [(None, 3, "os_time")]


def test_rows_are_counted_as_an_editor_does(saved):
    error = refusal(saved(f"Title\n\n{WIDE}\n1,1,1,2,1\n\n2,1,1\n3,x,1,2,1\nTotal\n"))
    assert places(error) == [(None, 6, None), (None, 8, None), ("3", 7, "pfs_time")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (WIDE, "no records"),
        (f"{WIDE}\n1,1,5,1,2,1\n", "row 2 has 6 cells"),
        (f'{WIDE},note\n1,1,1,2,1,"5 cm\n2,1,1,2,1,\n3,1,1,2,1,x"\n', "row 2 opens a quote"),
        (f'{WIDE},note\n1,1,1,2,1,"5 cm\n2,1,1,2,1,\n', "quote"),
        (f"1,1,1,2,1\n{WIDE}\n2,1,1,2,1\n", "row 1 looks like a record"),
        (f"{WIDE},OS time\n1,1,1,2,1,3\n".replace("os_time", "OS_TIME"), "could each be os_time"),
        (f"{WIDE}\n1,1,1,2,1\n,1,1,2,1\n", "row 3, column id: the id is missing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not CSV"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
    ],
    ids=range(10),
)
def test_broken_text_is_refused(saved, text, cause):
    assert cause in str(refusal(saved(text)))


def test_stratum_called_na(saved):
    assert "is missing" in str(refusal(saved(f"{WIDE},stratum\n1,1,1,2,1,NA\n2,1,1,2,1,EU\n")))
    path = saved(f'{WIDE},stratum\n1,1,1,2,1,"NA"\n2,1,1,2,1,EU\n')
    assert read(path).to_dict()["strata"] == {"EU": 1, "NA": 1}


def test_what_is_no_source(tmp_path):
    assert "No such file" in str(refusal(tmp_path / "absent.csv"))
    assert "cannot read" in str(refusal(tmp_path))
    assert "not list" in str(refusal([1]))


def test_unknown_option(colon_file):
    with pytest.raises(DesignError, match="did you mean 'pfs_gap'"):
        read(colon_file, pfsgap="censor")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_sheets(tmp_path):
    one = [["Trial"], [], WIDE.split(","), ["007", 1.125, True, "2,5", "no"]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["made by", "us"]], Data=one)
    assert content(read(path))[1][1] == ("007", "progressed", None, 1.125, 2.5)
    path = workbook(tmp_path / "b.xlsx", Interim=one, Final=[*one, [8, 1, 1, 2, 1]])
    assert "option `sheet`" in str(refusal(path))
    assert len(read(path, sheet="final")) == 2
    assert "did you mean 'Final'" in str(refusal(path, sheet="Finale"))


@pytest.mark.parametrize(("cell", "cause"), [("#REF!", "error"), ("=Z1", "never calculated")])
def test_failed_formula_is_not_taken_for_censoring(tmp_path, cell, cause):
    rows = [LONG.split(","), [1, "a", "b", 0, 1], [2, "a", cell, 0, 1], [3, "a", None, 0, 1]]
    message = str(refusal(workbook(tmp_path / "a.xlsx", Data=rows)))
    assert "row 3, column to" in message
    assert cause in message


def test_frames_with_an_index_categories_and_durations():
    frame = pd.DataFrame(
        {
            "arm": pd.Categorical([1.0, 2.0]),
            "pfs_time": pd.to_timedelta([7, 14], unit="D"),
            "pfs_event": pd.array([True, False], "boolean"),
            "os_time": pd.to_timedelta([21, 14], unit="D"),
            "os_event": pd.array([1, 0], "Int64"),
            "unused": [{}, []],
        },
        index=pd.Index([10, 9], name="id"),
    )
    patients = read(frame)
    assert (list(patients.ids), patients.arms) == (["9", "10"], ("1", "2"))
    assert (patients.time_unit, patients._exit.tolist()) == ("days", [14, 7, 21])


def test_limit_on_rows(saved):
    assert "5,000,000 rows" in str(refusal(saved(WIDE + "\n1" * (MAX_ROWS + 200))))
    assert "5,000,000 rows" in str(refusal(pd.DataFrame(index=range(MAX_ROWS + 1))))


def test_limit_on_bytes(saved):
    path = saved(CLEAN)
    with path.open("ab") as file:
        file.truncate(MAX_FILE_BYTES + 1)  # sparse
    assert "limit of 1 GB" in str(refusal(path))


def test_limit_on_unpacked_bytes(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("msadapt.data.files.table.MAX_FILE_BYTES", 10_000)
    assert "once unpacked" in str(refusal(saved(gzip.compress(b"1" * 10_001))))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", b"1" * 10_001)
    assert "once unpacked" in str(refusal(tmp_path / "a.xlsx"))


def test_limit_on_a_sheets_extent(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD100000"] = "x"
    book.save(tmp_path / "a.xlsx")
    assert "cells up to XFD100000" in str(refusal(tmp_path / "a.xlsx"))


def test_limit_on_states():
    rows = [f"{number},s,t{number},0,1" for number in range(50)]
    assert check(table(LONG, *rows[:49])).ok
    assert "limit of 50" in str(refusal(table(LONG, *rows)))
