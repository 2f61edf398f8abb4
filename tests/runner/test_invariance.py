"""What must not change a result."""

import datetime

import numpy as np
import pandas as pd
import pytest

import msadapt as ms
from tests.support import METHODS, colon, colon_design, fixed, hazards, plan, threshold

TIMES = ["enrolled", "pfs_time", "os_time"]


def numbers(result):
    return [result.z1, result.surrogate, result.z2, result.c2, result.p_value]


@pytest.mark.parametrize("method", METHODS)
def test_row_order(method):
    design = colon_design(test=METHODS[method])
    shuffled = colon().sample(frac=1, random_state=1)
    assert ms.analyze(design, shuffled).stages == ms.analyze(design, colon()).stages


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "hypothesis", ["os_two_arm", {"name": "restricted_mean", "to": "event_free"}]
)
def test_time_unit(method, hypothesis):
    def scaled(*days):
        return [day / 30.4375 for day in days]

    test = dict(METHODS[method])
    if "original" in test:
        test["original"] = plan(*scaled(1240, 3100, 1825))
    months = colon_design(
        time_unit="months",
        hypothesis=hypothesis,
        test=test,
        interim=dict(zip(("at", "horizon"), scaled(900, 365), strict=True)),
        rule=threshold(scaled(1240, 3100, 1825), scaled(1100, 2000, 730), min_z=-2.0),
        scenarios={"null": {"control": hazards(*(30.4375 * np.array([0.00048, 4e-5, 0.0017])))}},
    )
    data = colon()
    data[TIMES] /= 30.4375
    days = ms.analyze(colon_design(hypothesis=hypothesis, test=METHODS[method]), colon())
    assert numbers(ms.analyze(months, data)) == pytest.approx(numbers(days), abs=1e-7)


def rewrite_the_future(data, cut):
    """Everyone's history after `cut`, a study time, becomes a death soon after it."""
    data = data.astype({"pfs_time": float, "os_time": float})
    end = np.maximum(cut, 0) + 0.5
    data.loc[data.os_time > cut, ["os_time", "os_event"]] = np.c_[end, end * 0 + 1][
        data.os_time > cut
    ]
    later = data.pfs_time > cut
    data.loc[later, ["pfs_time", "pfs_event"]] = np.c_[end, end * 0 + 1][later]
    return data


@pytest.mark.parametrize("method", METHODS)
def test_the_interim_depends_on_nothing_that_it_may_not_see(method):
    data = colon()
    cut = (900 - data.enrolled).to_numpy(float)
    if method != "all":
        cut = np.minimum(cut, 365)
    unseen = data.enrolled >= 900 if method in ("all", "horizon") else data.enrolled > 535
    other = rewrite_the_future(data, np.where(unseen, -1, cut))
    other = pd.concat([other[~unseen], other[unseen].iloc[::2].assign(arm="Obs")])
    design = colon_design(test=METHODS[method])
    first, second = ms.interim(design, data), ms.interim(design, other)
    found = first.to_dict(), second.to_dict()
    for each in found:  # later patients are counted, and no more
        assert each["left_out"].pop("patients_enrolled_after_the_cut") > 0
    assert found[0] == found[1]
    assert first.record == second.record
    pd.testing.assert_frame_equal(first.patients.to_frame(), second.patients.to_frame())
    # And the test can fail: one day less of true history is noticed.
    assert ms.interim(design, rewrite_the_future(data, cut - 1)).record != first.record


def test_patients_read_without_the_design_give_the_same(colon_file):
    design = colon_design()
    assert ms.analyze(design, ms.read(colon_file)).stages == ms.analyze(design, colon_file).stages


def dated(days):
    return datetime.date(2020, 1, 1) + datetime.timedelta(int(days))


@pytest.mark.parametrize("first_day", [0, 1])
def test_dates_for_enrolment_and_for_analyses(first_day):
    """Where enrolment day is day 1, calendar time 900 is the end of the day 899 days on."""
    data = colon()
    data["enrolled"] = data.enrolled.map(dated)
    design = colon_design(
        test=METHODS["all"],
        interim={"at": dated(900 - first_day), "horizon": 365},
        rule=fixed(dated(1240), dated(3100 - first_day), 1825),
        data={"first_day": first_day},
    )
    expected = ms.analyze(colon_design(test=METHODS["all"]), colon())
    found = ms.final(design, data, ms.interim(design, data))
    assert numbers(found) == pytest.approx(numbers(expected), abs=1e-12)
    assert found.left_out == expected.left_out


def test_other_arms_and_late_patients_are_left_out_and_counted():
    data = colon()
    third = data.head(7).assign(arm="Lev", id=lambda frame: frame.id + 5000)
    design = colon_design(rule=fixed(1100, 3100, 1825))
    found = ms.analyze(design, pd.concat([data, third]))
    assert numbers(found) == numbers(ms.analyze(design, data[data.enrolled <= 1100]))
    assert found.left_out["patients_in_other_arms"] == 7
    assert found.left_out["patients_enrolled_after_accrual_end"] == (data.enrolled > 1100).sum()


@pytest.mark.parametrize("method", ["horizon", "all", "increments"])
def test_every_event_is_in_one_stage_or_is_counted(method):
    result = ms.analyze(colon_design(test=METHODS[method]), colon())
    in_stages = sum(sum(a.events.values()) for s in result.stages for a in s.arms.values())
    assert ("events_in_no_stage" in result.left_out) == (method == "all")
    total = sum(ms.read(colon()).transition_counts.values())
    assert in_stages + sum(result.left_out.values()) == total
