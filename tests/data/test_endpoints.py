"""The wide and dates forms, their irregular records, and units."""

import datetime

import pytest

from msadapt.data.patients import IRREGULAR_KINDS
from msadapt.data.read import read
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT
from tests.data.tables import WIDE, as_dates, content, histories, places, refusal, table

FREE, ILL, DEAD = Model().states
DATES = "id,enrolled,progression_date,death_date,last_contact_date"


@pytest.mark.parametrize(
    ("row", "pfs_gap", "sojourns", "irregular"),
    [
        ("2,1,5,1", None, [(FREE, ILL, 0, 2), (ILL, DEAD, 2, 5)], {}),
        ("5,0,5,0", None, [(FREE, None, 0, 5)], {}),
        ("5,1,5,1", None, [(FREE, DEAD, 0, 5)], {"death_without_progression": 5}),
        ("5,0,5,1", None, [(FREE, DEAD, 0, 5)], {"death_at_pfs_censoring": 5}),
        ("5,1,5,0", None, [(FREE, ILL, 0, 5)], {"event_at_censoring": 5}),
        ("2,0,5,0", "censor", [(FREE, None, 0, 2)], {"pfs_gap_censored": 2}),
        ("2,0,5,0", None, [(FREE, None, 0, 5)], {"pfs_gap_event_free": 2}),
        ("2,0,5,1", None, [(FREE, DEAD, 0, 5)], {"pfs_gap_event_free": 2}),
        ("2,0,5,0", "event_free", [(FREE, None, 0, 5)], {"pfs_gap_event_free": 2}),
        ("2,0,5,1", "event_free", [(FREE, DEAD, 0, 5)], {"pfs_gap_event_free": 2}),
        (
            "2,0,5,1",
            "censor",
            [(FREE, None, 0, 2)],
            {"pfs_gap_censored": 2, "event_after_pfs_gap": 5},
        ),
        (
            "0,1,5,0",
            None,
            [(FREE, ILL, 0, INSTANT), (ILL, None, INSTANT, 5)],
            {"event_at_time_zero": INSTANT},
        ),
        (
            "0,1,0,1",
            None,
            [(FREE, DEAD, 0, INSTANT)],
            {"event_at_time_zero": INSTANT, "death_without_progression": INSTANT},
        ),
        ("0,0,0,0", None, [(FREE, None, 0, INSTANT)], {"censored_at_time_zero": INSTANT}),
        (
            f"{0.1 + 0.2},1,0.3,1",
            None,
            [(FREE, DEAD, 0, 0.3)],
            {"death_without_progression": 0.3, "rounding_tie": 0.1 + 0.2},
        ),
        (f"0.3,0,{0.1 + 0.2},0", None, [(FREE, None, 0, 0.1 + 0.2)], {}),
    ],
)
def test_one_record(row, pfs_gap, sojourns, irregular):
    patients = read(table(WIDE, f"a,{row}"), pfs_gap=pfs_gap)
    assert histories(patients) == [("a", *sojourn) for sojourn in sojourns]
    assert {kind: found.time[0] for kind, found in patients._irregular.items()} == irregular
    assert set(irregular) <= set(IRREGULAR_KINDS)


def test_no_time_moves_for_another_patients():
    patients = read(table(WIDE, f"a,{0.1 + 0.2},1,1,1", "b,0.3,0,0.3,0"))
    assert patients._exit.tolist() == [0.1 + 0.2, 1, 0.3]


def test_all_faults_are_refused_at_once():
    rows = ["a,6,1,5,1,X,0", "b,-1,0,5,1,X,0", "c,1,1,,1,X,0", "d,1,1,5,1,X,0", "d,1,1,5,1,X,0"]
    rows += ["e,1,2,inf,1,X,0", "f,1,1,5,1,,-2", "g,1,1,5,1,x,0"]
    error = refusal(table(f"{WIDE},arm,enrolled", *rows))
    assert [str(problem) for problem in error.problems] == [
        "subject a, row 1, column pfs_time: PFS (6) is later than OS (5)",
        "subject b, row 2, column pfs_time: -1 is negative",
        "subject c, row 3, column os_time: is missing",
        "subject d, row 5, column id: duplicate id, first seen in row 4",
        "subject e, row 6, column pfs_event: '2' is not an event code; "
        "use 1/0 or yes/no, or declare it in `event_codes`",
        "subject e, row 6, column os_time: 'inf' is not a number",
        "subject f, row 7, column arm: is missing",
        "subject f, row 7, column enrolled: -2 is negative",
        "subject g, row 8, column arm: 'x' is written 'X' elsewhere; use one spelling",
    ]


@pytest.mark.parametrize("label", ["OBS", "Obs.", "<b>Obs</b>", "Obs\nsee note", "Ｏｂｓ"])
def test_other_spelling_makes_no_new_arm(label):
    frame = table(WIDE, *(f"{who},1,1,2,1" for who in "abc")).assign(arm=["Obs", label, "Obs"])
    assert places(refusal(frame)) == [("b", 2, "arm")]


