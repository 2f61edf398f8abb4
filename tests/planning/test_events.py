"""Planning event-driven trials, against rpact."""

import pytest

import msadapt as ms
from tests.support import by_events, kinds
from tests.validation.rpact_designs import CASES, as_design


@pytest.mark.parametrize("case", CASES)
def test_dates_power_and_critical_ratios(case):
    for each in case["power"]:
        planning, known = ms.plan(as_design(case, each)), each["outputs"]
        (found,) = planning.scenarios.values()
        times = known["analysis_times"]
        # Ours are at whole numbers of events, and rpact's at fractions.
        assert found.analysis_times[-len(times) :] == pytest.approx(times, rel=0.005)
        # Schoenfeld's formula is further off with unequal arms: see the validation study.
        equal = case["inputs"]["allocation"] == 1
        assert found.reject == pytest.approx(known["power"], abs=0.006 if equal else 0.03)
        ratios = case["outputs"]["critical_hazard_ratios"]
        assert planning.critical_hazard_ratios[-len(ratios) :] == pytest.approx(ratios, abs=0.004)


def test_solving_for_events():
    case = CASES[3]
    planning = ms.plan(
        as_design(case, case["power"][0]).replace(
            interim={"events": 100}, rule={"plan": {"events": 200}}
        ),
        "s",
        power=0.8,
        solve_for="events",
    )
    assert planning.solved["events"] == pytest.approx(case["outputs"]["events"][-1], rel=0.012)
    assert planning.design.interim.events == pytest.approx(planning.solved["events"] / 2, abs=1)
    found = planning.scenarios["s"]
    assert 0.8 <= found.reject < 0.803
    assert found.fixed_design["power"] > found.reject
    assert found.fixed_design["events"] == pytest.approx(planning.solved["events"] / 1.004, abs=1)


def test_a_failed_search_says_what_to_change():
    with pytest.raises(ms.DesignError, match="recruit more patients"):
        ms.plan(by_events((300, 200), (300, 200)), "benefit", power=0.99, solve_for="events")
    with pytest.raises(ms.DesignError, match="solve for 'events'"):
        ms.plan(by_events(), "benefit", power=0.9)


def test_os_alone_foretells_nothing():
    alone = {"s": {"control": {"median_os": 14}, "experimental": {"hr_os": 0.7}}}
    planning = ms.plan(by_events(scenarios=alone))
    assert planning.critical_value == pytest.approx(planning.unguarded_critical_value, abs=1e-3)
    assert kinds(planning)[0] == "scenario_lacks_pfs"
