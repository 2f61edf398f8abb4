"""The long, mstate and states forms, which take any graph."""

import pandas as pd
import pytest

from msadapt.data.read import read
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT
from tests.data.tables import LONG, as_long, content, histories, places, refusal, table

CHAIN = Model(states=("a", "b", "c"), transitions=(("a", "b"), ("b", "c")))
TRIANGLE = CHAIN.replace(transitions=(("a", "b"), ("a", "c"), ("b", "c")))
MSTATE = "id,from,to,Tstart,Tstop,status"
STATES = "id,b_time,b_status,c_time,c_status"


def test_reference_files(r_data_set):
    path, expected = r_data_set
    patients, group = read(path), expected["groups"]["all"]
    assert list(patients.model.states) == expected["states"]
    assert (len(patients), len(patients._state)) == (group["n_subjects"], group["n_rows"])
    assert content(read(pd.read_csv(path)[::-1])) == content(patients)


def test_illness_death_names_give_the_default_model(wide):
    assert read(as_long(wide)).model == Model()
    assert read(table(LONG, "1,Event free,DEAD,0,1")).model == Model()


def test_cycles_late_entry_and_mixed_starts():
    rows = ["1,well,ill,0,1", "1,ill,well,1,2", "1,well,dead,2,3", "2,ill,,4,5"]
    rows += ["3,well,,0,1", "4,well,cens,0,1"]
    patients = read(table(LONG, *rows[::-1]))
    assert patients.model.states == ("well", "ill", "dead")
    assert histories(patients)[2:4] == [("1", "well", "dead", 2, 3), ("2", "ill", None, 4, 5)]