def test_other_column_names():
    frame = table("no,grp,site,t1,e1,t2,e2", "a,1,x,2,y,5,n")
    assert "name it with the option `pfs_time`" in str(refusal(frame))
    names = {"pfs_time": "T1", "pfs_event": "e1", "os_time": "t2", "os_event": "e2"}
    summary = read(frame, id="no", arm="grp", stratum="site", **names).to_dict()
    assert (summary["arms"], summary["strata"]) == ({"1": 1}, {"x": 1})
    assert "(is it 'grp'?)" in str(refusal(frame, id="no", arm="group", **names))


def test_censoring_flag_is_not_read_as_an_event():
    frame = table(WIDE.replace("os_event", "OS_CNSR"), "a,2,1,5,0")
    assert "1 may mean censored" in str(refusal(frame, os_event="OS_CNSR"))


def test_model_applies_by_position():
    model = Model(states=("a", "b", "c"), transitions=(("b", "c"), ("a", "c"), ("a", "b")))
    frame = table(WIDE, "x,2,1,5,1")
    assert read(frame, model=model).transition_counts == {"b->c": 1, "a->c": 0, "a->b": 1}
    other = Model(states=("a", "b"), transitions=(("a", "b"),))
    assert "illness-death" in str(refusal(frame, model=other))


def test_units():
    frame = table(
        "id,enrolled,pfs_time (months),pfs_event,os_time [months],os_event", "a,2,1,1,4,1"
    )
    assert read(frame).time_unit == "months"
    assert 'set unit = "months"' in str(refusal(frame, time_unit="days"))
    assert "says weeks" in str(refusal(frame, unit="weeks"))
    patients = read(frame, time_unit="days", unit="Month")
    assert (patients._exit.tolist(), patients.enrolled[0]) == ([30.4375, 121.75], 60.875)
    mixed = frame.rename(columns={"os_time [months]": "os_time_days"})
    assert "both days" in str(refusal(mixed))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%dT13:05:00Z", "%d%b%Y:09:30:00"),
        "%m/%d/%Y 1:05 PM",
    ],
)
def test_spellings_of_dates(wide, spelling):
    frame = as_dates(wide.head(30))
    for name in frame.columns[2:]:
        frame[name] = frame[name].dt.strftime(spelling)
    patients = read(frame)
    assert content(patients) == content(read(wide.head(30)))
    assert (patients.start, patients.time_unit) == (datetime.date(2015, 3, 1), "days")


@pytest.mark.parametrize(("order", "days"), [("dmy", 29), ("mdy", 1)])
def test_day_and_month_that_could_be_swapped(order, days):
    frame = table(DATES, "a,01/02/2024,,,01/03/2024")
    assert "could be 2024-03-01 or 2024-01-03; set date_order" in str(refusal(frame))
    assert read(frame, date_order=order)._exit.tolist() == [days]


def test_start_first_day_and_unit_of_dates():
    frame = table(DATES, "a,2024-01-15,,2024-01-21,")
    patients = read(frame, start="2024-01-01", first_day=1, time_unit="weeks")
    assert (patients.enrolled[0], patients._exit[0], patients._first_day) == (2, 1, 1)
    assert "before the trial's start" in str(refusal(frame, start="2024-02-01"))


def test_faulty_dates():
    rows = ["a,2024-01-15,2024-01-14,,2024-03-01", "b,2024-01-15,,2024-02,2024-03-01"]
    rows += ["c,2024-01-15,,,", "d,2024-01-15,,2024-02-01,2024-03-01", "e,45000,,,2024-02-30"]
    assert places(refusal(table(DATES, *rows))) == [
        ("a", 1, "progression_date"),
        ("b", 2, "death_date"),
        ("c", 3, "last_contact_date"),
        ("d", 4, "last_contact_date"),
        ("e", 5, "enrolled"),
        ("e", 5, "last_contact_date"),
    ]


def test_last_assessment_censors_pfs():
    frame = table(f"{DATES},last_assessment_date", "a,2024-01-01,,,2024-01-21,2024-01-11")
    assert read(frame, pfs_gap="censor")._exit.tolist() == [10]
    assert read(frame, pfs_gap="event_free")._exit.tolist() == [20]


def test_dates_in_the_time_columns():
    frame = table(f"{WIDE},enrolled", "a,2024-01-03,1,2024-01-06,1,2024-01-01")
    assert read(frame)._exit.tolist() == [2, 5]
    assert "option `enrolled`" in str(refusal(frame.drop(columns="enrolled")))


def test_a_death_with_no_date_of_progression_is_ordinary():
    patients = read(
        table(DATES, "a,2024-01-01,,2024-01-06,", "b,2024-01-01,2024-01-06,2024-01-06,")
    )
    assert histories(patients) == [(who, FREE, DEAD, 0, 5) for who in "ab"]
    assert patients.irregular == {"simultaneous_events": ["b"]}
