import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msadapt as ms
from tests.support import kinds, said

COLUMNS = ["id", "from", "to", "entry", "exit"]
CYCLE = ms.Model(
    states=["a", "b", "c", "d"],
    transitions=[("a", "b"), ("a", "c"), ("a", "d"), ("b", "a"), ("b", "c")],
)


@pytest.fixture(scope="module")
def colon(colon_file):
    return ms.read(colon_file)


def competing(*rows):
    """From (entry, exit, cause)."""
    stays = [(i, "a", cause, entry, exit) for i, (entry, exit, cause) in enumerate(rows)]
    return ms.read(pd.DataFrame(stays, columns=COLUMNS), model=CYCLE)


def curve(check, quantity, subject):
    (row,) = (r for r in check.comparisons if (r.quantity, r.subject) == (quantity, subject))
    return dict(zip(row.times, row.theirs, strict=True))


def quantities(check, status):
    return {row.quantity for row in check.comparisons if row.status == status}


def test_only_os_differs_on_the_colon_trial(colon):
    check = ms.crosscheck(colon)
    assert check.ok and not check.warnings
    assert check.to_frame().groupby("arm").size().to_dict() == {"Lev+5FU": 17, "Obs": 11}
    (survdiff,) = curve(check, "log-rank chi-square", "OS against Obs").values()
    assert survdiff == pytest.approx((149.883216073761 - 123) ** 2 / 72.5197217939305)
    differing = [row for row in check.comparisons if row.status != "agree"]
    assert [(row.quantity, row.status) for row in differing] == [("OS", "expected difference")] * 2
    assert "another estimator" in differing[0].explanation


def test_the_reference_data_agree(r_data_set):
    path, _ = r_data_set
    check = ms.crosscheck(ms.read(path))
    assert check.ok and all("late entry" in text for text in check.skipped)
    assert quantities(check, "expected difference") <= {"OS"}


def test_tied_causes_are_compared_exactly_and_without_random_numbers():
    before = np.random.get_state()  # noqa: NPY002
    times, causes = (2, 2, 2, 4, 4, 6), ("b", "c", None, "b", "c", None)
    check = ms.crosscheck(competing(*zip([0] * 6, times, causes, strict=True)))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert check.ok
    for name in ("a->b", "a->c"):
        assert curve(check, "incidence", name)[4] == pytest.approx(7 / 18)
        assert curve(check, "incidence variance", name)[4] == pytest.approx(31 / 648)
    assert any("jitters" in row.explanation for row in check.comparisons)


def test_a_patient_who_enters_at_an_event_time_is_not_at_risk_of_it():
    check = ms.crosscheck(
        competing((0, 2, "c"), (0, 3, "c"), (0, 5, None), (2, 4, "c"), (2, 6, None))
    )
    assert check.ok
    assert curve(check, "incidence", "a->c") == pytest.approx({2: 1 / 3, 3: 1 / 2, 4: 2 / 3})


def test_entries_after_the_risk_set_has_emptied():
    check = ms.crosscheck(competing((0, 1, "c"), *((2, 3 + k, "d") for k in range(8))))
    assert check.ok
    assert set(curve(check, "PFS", "a").values()) == {0}


def test_a_long_run_of_nearly_equal_times():
    check = ms.crosscheck(competing(*((0, 1 + k * 6e-10, "cd"[k % 2]) for k in range(9))))
    assert check.ok and "PFS" in quantities(check, "agree")


def test_what_has_no_events_is_reported_as_skipped():
    check = ms.crosscheck(competing((0, 1, None)))
    assert check.ok and not check.comparisons
    assert kinds(check) == ["crosscheck_skipped"] * 7 and "lack of events: OS" in check.warnings[-1]


@st.composite
def awkward_histories(draw):
    """Few patients on a coarse clock: ties, cycles, late entry, mixed starts, events at 0."""
    rows, late = [], draw(st.booleans())
    for patient in range(draw(st.integers(1, 8))):
        state, entry = draw(st.sampled_from("aab")), draw(st.integers(0, 4)) * late * 0.1
        shortest = 0 if entry == 0 else 1
        while state in ("a", "b"):
            target = draw(st.sampled_from([None, *CYCLE.graph.successors(state)]))
            exit = entry + 0.1 * draw(st.integers(shortest, 3))
            rows.append((patient, state, target, entry, exit))
            state, entry, shortest = target, exit, 1
    return ms.read(pd.DataFrame(rows, columns=COLUMNS), model=CYCLE)


@settings(max_examples=10)
@given(awkward_histories())
def test_awkward_data_raise_no_false_alarm(patients):
    check = ms.crosscheck(patients)
    assert check.ok, check.warnings
    for result in (check, ms.markov_check(patients)):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


@pytest.mark.parametrize(
    ("method", "part", "factor", "expected"),
    [
        ("cumulative_hazard", "estimate", 1 + 1e-6, {"Nelson-Aalen"}),
        ("pfs", "estimate", np.nan, {"PFS"}),
        ("restricted_mean", "estimate", 1 + 1e-6, {"restricted mean"}),
        ("occupation", "estimate", 1 + 1e-6, {"PFS", "incidence"}),
        ("occupation", "variance", 1 + 1e-6, {"incidence variance"}),
        ("os", "estimate", 1 - 1e-6, {"OS"}),
    ],
)
def test_a_corrupted_estimator_disagrees(monkeypatch, colon, method, part, factor, expected):
    sound = getattr(ms.AalenJohansen, method)

    def corrupted(*arguments):
        found = sound(*arguments)
        return found._replace(**{part: getattr(found, part) * factor})

    monkeypatch.setattr(ms.AalenJohansen, method, corrupted)
    check = ms.crosscheck(colon.arm("Obs"))
    assert quantities(check, "disagree") == expected
    assert not check.ok and "in arm Obs" in said(check, "crosscheck_disagrees")
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["ok"] is False


def test_anything_but_patients_is_refused(colon_file):
    with pytest.raises(ms.DesignError, match=r"msadapt\.read"):
        ms.crosscheck(colon_file)
