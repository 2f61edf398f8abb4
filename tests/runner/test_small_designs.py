"""Designs whose counts are too small: each is corrected, refused, or warned with its cause."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import msadapt as ms
from tests.support import CONTROL, SCENARIOS, design, fixed, hazards, kinds, plan, said
from tests.validation.random_designs import tables as random_tables

SMALL = Path(__file__).parents[1] / "reference" / "small"


def small(name):
    return ms.Design.from_toml(SMALL / f"{name}.toml")


def everywhere(trial):
    """A plan, a simulation and an analysis."""
    yield ms.plan(trial)
    yield ms.simulate(trial, "null", trials=100)
    yield ms.analyze(trial, ms.simulated_trial(trial, "null", seed=1))


@pytest.mark.parametrize("name", ["strata_one_arm", "strata_non_inferiority", "strata_milder"])
def test_thin_strata_are_named(name):
    for result in everywhere(small(name)):
        assert "stratum 's" in said(result, "empty_risk_set")


def test_the_shift_of_empty_risk_sets_is_the_simulated_bias():
    trial = small("strata_milder")
    found = ms.simulate(trial, "null", trials=2000)
    assert found.with_gaps > 1000
    assert "of 2,000 trials, a stretch with nobody" in said(found, "empty_risk_set")
    assert "level_exceeded" in kinds(found)
    assert ms.simulate(trial.replace(strata=None), "null", trials=2000).with_gaps < 100


@pytest.mark.parametrize(
    ("name", "stretch"), [("pause_one_arm", "5 to 8"), ("pause_non_inferiority", "3.5 to 11")]
)
def test_a_stretch_with_nobody_at_risk_is_refused(name, stretch):
    trial = small(name)
    patients = ms.simulated_trial(trial, "null")
    for run in (ms.plan, lambda d: ms.simulate(d, "null"), lambda d: ms.interim(d, patients)):
        with pytest.raises(ms.DesignError, match=f"stage 2.*nobody at risk.* {stretch}"):
            run(trial)


def test_an_unplanned_pause_is_warned_in_time_and_the_trial_can_finish():
    paused = small("pause_one_arm")
    planned, patients = paused.replace(accrual={"rate": 10}), ms.simulated_trial(paused, "null")
    first = ms.interim(planned, patients)
    assert "stage 2 would have nobody at risk" in said(first, "empty_risk_set")
    last = ms.final(planned, patients, first)
    assert "Stage 2 has stretches with nobody" in said(last, "empty_risk_set")


@pytest.mark.parametrize("name", ["1to2", "1to3", "os90", "non_inferiority"])
def test_unequal_arms_and_margins_hold_the_level(name):
    # Without the correction these are 5.4, 9.1, 3.9 and 3.1%.
    assert ms.simulate(small(f"allocation_{name}"), "null", trials=12_000).reject < 0.0275


@pytest.mark.parametrize(
    "changes",
    [
        {"hypothesis": {"name": "restricted_mean", "to": ["event_free", "progressed"]}},
        {"test": {"method": "increments"}, "rule": {"plan": {"horizon": 18}}},
        {"strata": {"weights": {"a": 0.5, "b": 0.5}}},
        {
            "test": {
                "method": "conditional_rejection",
                "planning": "null",
                "original": plan(36, 48, 18),
            },
            "rule": {"plan": {"horizon": 18}},
        },
    ],
)
def test_the_correction_holds_with_other_options(changes):
    trial = small("allocation_1to3").replace(**changes)
    assert ms.simulate(trial, "null", trials=6000).reject < 0.03


@pytest.mark.parametrize(
    ("deaths", "keys"),
    [
        ((1, 9), {}),
        ((0, 9), {}),
        ((4, 2), {"margin": 0.1}),
        ((3, 8), {"margin": 0.8, "scale": "ratio"}),
    ],
)
def test_without_censoring_it_is_the_score_test_of_two_proportions(deaths, keys):
    sizes = np.array([40, 80])
    rows = [
        {"id": f"{arm}{i}", "arm": arm, "enrolled": 1, "from": "alive", "entry": 0}
        | ({"to": "dead", "exit": 2 + 3 * n / 80} if i < dead else {"to": "", "exit": 19})
        for arm, n, dead in zip(("experimental", "control"), sizes, deaths, strict=True)
        for i in range(n)
    ]
    trial = design(
        model={"states": ["alive", "dead"], "transitions": [["alive", "dead"]]},
        hypothesis={
            "name": "transition_probability",
            "to": "alive",
            "direction": "greater",
            **keys,
        },
        arms={"ratio": 0.5},
        scenarios={},
        accrual=None,
    )
    import pandas as pd

    found = ms.interim(trial, pd.DataFrame(rows)).z1
    alive, margin = 1 - np.array(deaths) / sizes, keys.get("margin", 0)
    n = np.where(alive < 1, sizes - 1, sizes)  # tied deaths have the variance p q / (n − 1)

    def null(control):
        return np.array([control * margin if "scale" in keys else control - margin, control])

    def deviance(control):
        return -n @ (alive * np.log(null(control)) + (1 - alive) * np.log1p(-null(control)))

    best = null(minimize_scalar(deviance, bounds=(0.2, 1), options={"xatol": 1e-12}).x)
    if "scale" in keys:
        effect = np.log(alive[0] / alive[1] / margin)
        variances = [((1 - p) / (p * n)).sum() for p in (alive, best)]
    else:
        effect = alive[0] - alive[1] + margin
        variances = [(p * (1 - p) / n).sum() for p in (alive, best)]
    assert found == pytest.approx(effect / max(variances) ** 0.5, rel=1e-6)


@pytest.mark.parametrize("name", ["pocock_a", "pocock_b"])
def test_too_few_events_are_warned(name):
    for result in everywhere(small(name)):
        assert "few_events" in kinds(result)


def test_a_scenario_of_benefit_is_judged_by_its_null():
    trial = small("pocock_a")
    many = trial.replace(scenarios={"harmless": {"experimental": hazards(0.001, 1e-4, 1e-4)}})
    assert "few_events" in kinds(ms.plan(many))
    large = many.replace(accrual={"rate": 40})
    assert "few_events" not in kinds(ms.plan(large))


def test_the_closed_form_warns_and_its_plan_is_smooth():
    trial = small("closed_form")
    for result in everywhere(trial):
        assert "closed form of os_single_arm rejects too often" in said(result, "plugin_caution")
    for rate in (3, 3.4, 3.6):
        found = ms.plan(trial.replace(accrual={"rate": rate})).scenarios["null"].reject
        assert found == pytest.approx(0.025, abs=0.001)


@pytest.mark.parametrize("name", ["4_strata", "8_strata", "16_strata", "restricted_mean"])
def test_a_plan_that_overstates_power_says_so(name):
    assert "overstates" in said(ms.plan(small(f"plan_{name}")), "forecast_inaccurate")


def test_a_null_that_is_not_the_methods_own_is_warned():
    test = {"method": "conditional_rejection", "planning": "null", "original": plan(36, 48, 18)}
    trial = design(
        test=test | {"alpha1": None, "stage1_share": None},
        interim={"at": 24, "horizon": 6},
        rule=fixed(36, 48, 18),
    )
    (warning,) = ms.simulate(trial, "equal_os", trials=2000).warnings
    assert "null is narrower" in warning


@pytest.mark.parametrize("name", [plugin.name for plugin in ms.plugins().hypotheses])
def test_a_starting_design_draws_no_warning(name):
    import tomllib

    from msadapt.cli.starter import starting_design

    trial = ms.Design(**tomllib.loads(starting_design(name)))
    assert [notice for result in everywhere(trial) for notice in result.notices] == []


def test_an_ordinary_design_draws_no_warning(reference):
    trial = ms.Design.from_toml(reference / "acceptance" / "simulation" / "delayed_entry.toml")
    assert ms.plan(trial).warnings == ()
    for scenario in SCENARIOS:
        assert ms.simulate(trial, scenario, trials=2000).warnings == ()


def test_the_benchmark_follows_the_same_rule():
    fast = {name: 2 * rate for name, rate in CONTROL.items()}
    plans = [plan(30, 42, 12), plan(40, 52, 12)]
    trial = design(
        test={"planning": "benefit", "stage1_share": 1e-8, "alpha1": None},
        rule={"name": "conditional_power", "plans": plans, "target": 0.3, "effect": "observed_pfs"},
        scenarios={
            **SCENARIOS,
            "real": {"control": fast, "experimental": {k: 0.7 * v for k, v in fast.items()}},
        },
    )
    found = ms.simulate(trial, "real", trials=400, log_rank=True)
    assert 0 < found.plans[0].probability < 1
    assert found.log_rank.expected_patients == pytest.approx(found.expected_patients, abs=0.5)


def test_increments_leave_stage_2_only_what_a_family_has_not_spent():
    test = {"method": "increments", "family": "P", "alpha1": None, "stage1_share": None}
    trial = design(test=test, interim={"at": 24, "horizon": 6}, rule=fixed(36, 48, 18))
    assert ms.plan(trial, "null").scenarios["null"].reject == pytest.approx(0.025, abs=0.001)


def test_a_doubt_is_dropped_where_simulation_shows_that_the_level_holds():
    cautious = small("pocock_a").replace(test={"family": None}, accrual={"rate": 2.8})
    cautious = cautious.replace(hypothesis={"reference": hazards(0.02, 0.002, 0.002)})
    cautious = cautious.replace(scenarios={"null": {"experimental": hazards(0.02, 0.002, 0.002)}})
    found = ms.simulate(cautious, "null", trials=4000)
    assert found.reject < 0.015
    assert "too few events:" not in said(found, "few_events")


def test_a_single_arms_mean_time_with_few_events_is_warned():
    trial = ms.Design(**random_tables(3, 322))  # its level is 3.3%
    assert "few_events" in kinds(ms.plan(trial, "null"))
