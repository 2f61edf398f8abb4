import numpy as np
import openpyxl
import pandas as pd
import pytest

from msadapt.data.read import read
from msadapt.data.write import write_table
from msadapt.errors import DataError
from tests.data.tables import as_adtte, content

AWKWARD = ["007", "7", "1E5", "=1+1", "'=1", '="2"', "+a", "-1", "@x", "NA", 'a, "b"', "Zoë", "1-2"]
SUFFIXES = ["csv", "tsv.gz", "xlsx", "parquet"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_labels_and_digits_survive(tmp_path, suffix):
    times = np.random.default_rng(1).random(len(AWKWARD)) * np.arange(len(AWKWARD))
    frame = pd.DataFrame({"id": AWKWARD, "stratum": AWKWARD, "arm": "01", "enrolled": times * 1e-7})
    patients = read(frame.assign(pfs_time=times, pfs_event=1, os_time=times * 3, os_event=1))
    assert sorted(patients.ids) == sorted(AWKWARD)
    patients.save(tmp_path / f"saved.{suffix}")
    assert content(read(tmp_path / f"saved.{suffix}")) == content(patients)
    assert content(read(patients.to_frame())) == content(patients)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_clocks_survive(wide, tmp_path, suffix):
    patients = read(as_adtte(wide.head(9)), start="2015-01-01", unit="days", time_unit="months")
    patients.save(tmp_path / f"saved.{suffix}")
    again = read(tmp_path / f"saved.{suffix}")
    assert content(again) == content(patients)
    assert (again.time_unit, again.start, again._first_day) == ("months", patients.start, 1)


def test_three_decimals_need_no_option(tmp_path):
    frame = pd.DataFrame({"id": [1], "from": "a", "to": "b", "entry": 1.125, "exit": 2.375})
    write_table(frame, tmp_path / "a.csv")
    assert read(tmp_path / "a.csv")._exit.tolist() == [2.375]


def test_no_cell_is_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": pd.Categorical(["=1+1", "007"]), "z": [-1.5, np.nan]})
    write_table(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == '"\'=name","z"\n"\'=1+1",-1.5\n"007",""\n'
    write_table(frame, tmp_path / "a.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (text, "s") for text in ("=name", "=1+1", "007")
    ]


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left on device")

    path, frame = tmp_path / "a.csv", pd.DataFrame({"id": ["1"]})
    path.write_text("old")
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(DataError, match="No space left"):
        write_table(frame, path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    with pytest.raises(DataError, match="end its name in"):
        write_table(frame, tmp_path / "a.doc")
