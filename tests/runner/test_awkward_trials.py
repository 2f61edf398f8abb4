"""Designs and data on which a careless analysis rejects too often, or loses something."""

import datetime

import numpy as np
import pandas as pd
import pytest

import msadapt as ms
from tests.support import (
    COLON,
    CONTROL,
    METHODS,
    colon,
    colon_design,
    design,
    fixed,
    hazards,
    plan,
    said,
    within_monte_carlo_error,
)

ONE_ARM = {"name": "os_single_arm", "reference": CONTROL}


def test_a_rarely_held_origin_state_keeps_the_level_and_draws_a_warning():
    rare = hazards(0.01, 0.01, 0.03)
    staying = {"from": "progressed", "to": "progressed", "start": 3, "direction": "greater"}
    trial = design(
        hypothesis={"name": "transition_probability", **staying, "reference": rare},
        rule=fixed(40, 52, 12),
        accrual={"rate": 5},
        scenarios={"null": {"control": rare}},
    )
    found = ms.simulate(trial, "null", trials=4000, seed=1, jobs=1)
    assert found.reject < 0.032
    for result in (found, ms.analyze(trial, ms.simulated_trial(trial, "null"))):
        assert "in 'progressed' at the start 3" in said(result, "few_at_risk")


def test_a_stage_that_recruits_nobody_is_refused():
    with pytest.raises(ms.DesignError, match=r"accrual\.rate: is 0 from the interim"):
        design(accrual={"rate": {"breaks": [12], "rates": [15, 0]}})
    with pytest.raises(ms.DataError, match="nobody in arm 'Obs' was enrolled after the interim"):
        ms.analyze(colon_design(), colon().query("enrolled < 900 or arm != 'Obs'"))


def test_follow_up_that_stops_short_of_the_horizon_is_refused():
    data = colon()
    for endpoint in ("pfs", "os"):
        data.loc[data[f"{endpoint}_time"] > 1500, [f"{endpoint}_time", f"{endpoint}_event"]] = (
            1500,
            0,
        )
    with pytest.raises(ms.DataError, match=r"horizon 1825: .*censored by time 1500"):
        ms.analyze(colon_design(), data)


@pytest.mark.parametrize(("reference", "truth"), [(0.16, 0.07), (0.009, 0.023)])
def test_one_arm_intervals_cover_far_from_the_reference(reference, truth):
    trial = design(
        hypothesis={"name": "os_single_arm", "reference": hazards(0, reference, 1)},
        test={"alpha1": None},
        rule=fixed(36, 48, 12),
        scenarios={"s": {"control": hazards(0, truth, 1)}},
    )
    found = ms.simulate(trial, "s", trials=4000, seed=1, jobs=1, coverage=True)
    assert within_monte_carlo_error(found.coverage, 0.95, 4000)
    result = ms.analyze(trial, ms.simulated_trial(trial, "s"))
    assert np.ptp(result.inference.interval) > result.pooled[0].upper - result.pooled[0].lower


def test_the_calendar_keeps_the_interims_start():
    data = colon()
    data["enrolled"] = [datetime.date(2020, 1, 1) + datetime.timedelta(d) for d in data.enrolled]
    trial, earlier = colon_design(), datetime.date(2019, 10, 1)
    interim = ms.interim(trial, data)
    stray = pd.concat([data, data.head(1).assign(id=5000, arm="Lev", enrolled=earlier)])
    final = ms.final(trial, stray, interim)
    assert (final.z2, final.data_changes) == (ms.analyze(trial, COLON).z2, ())


def test_a_small_move_of_a_python_rules_threshold_is_refused():
    plans = [plan(1240, 3100, 1825), plan(1100, 2000, 730)]

    def with_threshold(z):
        rule = {"function": lambda look: plans[look.z < z], "plans": plans}
        return colon_design(test=METHODS["increments"], rule=rule)

    with pytest.raises(ms.RecordError, match="rule gives other values"):
        ms.final(with_threshold(-0.08), COLON, ms.interim(with_threshold(-0.1), COLON))


