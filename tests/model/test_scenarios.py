import numpy as np
import pytest

import msadapt as ms
from tests.support import CONTROL, SWAPPED, hazards


def process(arm, role="control", until=40, **keys):
    stated = {"control": CONTROL, role: arm}
    return ms.Scenario(**stated, **keys).processes(until=until)[role]


def weibull(rates, shapes):
    return hazards(*({"rate": h, "shape": p} for h, p in zip(rates, shapes, strict=True)))


# Figures from the articles and tests of R's simIDM package.
@pytest.mark.parametrize(
    ("arm", "os"),
    [
        (hazards(0.2, 0.4, 0.1), [0.9610787, 0.8893403, 0.7671856, 0.6912219, 0.2724845]),
        (
            weibull((0.2, 0.5, 2.1), (1.2, 0.9, 1)),
            [0.93822237, 0.83706585, 0.66353708, 0.55296799, 0.03684786],
        ),
    ],
)
def test_published_survival(arm, os):
    assert process(arm).os([0.1, 0.3, 0.7, 1, 5]) == pytest.approx(os, abs=1e-7)


@pytest.mark.parametrize(("shapes", "correlation"), [((1, 1, 1), 0.5804), ((2, 2.5, 3), 0.5993)])
def test_published_correlation(shapes, correlation):
    found = process(weibull((1.2, 1.5, 1.6), shapes)).correlation()
    assert found == pytest.approx(correlation, abs=5e-5)


@pytest.mark.parametrize(
    ("rates", "time", "os"),
    [((0.3, 0.1, 0.4), 5, 0.338338), ((0, 0.1, 0.4), 5, 0.606531), ((0.3, 0.1, 0.2), 5000, 0)],
)
def test_degenerate_hazards(rates, time, os):
    assert process(hazards(*rates)).os(time)[0] == pytest.approx(os, abs=5e-7)


def test_piecewise_hazard():
    arm = process(hazards(0, {"breaks": [2, 5], "rates": [0.1, 0, 0.3]}, 1))
    assert arm.os([1, 4, 7]) == pytest.approx(np.exp([-0.1, -0.2, -0.8]), abs=1e-12)


def test_swapping_hazards_keeps_os_and_changes_pfs():
    times = [3, 12, 30]
    assert process(SWAPPED).os(times) == pytest.approx(process(CONTROL).os(times), abs=1e-12)
    assert np.all(process(SWAPPED).pfs(times) < process(CONTROL).pfs(times) - 0.1)


def test_hazard_ratios_give_proportional_curves():
    times = np.array([0.5, 6, 18, 39])
    control, treated = process(CONTROL), process({"hr_pfs": 0.7, "hr_os": 0.8}, "experimental")
    assert treated.pfs(times) == pytest.approx(control.pfs(times) ** 0.7, abs=1e-9)
    assert treated.os(times) == pytest.approx(control.os(times) ** 0.8, abs=1e-6)


@pytest.mark.parametrize(
    ("ratios", "name"),
    [
        ({"hr_pfs": 0.1, "hr_os": 1.0}, "hazard of progression"),
        ({"hr_pfs": 1.0, "hr_os": 0.5, "direct_death_hazard": 0.01}, "death after progression"),
    ],
)
def test_impossible_hazard_ratios_name_the_time(ratios, name):
    with pytest.raises(ms.DesignError, match=f"experimental: .*{name} negative at time"):
        process(ratios, "experimental")


def test_medians():
    arm = process({"median_pfs": 6, "median_os": 15, "direct_deaths": 0.2})
    assert (arm.pfs(6)[0], arm.os(15)[0]) == pytest.approx((0.5, 0.5), abs=1e-9)
    progression, direct, _ = arm.cumulative_hazard(1)[0]
    assert direct / (direct + progression) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        ({"event_free->dead": 0.1}, "no hazard for 'event_free->progressed'"),
        ({**CONTROL, "event_free->ded": 0.1}, "did you mean 'event_free->dead'"),
        (hazards(-1, 0, 0), r"control.event_free->progressed: should be a number"),
        (hazards({"breaks": [2, 1], "rates": [1, 1, 1]}, 0, 0), "breaks: must increase"),
        ({"median_pfs": 6, "median_os": 5, "direct_deaths": 0.2}, "median_os: must be longer"),
        ({"median_pfs": 6, "median_os": 60, "direct_deaths": 0.9}, "direct_deaths: is so high"),
    ],
)
def test_bad_arms_are_refused_by_key(arm, message):
    with pytest.raises(ms.DesignError, match=message):
        process(arm)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": ["a", "a"], "transitions": []}, "listed twice"),
        ({"states": ["a", "b"], "transitions": [("a", "a")]}, "back to its own"),
        ({"states": ["a", "b"], "transitions": [("a", "c")]}, "unknown state 'c'"),
        ({"states": list(range(51)), "transitions": []}, "limit of 50"),
    ],
)
def test_bad_graphs_are_refused(keys, message):
    with pytest.raises(ms.DesignError, match=message):
        ms.Model(**keys)
