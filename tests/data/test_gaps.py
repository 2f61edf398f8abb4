"""PFS gaps: the default, its warning, and changing their treatment without the file."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import msadapt as ms
from msadapt.data.conform import conform
from msadapt.data.gaps import deaths_after_gaps, unstated_gaps, with_pfs_gap
from msadapt.data.groups import subset
from msadapt.data.options import DataOptions
from msadapt.data.sojourns import Cut, censor
from tests.data.tables import FORMS, WIDE, as_dates, content, histories, on_calendar, table
from tests.support import kinds

RENAMED = ms.Model(states=("a", "b", "c"), transitions=(("b", "c"), ("a", "c"), ("a", "b")))
FOUR = ms.Model(states=tuple("abcd"), transitions=tuple(combinations("abcd", 2)))
SMALL = table(f"{WIDE},enrolled", "a,2,0,5,0,0", "b,3,0,6,1,0", "c,1,1,4,1,0")


def sample(form, seed, size=80):
    """Shuffled patients and how to read them. Few distinct times give ties and zeros."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": rng.permutation(size), "arm": rng.choice(["x", "y"], size)})
    frame["enrolled"] = rng.integers(0, 4, size)
    if form == "four states":
        times = np.sort(rng.integers(0, 7, (3, size)), axis=0)
        status = rng.integers(0, 2, (3, size))
        times = np.where(status, times, rng.integers(0, 7, (3, size)))
        for state, time, reached in zip("bcd", times, status, strict=True):
            frame[f"{state}_time"], frame[f"{state}_status"] = time, reached
        return frame, {"model": FOUR}
    frame["pfs_time"], frame["os_time"] = np.sort(rng.integers(0, 7, (2, size)), axis=0)
    frame["pfs_event"], frame["os_event"] = rng.integers(0, 2, (2, size))
    if form == "dates":
        assessed = on_calendar(frame.enrolled + frame.pfs_time)
        return as_dates(frame).assign(last_assessment_date=assessed), {}
    return FORMS[form](frame), {}


def conformed(patients, model=None, time_unit="days", first_format=False, **options):
    design = {"model": model or patients.model, "options": DataOptions(**options)}
    return conform(patients, time_unit=time_unit, first_format=first_format, **design)


def converted(patients):
    model = None if patients._origin.form == "states" else RENAMED
    return conformed(patients, model, "months", unit="days", first_day=1)


def everything(patients):
    times = [(kind, one.time.tolist()) for kind, one in patients._irregular.items() if len(one[0])]
    return content(patients), patients.to_dict(), times, deaths_after_gaps(patients)


STEPS = {
    "none": lambda patients: patients,
    "select": lambda patients: subset(patients, np.arange(len(patients)) % 3 > 0).arm("x"),
    "cut": lambda patients: censor(patients, [Cut(5, 4), Cut(7, 2)]),
    "convert": converted,
    "all": lambda patients: censor(converted(patients.arm("y")), [Cut(0.2)]),
}


@pytest.mark.parametrize("form", ["wide", "adtte", "dates", "states", "four states"])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("seed", range(3))
def test_changing_the_treatment_equals_reading_with_it(form, step, seed):
    frame, options = sample(form, seed)
    read = {gap: ms.read(frame, pfs_gap=gap, **options) for gap in (None, "censor", "event_free")}
    right = {gap: everything(STEPS[step](read[gap])) for gap in ("censor", "event_free")}
    assert right["censor"][0] != right["event_free"][0]
    for patients in read.values():
        for gap, expected in right.items():
            assert everything(with_pfs_gap(STEPS[step](patients), gap)) == expected
            there = STEPS[step](with_pfs_gap(patients, "censor"))
            assert everything(with_pfs_gap(there, gap)) == expected


@pytest.mark.parametrize("form", ["wide", "adtte", "dates", "states", "four states"])
def test_unset_is_event_free_with_a_warning(form):
    frame, options = sample(form, 0)
    unset = ms.read(frame, **options)
    assert content(unset) == content(ms.read(frame, pfs_gap="event_free", **options))
    (warning,) = unset.warnings
    count = len(unset.irregular["pfs_gap_event_free"])
    assert f"for {count} of 80 patients, and pfs_gap is not set" in warning
    for gap in ("censor", "event_free"):
        assert ms.read(frame, pfs_gap=gap, **options).warnings == ()


