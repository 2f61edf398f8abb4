"""Labels and special missing values, Dataset-JSON, and the types that are only named."""

import bz2
import datetime
import io
import json
import lzma
import pickle
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from msadapt.data.read import read
from tests.data.tables import histories, places, refusal

DAY = datetime.date(2024, 1, 1)
DATES = pd.DataFrame(
    {
        "id": ["a", "b", "c"],
        "enrolled": [DAY] * 3,
        "death_date": [datetime.date(2024, 1, 6), None, datetime.date(2024, 1, 8)],
        "last_contact_date": [datetime.date(2024, 1, 4)] * 3,
    }
)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_of_values_and_variables(tmp_path, kind):
    frame = pd.DataFrame({"arm": [1, 2, 2], "os_time": [3, 4, 5], "os_event": [0, 1, 1]})
    labels = {
        "arm": {1: "Placebo", 2: "Drug"},
        "os_event": {0: "Dead", 1: "Alive"},
        "itt": {0: "Screened only", 1: "Randomised"},
    }
    path = tmp_path / "data"
    getattr(pyreadstat, f"write_{kind}")(
        frame.assign(itt=[1, 1, 0]),
        str(path),
        variable_value_labels=labels,
        column_labels={"os_time": "Survival in weeks"},
    )
    patients = read(path, population="itt")
    assert histories(patients) == [("1", "alive", "dead", 0, 3), ("2", "alive", None, 0, 4)]
    assert (patients.arms, patients.time_unit) == (("Drug", "Placebo"), "weeks")
    assert "the label of column os_time" in str(refusal(path, time_unit="days"))


def special_in_xpt(path, version):
    names = {"enrolled": "RANDDT", "death_date": "DTHDT", "last_contact_date": "LSTALVDT"}
    pyreadstat.write_xport(DATES.rename(columns=names), str(path), file_format_version=version)
    assert len(read(path)) == 3
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"U" + bytes(7)))


def special_in_dta(path, _):
    days = {"enrolled": [0.0] * 3, "death_date": [5, "u", 7], "last_contact_date": [3.0] * 3}
    pyreadstat.write_dta(
        DATES.assign(**days),
        str(path),
        missing_user_values={"death_date": ["u"]},
        variable_format=dict.fromkeys(days, "%td"),
    )


def special_in_sav(path, _):
    unknown = datetime.date(1999, 9, 9)
    seconds = (unknown - datetime.date(1582, 10, 14)).total_seconds()
    frame = DATES.assign(death_date=[DATES.death_date[0], unknown, DATES.death_date[2]])
    pyreadstat.write_sav(frame, str(path), missing_ranges={"death_date": [seconds]})


def special_in_csv(path, _):
    DATES.fillna(".U").to_csv(path, index=False)


@pytest.mark.parametrize(
    ("write", "version"),
    [
        (special_in_xpt, 5),
        (special_in_xpt, 8),
        (special_in_dta, 0),
        (special_in_sav, 0),
        (special_in_csv, 0),
    ],
)
def test_a_special_missing_date_is_not_no_death(tmp_path, write, version):
    write(path := tmp_path / "data", version)
    (problem,) = refusal(path).problems
    assert problem.subject == "b"
    assert "special missing value" in problem.message
    expected = [("a", "alive", "dead", 0, 5), ("c", "alive", "dead", 0, 7)]
    assert histories(read(path, incomplete="exclude")) == expected


@pytest.mark.parametrize("kind", ["xport5", "xport8", "dta", "sav"])
def test_a_file_cut_short(tmp_path, wide, kind):
    frame = wide.head(40)[["id", "os_time", "os_event"]].rename(columns={"os_event": "os_evt"})
    path, version = tmp_path / "data", {"file_format_version": int(kind[5])} if kind[5:] else {}
    getattr(pyreadstat, f"write_{kind[:5]}")(frame, str(path), **version)
    assert len(read(path, os_event="os_evt")) == 40
    if b"OBSV8   HEADER RECORD!!!!!!!" + b"0" * 30 in path.read_bytes():
        pytest.skip("this pyreadstat writes no count of records, against which to notice a cut")
    path.write_bytes(path.read_bytes()[: -240 if kind == "xport8" else -160])
    message = str(refusal(path, os_event="os_evt"))
    assert "cut short" in message or "damaged" in message


COLUMNS = [{"name": name} for name in ("USUBJID", "PARAMCD", "CNSR", "STARTDT")]
COLUMNS.append({"name": "AVAL", "dataType": "decimal"})
ROWS = [["a", "OS", 0, 23376, "1.125"], ["b", "OS", 1, 23377, "2.500"]]
TOP = {"datasetJSONVersion": "1.1.0", "records": 2, "columns": COLUMNS}
GROUP = {"records": 2, "items": COLUMNS, "itemData": ROWS}


@pytest.mark.parametrize(
    "lines",
    [[TOP | {"rows": ROWS}], [TOP, *ROWS], [{"clinicalData": {"itemGroupData": {"IG": GROUP}}}]],
    ids=["1.1", "one record a line", "1.0"],
)
def test_dataset_json(saved, lines):
    patients = read(saved("\n".join(map(json.dumps, lines))))
    assert histories(patients) == [("a", "alive", "dead", 0, 1.125), ("b", "alive", None, 0, 2.5)]
    assert patients.start == DAY


def test_dataset_json_that_lacks_a_record_or_a_value(saved):
    assert "cut short" in str(refusal(saved(json.dumps(TOP | {"rows": ROWS[:1]}))))
    short = [ROWS[0], ROWS[1][1:]]
    assert "row 2 is not a list of 5" in str(refusal(saved(json.dumps(TOP | {"rows": short}))))


def zipped():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("patients.csv", "id")
    return content.getvalue()


OTHER_TYPES = {
    "zip": zipped(),
    "bzip2": bz2.compress(b"id"),
    "xz": lzma.compress(b"id"),
    "pickle": pickle.dumps([1]),
    "RData": b"RDX3\nX\n\0\0\0\3",
    "PDF": b"%PDF-1.7",
    "HTML": b"<html><table><tr><td>id, os_time",
    "CPORT": b"**COMPRESSED** **COMPRESSED**",
    "database": b"SQLite format 3\0",
    "JSON": b'[{"id": 1}]',
}


@pytest.mark.parametrize("name", OTHER_TYPES)
def test_other_types_are_named(saved, name):
    what, remedy = refusal(saved(OTHER_TYPES[name])).message.rpartition(": ")[2].split(";", 1)
    assert name in what
    assert "CSV" in remedy


def test_formulas_that_were_given_their_values(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["os_time", "os_event", "unused"])
        for row, died in ((1, 1), (2, 0)):
            sheet.write_row(row, 0, [row, None, "=1+1"])
            sheet.write_formula(row, 1, f"={died}", None, died)
    assert read(tmp_path / "a.xlsx").transition_counts == {"alive->dead": 1}


def test_a_special_missing_value_is_no_state(saved):
    assert places(refusal(saved("id,from,to,entry,exit\n1,a,b,0,1\n2,a,.U,0,1"))) == [
        ("2", 3, "to")
    ]