@pytest.mark.parametrize(
    ("rows", "sojourns", "kinds"),
    [
        (["a,b,0,2", "b,c,2,2"], [("a", "c", 0, 2)], {"simultaneous_events"}),
        (["a,b,0,2", "b,,2,2"], [("a", "b", 0, 2)], {"event_at_censoring"}),
        (["a,,0,2", "a,c,2,3"], [("a", "c", 0, 3)], {"split_sojourn"}),
        (["a,,0,2", "a,c,2,2"], [("a", "c", 0, 2)], {"split_sojourn"}),
        (["a,,0,0"], [("a", None, 0, INSTANT)], {"censored_at_time_zero"}),
        (
            ["a,b,0,0", "b,c,0,3"],
            [("a", "b", 0, INSTANT), ("b", "c", INSTANT, 3)],
            {"event_at_time_zero"},
        ),
        (
            ["a,b,0,0", "b,c,0,0"],
            [("a", "c", 0, INSTANT)],
            {"event_at_time_zero", "simultaneous_events"},
        ),
        (
            [f"a,b,0,{0.1 + 0.2}", "b,c,0.3,1"],
            [("a", "b", 0, 0.1 + 0.2), ("b", "c", 0.1 + 0.2, 1)],
            {"rounding_tie"},
        ),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_irregular_sojourns(rows, sojourns, kinds, step):
    patients = read(table(LONG, *(f"x,{row}" for row in rows[::step])), model=TRIANGLE)
    assert histories(patients) == [("x", *sojourn) for sojourn in sojourns]
    assert set(patients.irregular) == kinds


@pytest.mark.parametrize(
    ("rows", "row", "column", "cause"),
    [
        (["a,b,0,2", "b,c,1,3"], 2, "entry", "overlaps the sojourn in row 1"),
        (["a,b,0,2", "b,c,3,4"], 2, "entry", "disconnected"),
        (["a,b,0,2", "a,b,2,4"], 2, "from", "disconnected"),
        (["a,c,0,2"], 1, "to", "the transition a->c is not in the model"),
        (["a,b,0,2", "b,c,2,2"], 1, "to", "two events at one time make a->c"),
        (["a,z,0,2"], 1, "to", "the state 'z' is not in the model"),
        (["a,a,0,2"], 1, "to", "leave `to` empty"),
        (["c,,0,2"], 1, "from", "absorbing"),
        (["a,b,3,2"], 1, "entry", "after the exit"),
        (["a,b,2,2"], 1, "entry", "never at risk"),
        ([",b,0,2"], 1, "from", "missing"),
    ],
)
def test_faulty_sojourns(rows, row, column, cause):
    error = refusal(table(LONG, *(f"x,{text}" for text in rows)), model=CHAIN)
    assert places(error) == [("x", row, column)]
    assert cause in str(error)


def test_a_subject_has_one_arm_and_one_enrolment():
    frame = table(f"{LONG},arm,enrolled", "x,a,b,0,1,A,0", "x,b,,1,2,B,1")
    assert places(refusal(frame)) == [("x", 2, "arm"), ("x", 2, "enrolled")]


def test_two_spellings_make_no_second_state_or_patient():
    frame = table(LONG, "1,a,gone,0,1", "2,a,gone,0,1", "3,a,Gone,0,1")
    assert places(refusal(frame)) == [("3", 3, "to")]
    assert "one spelling" in str(refusal(table(LONG, "p1,a,b,0,1", "P1,b,c,1,2", "p2,a,,0,1")))


def test_zero_may_be_a_state_or_censoring():
    frame = table(LONG, "x,1,2,0,1", "y,1,0,0,1")
    assert "could be a state or mean censored" in str(refusal(frame))
    model = Model(states=(1, 2, 0), transitions=((1, 2), (1, 0)))
    assert read(frame, model=model).transition_counts == {"1->2": 1, "1->0": 1}


def test_states_written_as_floats():
    frame = table(LONG, "1e+05,0,1.0,0,1", "100000,1,,1,2")
    assert list(read(frame).ids) == ["100000"]
    assert read(frame).model.states == ("0", "1")


def test_sojourns_as_dates_that_count_the_first_day():
    rows = ["x,a,b,2024-01-01,2024-01-01", "x,b,c,2024-01-01,2024-01-05"]
    frame = table(LONG, *rows).assign(enrolled="2024-01-01")
    patients = read(frame, model=CHAIN, first_day=1)
    assert histories(patients) == [("x", "a", "b", 0, 1), ("x", "b", "c", 1, 5)]


def test_mstate_declares_transitions_that_nobody_makes():
    patients = read(table(MSTATE, "x,1,2,0,4,0", "x,1,3,0,4,1"))
    assert patients.transition_counts == {"1->2": 0, "1->3": 1}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["x,1,2,0,4,1", "x,1,3,0,4,1"], "several transitions"),
        (["x,1,2,0,4,0", "x,1,2,0,4,0"], "listed twice"),
        (["x,1,2,0,4,1", "y,1,3,0,4,1"], "lacks a row"),
        (["x,1,2,0,4,alive"], 'form = "long"'),
    ],
)
def test_faulty_mstate_rows(rows, cause):
    assert cause in str(refusal(table(MSTATE, *rows)))


def test_states_form_infers_the_graph():
    frame = table("id,t1,s1,t2,s2", "1,1,1,3,1", "2,2,0,2,1", "3,4,1,4,1", "4,1,1,6,0")
    patients = read(frame, state_columns={"gone": ("t2", "s2"), "ill": ("t1", "s1")})
    assert patients.transition_counts == {
        "event_free->ill": 2,
        "event_free->gone": 2,
        "ill->gone": 1,
    }
    tie_alone = frame[2:3]
    error = refusal(tie_alone, state_columns={"gone": ("t2", "s2"), "ill": ("t1", "s1")})
    assert "unknown order" in str(error)


def test_states_form_with_a_gap():
    frame = table(STATES, "x,2,0,5,1", "y,2,0,5,0")
    censored = read(frame, model=TRIANGLE, pfs_gap="censor")
    assert histories(censored) == [("x", "a", None, 0, 2), ("y", "a", None, 0, 2)]
    assert censored.irregular["event_after_pfs_gap"] == ["x"]
    kept = read(frame, model=TRIANGLE, pfs_gap="event_free")
    assert histories(kept) == [("x", "a", "c", 0, 5), ("y", "a", None, 0, 5)]


def test_states_form_refuses_what_the_model_forbids():
    assert "c->b is not in the model" in str(refusal(table(STATES, "x,5,1,2,1"), model=TRIANGLE))
    assert "found for c" in str(refusal(table("id,b_time,b_status", "x,5,1"), model=TRIANGLE))