def test_a_death_on_enrolment_at_the_interim_counts_in_stage_2():
    data = colon()
    data.loc[len(data)] = 5000, "Obs", 900, 0, 1, 0, 1
    deaths = [
        ms.analyze(colon_design(), rows).stages[1].arms["Obs"].events["event_free->dead"]
        for rows in (COLON, data)
    ]
    assert deaths[1] == deaths[0] + 1


def test_non_binding_futility_of_one_claim_can_be_waived_after_the_other():
    pfs = {"name": "transition_probability", "to": "event_free", "direction": "greater"}
    test = {"multiplicity": "fixed_order", "alpha1": 0.01, "futility_z": 0}
    trial = colon_design(hypothesis=[pfs, "os_two_arm"], test=test)
    interim = ms.interim(trial, COLON)
    assert (interim.decision, interim.stages[0].claims["os_two_arm"]) == ("reject", False)
    assert ms.final(trial, COLON, interim).stages[1].claims["transition_probability"]


def test_the_order_of_strata_is_no_change_of_data():
    data = colon().assign(stratum=lambda frame: frame.id % 2)
    interim = ms.interim(colon_design(strata={"weights": {0: 0.4, 1: 0.6}}), data)
    reordered = colon_design(strata={"weights": {1: 0.6, 0: 0.4}})
    assert ms.final(reordered, data, interim).data_changes == ()


@pytest.mark.parametrize(
    "tables",
    [
        {
            "interim": {"at": 20, "horizon": 8},
            "rule": fixed(30, 46, 8),
            "scenarios": {
                "null": {"control": CONTROL, "experimental": {"hr_pfs": 0.85, "hr_os": 1}}
            },
        },
        {
            "test": {"method": "increments"},
            "interim": {"at": 24, "horizon": 12},
            "rule": fixed(12, 40, 24),
        },
    ],
    ids=["hazard ratios past the horizon", "accrual ends before the interim"],
)
def test_the_log_rank_benchmark_holds_its_level_under_a_fixed_plan(tables):
    found = ms.simulate(design(**tables), "null", trials=3000, seed=1, jobs=1, log_rank=True)
    assert within_monte_carlo_error(found.log_rank.reject, 0.025, 3000)


def test_lengths_that_cannot_be_solved_for_say_why():
    with pytest.raises(ms.DesignError, match="shortest trial that can be analysed already has"):
        ms.plan(design(accrual={"rate": 60}), "benefit", power=0.4, solve_for="length")
    rule = {"function": lambda look: plan(36, 48, 24), "plans": [plan(36, 48, 24)]}
    with pytest.raises(ms.DesignError, match="plans cannot be moved"):
        ms.plan(design(rule=rule), "benefit", power=0.8, solve_for="length")


def test_conditional_power_takes_a_single_arms_effect_against_a_curve():
    trial = design(
        hypothesis={**ONE_ARM, "reference": {"median": 10}},
        test={"planning": "null", "alpha1": None},
    )
    assert (
        ms.interim(trial, ms.simulated_trial(trial, "null")).conditional_power[0].effect == "null"
    )


def test_swapped_arms_at_the_final_analysis_are_refused():
    swapped = colon().replace({"arm": {"Obs": "Lev+5FU", "Lev+5FU": "Obs"}})
    with pytest.raises(ms.DataError, match="the arms look swapped"):
        ms.final(colon_design(), swapped, ms.interim(colon_design(), COLON))


def test_settings_that_probably_mean_something_else_draw_warnings():
    trial = design(hypothesis={"name": "os_two_arm", "margin": 0.8}, data={"stratum": "site"})
    text = " ".join(ms.plan(trial, "null").warnings)
    assert "not a hazard ratio" in text
    assert "the test is not stratified" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.plan("design.toml"), "should be a Design"),
        (lambda: ms.simulate(design(), ms.Scenario(control=CONTROL)), "should be the name"),
        (lambda: ms.Plan(32, 44, 12), "keywords only: accrual_end"),
    ],
)
def test_wrong_python_arguments(call, message):
    with pytest.raises(ms.DesignError, match=message):
        call()
