"""What a format stores in a way of its own: error cells, short floats, dates and packed texts."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from msadapt.data.files.typed import read_parquet
from msadapt.data.read import read
from tests.data.tables import histories, places, refusal

XML_FORMS = {
    "usual": lambda xml: xml,
    "prefix": lambda xml: re.sub(rb"<(/?)(?=[a-z])", rb"<\1x:", xml).replace(
        b"xmlns=", b"xmlns:x="
    ),
    "no cell addresses": lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
    "no addresses": lambda xml: re.sub(rb'<(c|row) r="\w+"', rb"<\1", xml),
    "single quotes": lambda xml: xml.replace(b'"', b"'"),
    "indented": lambda xml: re.sub(rb"(<f>|</c>)", rb"\n  \1", xml),
}


def workbook(folder, form, change):
    with xlsxwriter.Workbook(folder / "plain.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "enrolled", "death_date", "last_contact_date"])
        for row in 1, 2, 3:
            sheet.write_row(row, 0, [f"p{row}", "2020-01-01", "2021-01-01", "2021-01-01"])
        change(sheet)
    path = folder / "changed.xlsx"
    with zipfile.ZipFile(folder / "plain.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for part in old.namelist():
            xml = old.read(part)
            new.writestr(part, XML_FORMS[form](xml) if "worksheets/" in part else xml)
    return path


@pytest.mark.parametrize("form", XML_FORMS)
def test_a_cell_without_a_value_is_found_in_any_form_of_xml(tmp_path, form):
    def with_formula(value):
        return workbook(tmp_path, form, lambda s: s.write_formula(2, 2, "=Z1", None, value))

    assert read(with_formula("2021-01-01")).transition_counts == {"alive->dead": 3}
    assert places(refusal(with_formula("#REF!"))) == [("p2", 3, "death_date")]
    assert "row 3, column death_date: the formula was never" in str(refusal(with_formula(0)))


@pytest.mark.parametrize("form", ["usual", "prefix", "single quotes"])
def test_a_far_cell_is_found_in_any_form_of_xml(tmp_path, monkeypatch, form):
    for module in "table", "workbook":
        monkeypatch.setattr(f"msadapt.data.files.{module}.MAX_FILE_BYTES", 100_000)
    path = workbook(tmp_path, form, lambda sheet: sheet.write("AZ900", 1))
    assert "with cells up to AZ900" in str(refusal(path))


# In fewer bits some are smaller and some larger. The last patient does progress, a minute earlier.
OS = np.array([100, 200, 271, 333, 400, 500]) / 30.4375
PFS = OS - np.array([0, 0, 0, 0, 0, 1 / 1440]) / 30.4375
TIED = pd.DataFrame({"pfs_time": PFS, "pfs_event": 1.0, "os_time": OS, "os_event": 1.0})
COUNTS = {"event_free->progressed": 1, "event_free->dead": 5, "progressed->dead": 1}


@pytest.mark.parametrize("narrow", ["pfs_time", "os_time"])
@pytest.mark.parametrize(
    "kind", ["pandas", "Float32", "float32[pyarrow]", "category", "polars", "parquet", "dta", "sav"]
)
def test_ties_are_judged_at_the_coarser_precision(tmp_path, kind, narrow):
    frame, source = TIED.astype({narrow: "float32"}), tmp_path / "data"
    if kind == "parquet":
        frame.to_parquet(source)
    elif kind == "dta":
        frame.to_stata(source, write_index=False)
    elif kind == "sav":
        pyreadstat.write_sav(frame.astype(float), str(source))
    elif kind == "polars":
        source = pl.from_pandas(frame)
    else:
        source = frame if kind == "pandas" else frame.astype({narrow: kind})
    patients = read(source)
    assert patients.transition_counts == COUNTS
    assert [exit for *_, exit in histories(patients)[:5]] == OS[:5].tolist()


def test_a_short_sas_number_ties_with_a_long_one(tmp_path):
    path = tmp_path / "data"
    pyreadstat.write_xport(TIED[["pfs_event", "os_event", "os_time", "pfs_time"]], str(path))
    head, mark, rest = path.read_bytes().partition(b"HEADER RECORD*******OBS")
    # As after LENGTH pfs_time 5. A variable's length stands 4 bytes before its name.
    at = head.index(b"pfs_time") - 4
    head = head[:at] + b"\0\5" + head[at + 2 :]
    start = 80 - len(mark)
    records = b"".join(rest[start + 32 * row :][:29] for row in range(6))
    path.write_bytes(head + mark + rest[:start] + records.ljust(240))
    assert read(path).transition_counts == COUNTS


def test_a_narrow_entry_follows_on_from_a_wide_exit():
    rows = {"id": [1, 2, 1, 2], "from": list("aabb"), "to": ["b", "b", "dead", None]}
    times = {"entry": np.float32([0, 0, *OS[:2]]), "exit": [*OS[:2], 20, 20]}
    found = histories(read(pd.DataFrame(rows | times)))
    assert [entry for *_, entry, _ in found] == [0, OS[0], 0, OS[1]]


def test_times_of_full_precision_stay_apart():
    frame = TIED.assign(pfs_time=OS * (1 - 1e-8))
    assert read(frame).transition_counts["event_free->dead"] == 0


SURVIVAL = pd.DataFrame({"os_time": [3.0, 4], "os_event": 1.0})
DAYS = np.array([23000.0, 23061.0])  # 21 December 2022, and 61 days on
SAS_DATES = "DATE11 WORDDATE18 worddatx NLDATE20 NLDATEYMW DDMMYYP10 YYMMDDN8 MMYYS7 YYQRD MONYY7"
SAS_DATES += " WEEKDATX29 JULIAN7 E8601DA10 DEUDFWDX EURDFDE9 MINGUO10 WEEKV YEAR4"
SAS_DATETIMES = "DTDATE9 NLDATM30 E8601DN10 B8601DZ20 FRADFDT MDYAMPM DTYYQC"
STORED = [
    *(("xport", f"{name}.", DAYS) for name in SAS_DATES.split()),
    *(("xport", f"{name}.", DAYS * 86400 + 8e4) for name in SAS_DATETIMES.split()),
    ("xport", "DATETIME22.3", DAYS * 86400),
    *(
        ("sav", name, (DAYS + 137775) * 86400)
        for name in ("MOYR8", "QYR6", "WKYR10", "JDATE7", "ADATE8", "DATE9", "DATETIME23.2")
    ),
    *(("dta", name, DAYS) for name in ("%tdMonth_dd,_CCYY", "%-td", "%dD_m_Y", "%tdnn/dd/YY")),
    *(("dta", name, DAYS * 864e5) for name in ("%tcDDmonCCYY_HH:MM", "%-tC")),
]


def formatted(path, kind, shown, name, values):
    write = getattr(pyreadstat, f"write_{kind}")
    write(SURVIVAL.assign(**{name: values}), str(path), variable_format={name: shown})
    return path


@pytest.mark.parametrize(("kind", "shown", "values"), STORED, ids=[case[1] for case in STORED])
def test_every_date_format_is_a_date(tmp_path, kind, shown, values):
    patients = read(formatted(tmp_path / "a", kind, shown, "enrolled", values), time_unit="days")
    assert (str(patients.start), patients.enrolled.tolist()) == ("2022-12-21", [0, 61])


def test_dataset_json_has_the_formats_of_sas(saved):
    columns = [{"name": name} for name in SURVIVAL]
    columns.append({"name": "enrolled", "displayFormat": "WORDDATE18."})
    top = {"datasetJSONVersion": "1.1.0", "columns": columns, "rows": [[3, 1, 23000]]}
    assert str(read(saved(json.dumps(top))).start) == "2022-12-21"


@pytest.mark.parametrize(
    ("kind", "shown"),
    [("xport", "BEST12."), ("xport", "YEARGRP."), ("sav", "MONTH9"), ("dta", "%tg")],
)
def test_other_formats_stay_numbers(tmp_path, kind, shown):
    patients = read(formatted(tmp_path / "a", kind, shown, "enrolled", [2.0, 5.0]))
    assert (patients.start, patients.enrolled.tolist()) == (None, [2, 5])


@pytest.mark.parametrize(("shown", "first"), [("%tm", "1980m11"), ("%tqCCYY", "2022q3")])
def test_a_period_of_statas_names_no_day(tmp_path, shown, first):
    path = formatted(tmp_path / "a", "dta", shown, "enrolled", [250.0, 251.0])
    assert f"'{first}' is not a number; a date must name its day" in str(refusal(path))


def test_a_value_off_the_calendar_matters_only_where_it_is_read(tmp_path):
    path = formatted(tmp_path / "a", "xport", "NLDATEYMW.", "visit", [23000.0, 1e15])
    assert len(read(path)) == 2
    assert ("2", 2, "visit") in places(refusal(path, enrolled="visit"))


@pytest.mark.parametrize(("kind", "shown"), [("xport", "HHMM5."), ("sav", "DTIME12")])
def test_the_seconds_of_a_clock_time_are_no_follow_up(tmp_path, kind, shown):
    path = formatted(tmp_path / "a", kind, shown, "os_time", [3661.0, 90000.0])
    assert "'01:01:01' is not a number" in str(refusal(path))


def test_a_labelled_date_is_its_label(tmp_path):
    pyreadstat.write_dta(
        SURVIVAL.assign(visit=[23000, 14496]),
        str(path := tmp_path / "a"),
        variable_format={"visit": "%td"},
        variable_value_labels={"visit": {14496: "unknown"}},
    )
    assert list(read(path, stratum="visit").to_frame()["stratum"]) == ["2022-12-21", "unknown"]


@pytest.mark.parametrize("values", [["0", "1"], ["90", "400"]])
def test_a_name_alone_makes_no_date(tmp_path, values):
    path = formatted(tmp_path / "a", "xport", "BEST12.", "PRIORADT", np.array(values, float))
    assert list(read(path, stratum="PRIORADT").to_frame()["stratum"]) == values


def parquet(path, notes, **options):
    ones = np.ones(len(notes), np.int8)
    table = pa.table({"os_time": ones, "os_event": ones, "note": notes})
    pq.write_table(table, path, store_schema=False, **options)
    return path


@pytest.fixture
def limit_of_1_mb(monkeypatch):
    monkeypatch.setattr("msadapt.data.files.table.MAX_FILE_BYTES", 10**6)


def test_a_repeated_text_in_parquet_is_unpacked_only_if_it_is_read(tmp_path, limit_of_1_mb):
    path = parquet(tmp_path / "a", ["x" * 1000] * 5000, row_group_size=2000)
    assert sum(cells.nbytes for cells in read_parquet(path.read_bytes()).cells) < 10**5
    assert len(read(path)) == 5000
    assert "column note: the file, once unpacked, exceeds" in str(refusal(path, arm="note"))


BY_PREFIX = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize(
    ("value", "kind", "options"),
    [
        ("x" * 1000, pa.string(), BY_PREFIX),
        (b"x" * 1000, pa.binary(1000), {}),
        ([1.0] * 125, pa.list_(pa.float64()), {}),
    ],
    ids=["prefixes", "fixed width", "lists"],
)
def test_other_repeats_in_parquet_count_in_full(tmp_path, limit_of_1_mb, value, kind, options):
    assert len(read(parquet(tmp_path / "a", pa.array([value] * 500, kind), **options))) == 500
    path = parquet(tmp_path / "b", pa.array([value] * 5000, kind), **options)
    assert "once unpacked, exceeds" in str(refusal(path))
