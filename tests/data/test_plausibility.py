"""Wrong units and years, which a file's form does not give away."""

import datetime

import pytest

from msadapt.data.check import check
from msadapt.data.read import read
from tests.data.tables import WIDE, refusal, table

DATES = "id,enrolled,progression_date,death_date,last_contact_date"


def test_an_assumed_unit_may_not_outlast_a_life():
    frame = table(WIDE, "a,100,1,1441,1")
    assert "1441 months is over 120 years" in str(refusal(frame, time_unit="months"))
    assert read(frame).time_unit is None
    assert read(frame, time_unit="months", unit="months")._exit[-1] == 1441
    assert read(frame, time_unit="months", unit="days")._exit[-1] == 1441 / 30.4375
    assert read(frame.assign(time_unit="months"), time_unit="months")._exit[-1] == 1441
    assert read(frame.assign(os_time=1440), time_unit="months")._exit[-1] == 1440


def test_check_gives_the_ranges():
    frame = table(f"{WIDE},enrolled", "a,1,1,9,1,2021-03-01", "b,0,0,0,0,2020-01-31")
    found = check(frame, time_unit="weeks")
    assert found.to_dict()["follow_up"] == [0, 9]
    assert "Enrolment 2020-01-31 to 2021-03-01 Follow-up 0 to 9 weeks" in " ".join(
        str(found).split()
    )
    assert check(frame.assign(enrolled=[4, 2])).to_dict()["enrolment"] == [2, 4]


def test_check_warns_of_follow_up_in_the_future():
    enrolled = datetime.date.today() - datetime.timedelta(400)
    frame = table(f"{WIDE},enrolled", f"a,1,1,2,1,{enrolled}", f"b,100,1,410,0,{enrolled}")
    found = check(frame, time_unit="months")
    assert found.ok
    assert "1 of 2 patients, by up to 33.1 years (subject b)" in found.to_dict()["warnings"][0]
    assert "but see the warning" in str(found)
    assert check(frame, time_unit="days").warnings == check(frame).warnings == ()


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("2205-01-01", "has a year outside 1901 to 2199"),
        ("1 Jan 1900", "has a year outside 1901 to 2199"),
        ("2024-02-30", "is not a day of the calendar"),
        ("2024-02", "is not a full date"),
    ],
)
def test_a_faulty_date_is_told_what_is_wrong_with_it(date, message):
    (problem,) = refusal(table(DATES, f"a,2024-01-15,,,{date}")).problems
    assert message in problem.message