@pytest.mark.parametrize(
    "make",
    [
        lambda frame, **options: ms.read(frame, **options),
        lambda frame, **options: ms.check(frame, **options),
        lambda frame, **options: ms.aalen_johansen(ms.read(frame, **options)),
        lambda frame, **options: ms.estimate(ms.read(frame, **options), [1], by="arm"),
        lambda frame, **options: ms.markov_check(ms.read(frame, **options)),
        lambda frame, **options: ms.crosscheck(ms.read(frame, **options)),
    ],
)
def test_every_result_holds_the_warning_and_prints_it_once(make):
    frame, _ = sample("wide", 0)
    result, (warning,) = make(frame), ms.read(frame).warnings
    assert result.warnings.count(warning) == 1
    assert result.to_dict()["warnings"] == list(result.warnings)
    for shown in (str(result), result._repr_html_()):
        assert " ".join(shown.split()).count("pfs_gap is not set") == 1
    assert "pfs_gap" not in kinds(make(frame, pfs_gap="event_free"))


def test_a_gap_counts_only_once_it_has_begun():
    patients = ms.read(SMALL)
    cut = [censor(patients, [Cut(at)]) for at in (1, 2, 2.5, 5, 6)]
    assert [unstated_gaps(one) for one in cut] == [0, 0, 1, 2, 2]
    assert [len(deaths_after_gaps(one)) for one in cut] == [0, 0, 0, 0, 1]
    assert kinds(cut[1]) == []


@pytest.mark.parametrize("gap", ["censor", "event_free"])
@pytest.mark.parametrize("first_format", [False, True])
def test_a_designs_choice_applies_to_patients_read_with_none(gap, first_format):
    stated = ms.read(SMALL, time_unit="days", pfs_gap=gap)
    late = conformed(ms.read(SMALL), pfs_gap=gap, first_format=first_format)
    assert everything(late) == everything(stated)
    assert unstated_gaps(late) == 0
    assert conformed(stated, first_format=first_format) is stated


def test_the_first_format_censors_and_refuses_to_lose_a_death():
    with pytest.raises(ms.DataError, match=r"data\.pfs_gap") as caught:
        conformed(ms.read(SMALL), first_format=True)
    assert list(map(str, caught.value.problems)) == [
        "subject b: PFS is censored at 3, before the death at 6"
    ]
    old = conformed(ms.read(SMALL[SMALL.id != "b"]), first_format=True)
    assert (histories(old)[0], unstated_gaps(old)) == (("a", "event_free", None, 0, 2), 1)
    assert "follow-up ends at the earlier time" in old.warnings[0]
    assert histories(conformed(old))[0] == ("a", "event_free", None, 0, 5)


@pytest.mark.parametrize(
    "model", [ms.Model(states=tuple("abc"), transitions=(("a", "b"), ("b", "c"))), None]
)
def test_what_follows_a_censored_gap_need_not_fit_the_model(model):
    frame = table("id,t1,s1,t2,s2", "x,1,1,2,1", "y,2,0,5,1")
    columns = {"b": ("t1", "s1"), "c": ("t2", "s2")}
    patients = ms.read(frame, model=model, state_columns=columns, pfs_gap="censor")
    assert histories(patients)[-1][2:] == (None, 0, 2)
    with pytest.raises(ms.DataError, match="can only be censored"):
        with_pfs_gap(patients, "event_free")


def test_an_inferred_model_whose_gaps_hold_no_event():
    frame = table("id,t1,s1,t2,s2", "x,1,1,2,1", "y,2,0,5,0")
    patients = ms.read(
        frame, state_columns={"b": ("t1", "s1"), "c": ("t2", "s2")}, pfs_gap="censor"
    )
    assert [histories(one)[-1][-1] for one in (patients, with_pfs_gap(patients, "event_free"))] == [
        2,
        5,
    ]
