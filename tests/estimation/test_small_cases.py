"""Tiny awkward data sets, worked in exact fractions."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import msadapt as ms
from msadapt.data.sojourns import Cut, Sojourns, Window, censor
from msadapt.estimation.counting import count
from tests.support import competing, said, sojourns


def exactly(value):
    return pytest.approx(value, abs=1e-14)


def test_tied_causes_in_any_row_order():
    rows = [(2, 1), (2, 2), (2, 0), (4, 1), (4, 2), (6, 0)]
    for order in list(permutations(rows))[::61]:
        fit = ms.aalen_johansen(competing(order))
        assert fit.probabilities(4)[0, 0, 1:] == exactly([7 / 18] * 2)
        assert fit.variance(4)[0, 0, 1:] == exactly([31 / 648] * 2)


@pytest.mark.parametrize("copies", [1, 20_000])
def test_large_counts_and_an_emptied_risk_set(copies):
    fit = ms.aalen_johansen(competing([(1, 1), (2, 2), (3, 1), (4, 2), (5, 1)], copies=copies))
    assert fit.probabilities([3, 5])[:, 0, 1] == exactly([0.4, 0.6])
    assert fit.variance([3, 5])[:, 0, 1] == pytest.approx([0.048 / copies] * 2, rel=1e-10)


def test_late_entry():
    fit = ms.aalen_johansen(competing([(0, 2, 1), (0, 3, 1), (0, 5, 0), (2, 4, 1), (2, 6, 0)], 1))
    assert fit.at_risk(2)[0, 0] == 3
    assert fit.pfs([2, 3, 4]).estimate == exactly([2 / 3, 1 / 2, 1 / 3])


def test_a_cause_without_events():
    fit = ms.aalen_johansen(competing([(1, 1), (2, 0), (3, 3), (4, 1), (5, 0), (6, 3)], 3))
    assert fit.probabilities(4)[0, 0, 1:] == exactly([3 / 8, 0, 5 / 24])
    assert fit.variance(4)[0, 0, 1] == exactly(35 / 768)


def test_mixed_starting_states():
    text = "a:0>1(0,2] a:1>c(2,6] b:0>2(0,3] c:0>c(0,6] d:1>2(0,4] e:1>c(0,6]"
    fit = ms.aalen_johansen(sojourns(text))
    assert fit.occupation(4).estimate[0] == exactly([1 / 5, 2 / 5, 2 / 5])
    assert fit.occupation(0).variance[0] == exactly([6 / 125, 6 / 125, 0])


def test_times_equal_but_for_rounding_are_tied():
    fit = ms.aalen_johansen(competing([(0.1 + 0.2, 1), (0.3, 0), (0.5, 1), (0.7, 0), (1, 0)], 1))
    assert fit.pfs([0.3, 0.5]).estimate == exactly([4 / 5, 8 / 15])


def test_a_later_start():
    text = "a:0>1(0,1] a:1>2(1,4] b:0>1(0,2] b:1>c(2,6] c:0>2(0,3] d:0>c(0,5]"
    fit = ms.aalen_johansen(sojourns(text), start=2)
    assert (fit.probabilities(4)[0, 1, 2], fit.variance(4)[0, 1, 2]) == exactly((1 / 2, 1 / 8))
    assert fit.probabilities(4)[0, 0, 1] == 0  # the event at the start itself is not counted


def wide(rows):
    columns = ["id", "enrolled", "pfs_time", "pfs_event", "os_time", "os_event"]
    return ms.read(pd.DataFrame(rows, columns=columns))


def test_an_event_at_a_cut_is_before_it_and_counts_once():
    patients = wide([("a", 0.2, 0.5, 1, 0.5, 1), ("b", 0.2, 2, 0, 2, 0)])
    rows, cut = Sojourns.of([patients]), Cut(0.7)
    assert 0.7 - 0.2 < 0.5
    assert count(rows, Window(cut)).dN.sum() == 1
    assert count(rows, Window(Cut(9), (cut,))).dN.sum() == 0
    assert censor(patients, [cut]).transition_counts["event_free->dead"] == 1


def test_a_death_at_time_zero_counts():
    fit = ms.aalen_johansen(wide([("a", 0, 0, 1, 0, 1), ("b", 0, 2, 0, 2, 0)]))
    assert fit.os(1).estimate == exactly([1 / 2])


def test_nelson_aalen_and_both_variances():
    patients = competing([(1, 1), (1, 1), (2, 0), (3, 1)], 1)
    greenwood = ms.aalen_johansen(patients).cumulative_hazard([0.5, 1, 3])
    martingale = ms.aalen_johansen(patients, covariance="martingale").cumulative_hazard([1, 3])
    assert greenwood.estimate[:, 0] == exactly([0, 1 / 2, 3 / 2])
    assert greenwood.variance[:, 0] == exactly([0, 1 / 16, 1 / 16])
    assert martingale.variance[:, 0] == exactly([1 / 12, 13 / 12])


def test_no_events_at_all():
    fit = ms.aalen_johansen(competing([(1, 0), (2, 0)]))
    assert len(fit.times) == 0
    assert np.array_equal(fit.probabilities(2)[0], np.eye(3))
    assert fit.restricted_mean(2).estimate[0] == exactly([2, 0, 0])


def test_times_before_the_start_are_refused():
    with pytest.raises(ms.DesignError, match=r"times: .* not before the start"):
        ms.estimate(competing([(1, 1), (5, 0)]), [1], start=2)


def test_times_past_follow_up_draw_a_warning():
    assert "ends at 5" in said(ms.estimate(competing([(1, 1), (5, 0)]), [6]), "past_follow_up")
