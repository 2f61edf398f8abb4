import pandas as pd
import pytest

from msadapt.data.check import check
from msadapt.data.read import read
from tests.data.tables import as_adtte, content, places, refusal, table

ADTTE = "USUBJID,PARAMCD,AVAL,CNSR"


def test_any_positive_code_is_censored():
    records = [(10, 0), (20, 1), (30, 0), (40, 2), (50, 3)]
    rows = [f"s{time},{code},{time},{cnsr}" for time, cnsr in records for code in ("PFS", "OS")]
    frame = read(table(ADTTE, *rows)).to_frame()
    assert frame.exit.tolist() == [10, 20, 30, 40, 50]
    assert frame.to.notna().tolist() == [True, False, True, False, False]


def test_faulty_records():
    rows = ["a,PFS,1,-1", "a,OS,2,0.5", "b,PFS,1,0", "c,PFS,1,0", "c,OS,2,0", "c,OS,3,0"]
    assert places(refusal(table(ADTTE, *rows))) == [
        ("a", 1, "CNSR"),
        ("a", 2, "CNSR"),
        ("b", 3, "PARAMCD"),
        ("c", 6, "PARAMCD"),
    ]


def test_parameters_match_exactly():
    frame = table(ADTTE, "a,PFSINV,1,0", "a,PFSIRC,2,0", "a,OS,3,0", "a,N,x,", "b,N,4,")
    assert "PFSINV, PFSIRC" in str(refusal(frame))
    assert "`pfs_parameter`" in str(refusal(frame))
    patients = read(frame, pfs_parameter="PFSIRC")
    assert patients._exit.tolist() == [2, 3]
    assert patients._excluded == {"without a PFS or OS record": 1}


def test_preferred_arm_column_and_population():
    rows = [f"{who},{code},1,1,x,y,{flag}" for who, flag in ("aY", "bN", "c ") for code in "PO"]
    frame = table(f"{ADTTE},ARM,TRTP,ITTFL", *rows)
    codes = {"pfs_parameter": "P", "os_parameter": "O"}
    assert read(frame, **codes).to_dict()["arms"] == {"y": 3}
    patients = read(frame, arm="ARM", population="ITTFL", **codes)
    assert (patients.to_dict()["arms"], patients._excluded) == (
        {"x": 1},
        {"outside the population": 2},
    )


def test_adsl(wide, tmp_path):
    full = as_adtte(wide.head(6))
    adsl = full[["USUBJID", "TRT01P", "STARTDT"]].head(6).rename(columns={"STARTDT": "RANDDT"})
    adsl = adsl.assign(FASFL=list("YYYYNY"))[::-1]
    adtte = full[ADTTE.split(",")].query("USUBJID != 6")
    adsl.to_csv(tmp_path / "adsl.csv", index=False)
    for source in (adsl, tmp_path / "adsl.csv"):
        patients = read(adtte, adsl=source, population="FASFL")
        assert content(patients) == content(read(wide.head(4)))
        assert patients._excluded == {"in ADSL only": 1, "outside the population": 1}
    assert "subject 1, row 1, column USUBJID: is not in" in str(refusal(adtte, adsl=adsl[:-1]))
    assert "listed twice" in str(refusal(adtte, adsl=pd.concat([adsl, adsl[-1:]])))


@pytest.mark.parametrize("days", [1, 30.4375])
@pytest.mark.parametrize("first_day", [0, 1])
def test_dates_show_the_unit_and_the_first_day(wide, first_day, days):
    frame = as_adtte(wide.head(20))
    frame["AVAL"] = ((frame.AVAL - 1 + first_day) / days).round(2)
    patients = read(frame)
    assert (patients.time_unit, patients._first_day) == (
        "days" if days == 1 else "months",
        first_day,
    )
    assert patients.enrolled[1] == 2 / days
    assert "by ADT and STARTDT" in str(refusal(frame, time_unit="years"))
    assert read(frame, first_day=1 - first_day)._first_day == 1 - first_day


@pytest.mark.parametrize(("column", "text"), [("AVALU", "MONTHS"), ("PARAM", "Survival (months)")])
def test_declared_unit(column, text):
    frame = table(f"{ADTTE},{column}", f"a,PFS,1,0,{text}", f"a,OS,2,0,{text}", "a,N,3,,COUNT")
    assert (read(frame).time_unit, read(frame)._first_day) == ("months", 1)
    assert f"by column {column}" in str(refusal(frame, time_unit="days"))
    assert read(frame, time_unit="days", unit="months")._exit.tolist() == [30.4375, 60.875]


def test_pharmaverse_file(shared):
    path = shared / "adtte" / "pharmaverseadam_adtte_onco.csv"
    assert [problem.subject for problem in refusal(path).problems] == ["01-701-1115"]
    found = check(path).to_dict()
    assert (found["patients"], len(found["arms"]), found["columns"]["arm"]) == (253, 3, "ARM")
    assert len(found["irregular"]["pfs_gap_event_free"]) == 244
    assert list(found["transitions"].values()) == [3, 3, 0]


def test_random_cdisc_files(shared):
    patients = read(shared / "adtte" / "rcd_cadtte.csv", pfs_gap="censor")
    assert (len(patients), len(patients.arms), patients.time_unit) == (400, 3, "days")
    assert list(patients.transition_counts.values()) == [73, 185, 0]
    assert len(patients.irregular["pfs_gap_censored"]) == 142
    error = refusal(shared / "adtte" / "rcd_cadtte_inconsistent.csv")
    assert sum("later than OS" in problem.message for problem in error.problems) == 162
