"""Probabilities and critical values for rows that each have their own information."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from msadapt.design.boundaries import spending
from msadapt.design.boundaries.observed import continuing, crossing
from msadapt.design.testspec import TestSpec as Keys
from msadapt.design.testspec import observed_critical, solve_at

INF = np.inf
RATES = (0.3, 0.6, 1.0)
TESTS = [
    Keys(family="asOF"),
    Keys(family="asKD", gamma=2, beta=0.2, beta_family="bsP", binding=True),
    Keys(family="asUser", spent=[0.002, 0.01, 0.025]),
    Keys(family="OF", futility_z=[0, 0.5], binding=True),
    Keys(family="HP", futility_z=[0, 0.5]),
]


def test_crossing_agrees_with_a_direct_integral():
    shares = np.array([0.01, 0.3, 0.5, 0.9, 0.999])
    information = np.column_stack([shares, np.ones(5)]) * 80
    found = crossing(information, np.full((5, 1), 0.2), np.tile([2.5, 1.9], (5, 1)))

    def later(z, share):
        return norm.pdf(z) * ndtr((np.sqrt(share) * z - 1.9) / np.sqrt(1 - share))

    expected = [ndtr(-2.5) + quad(later, 0.2, 2.5, (share,))[0] for share in shares]
    assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_crossing_without_new_information():
    information = np.array([[5.0, 5, 5], [0, 0, 5], [0, 0, 0], [5, 4, 5]])
    lower = np.array([[0, 0], [1, 1], [0, 0], [0, 2.2]])
    found = crossing(information, lower, np.tile([3, 2.5, 2], (4, 1)))
    assert_allclose(found, [ndtr(-2), ndtr(-2), 0, ndtr(-2.2)], rtol=0, atol=1e-12)


@pytest.mark.parametrize("looks", [1, 2, 4])
def test_continuing_gives_the_next_look_its_level(looks):
    information = np.array([20.0, 45, 60, 90, 100])[-looks - 1 :]
    lower, upper = np.linspace(-1, 0.5, looks), np.linspace(3, 2.3, looks)
    nodes, weights = continuing(information[:-1], lower, upper)
    level = weights @ ndtr((np.sqrt(0.9) * nodes - 2) / np.sqrt(0.1))
    ends = np.array([[*upper, 2], [*upper, INF]])
    total, before = crossing(np.tile(information, (2, 1)), np.tile(lower, (2, 1)), ends)
    assert level == pytest.approx(total - before, abs=1e-10)


@pytest.mark.parametrize("test", TESTS)
def test_the_planned_information_gives_the_planned_values(test):
    found = observed_critical(test, RATES, np.array([RATES]), 7 * np.array([RATES]), True)
    assert_allclose(found[0], solve_at(test, RATES).critical_values, rtol=0, atol=1e-9)


@pytest.mark.parametrize("looks", [1, 2, 3])
@pytest.mark.parametrize("test", TESTS)
def test_a_final_look_spends_the_whole_level(test, looks):
    rng, planned = np.random.default_rng(2), solve_at(test, RATES)
    fractions = rng.uniform(0.1, 0.45, (50, looks)).cumsum(axis=1)
    information = rng.uniform(5, 50, (50, looks)).cumsum(axis=1)
    found = observed_critical(test, RATES, fractions, information, True)
    lower = np.tile(planned.binding_futility[: looks - 1], (50, 1))
    assert_allclose(crossing(information, lower, found), 0.025, rtol=0, atol=1e-10)
    if test.family in ("OF", "HP"):
        assert (found[:, :-1] == planned.critical_values[: looks - 1]).all()
    elif looks > 1 and test.family != "asOF":
        first = 0.025 * fractions[:, 0] ** 2 if test.gamma else 0.002
        assert_allclose(ndtr(-found[:, 0]), first)


@pytest.mark.parametrize("alpha1", [0.0, 0.005])
def test_a_plain_alpha1_is_kept(alpha1):
    test, seen = Keys(alpha1=alpha1), np.array([[0.8, 1.0]])
    found = observed_critical(test, (0.5, 1.0), seen, seen, True)
    assert_allclose(found[0], test.replace(stage1_share=0.8).solve(2).critical_values, atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", TESTS)
def test_odd_rows_keep_the_level(test):
    information = np.array(list(product([0, 1e-9, 10, 10.01, 30, np.nan], repeat=3)))
    lower = np.tile(solve_at(test, RATES).binding_futility[:2], (len(information), 1))
    for times in ([0, 0, 0], [0.5, 0.4, 0.5], [1.2, 1.3, 1.4], [1e-4, 0.999, 1], [np.nan] * 3):
        fractions = np.tile(times, (len(information), 1)).astype(float)
        found = observed_critical(test, RATES, fractions, information, True)
        assert (found > 0).all()
        assert crossing(information, lower, found).max() < 0.025 + 1e-9


def test_a_look_that_cannot_spend_saves_its_share():
    fractions = np.array([[0.3, 0.6, 1], [1.1, 1.2, 1.3], [0.3, 0.6, 1]])
    information = np.array([[0.0, 0, 9], [3, 6, 9], [9, 9, 9]])
    found = observed_critical(Keys(family="asKD", gamma=1), RATES, fractions, information, True)
    whole = -ndtri(0.025)
    assert_allclose(found, [[INF, INF, whole], [whole, INF, INF], [-ndtri(0.0075), INF, INF]])


def test_identical_rows_are_solved_once(monkeypatch):
    test, sizes, by_look = TESTS[0], [], spending.by_look
    distinct = np.array([[0.3, 0.6], [0.2, 0.7], [0.3, 0.5]])
    alone = np.vstack([observed_critical(test, RATES, r[None], r[None], True) for r in distinct])
    monkeypatch.setattr(spending, "by_look", lambda *a: sizes.append(len(a[0])) or by_look(*a))
    copies = np.random.default_rng(3).integers(3, size=500)
    found = observed_critical(test, RATES, distinct[copies], distinct[copies], True)
    assert sum(sizes) == 3
    assert_allclose(found, alone[copies], rtol=0, atol=1e-9)
