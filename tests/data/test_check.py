import json
import pickle
import subprocess
import sys

from msadapt.data.check import check
from tests.data.tables import WIDE, refusal, table


def test_sound_file(colon_file):
    result = check(colon_file)
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (result.ok, len(result.patients), len(result.to_frame())) == (True, 619, 0)
    assert (found["form"], found["arms"]) == ("wide", {"Lev+5FU": 304, "Obs": 315})
    assert found["irregular"]["event_at_censoring"] == ["239"]


def test_every_problem_is_listed_beside_what_was_understood():
    frame = table(WIDE, "sound,1,1,2,1", *(f"{number},3,1,2,1" for number in range(40)))
    result = check(frame)
    assert (result.ok, result.patients) == (False, None)
    assert result.to_frame().row.tolist() == list(range(2, 42))
    assert json.loads(json.dumps(result.to_dict()))["patients"] == 1
    assert "and 15 more" in str(pickle.loads(pickle.dumps(refusal(frame))))


def test_missing_columns_are_problems_too(colon_file):
    found = check(table("id,pfs_time,pfs_event", "1,1,1")).to_dict()
    assert [problem["column"] for problem in found["problems"]] == [None, "os_time", "os_event"]
    assert found.keys() == check(colon_file).to_dict().keys()


def test_importing_loads_no_table_library():
    code = (
        "import sys, msadapt.data.read, msadapt.data.check, msadapt.data.conform\n"
        "print(sorted({'pandas', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
