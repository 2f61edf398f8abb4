"""The guard of the cumulative method, against a separate implementation and simulation."""

import json

import numpy as np
import pytest

import msadapt as ms
from msadapt.runner.methods import make_tester
from msadapt.runner.prepared import PreparedDesign
from tests.support import CONTROL, by_events, design, hazards, kinds, plan, within_monte_carlo_error
from tests.validation.event_cells import FOLDER, stated
from tests.validation.guard import continued_twice

EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_separate_implementation(name):
    expected, planning = EXPECTED[name], ms.plan(stated(name))
    assert planning.warnings == ()
    assert planning.scenarios["null"].reject == pytest.approx(expected["null"], abs=0.0015)
    assert planning.scenarios["benefit"].reject == pytest.approx(expected["benefit"], abs=0.01)
    simulated = ms.simulate(stated(name), "benefit", trials=2000, jobs=1)
    assert within_monte_carlo_error(simulated.reject, expected["benefit"], 2000)
    for key in ("expected_patients", "expected_events", "expected_duration"):
        planned = getattr(planning.scenarios["benefit"], key)
        assert getattr(simulated, key) == pytest.approx(planned, rel=0.04)
    if "critical_value" in expected:
        for key in ("critical_value", "unguarded_critical_value"):
            assert planning.to_dict()[key] == pytest.approx(expected[key], abs=1e-3)
        guards = make_tester(PreparedDesign(stated(name))).guards
        assert [guard.k for guard in guards] == pytest.approx(
            expected["for_each_set_of_hazards"], abs=1e-3
        )
        assert sorted(set(guards[0].r.round(6)))[::-1] == pytest.approx(
            expected["r_null"], abs=1e-3
        )
        assert planning.scenarios["benefit"].unguarded_reject > planning.scenarios["benefit"].reject


MILESTONE = design(
    test={"method": "cumulative", "stage1_share": None},
    interim={"at": 14, "horizon": 6},
    rule={
        "name": "threshold",
        "min_pfs_z": 0,
        "met": plan(14, 22, 14),
        "otherwise": plan(24, 42, 24),
    },
    accrual={"rate": 30},
    scenarios={"null": {"control": CONTROL}},
)


@pytest.mark.parametrize("trial", [stated("far_apart"), MILESTONE], ids=["log-rank", "milestone"])
def test_the_covariance_of_two_continuations_is_c(trial):
    formula, simulated, error = continued_twice(trial, 3000)
    assert formula.max() > 6 * error
    np.testing.assert_allclose(simulated, formula, atol=3.5 * error)


def test_the_worst_rule_breaks_the_unguarded_test_only(monkeypatch):
    # A high level keeps the Monte Carlo error small beside the inflation.
    trial = stated("far_apart").replace(test={"alpha": 0.3, "alpha1": 0})
    guarded = ms.simulate(trial, "null", trials=8000, worst_rule=True, jobs=1)
    assert within_monte_carlo_error(guarded.reject, 0.3, 8000)
    monkeypatch.setattr(
        "msadapt.runner.methods.cumulative.guard.Guard.k", property(lambda _: 0.5244)
    )
    unguarded = ms.simulate(trial, "null", trials=8000, worst_rule=True, jobs=1)
    assert unguarded.reject > 0.3 + 3 * unguarded.reject_se


def test_the_final_analysis_mends_a_guard_that_was_planned_wrongly():
    real, wrong = stated("far_apart"), {"null": {"control": hazards(0.248, 0.002, 0.062)}}
    planned = real.replace(scenarios=wrong)
    patients = ms.simulated_trial(real, "null", seed=1)
    first = ms.interim(planned, patients, plan=real.rule.met)
    pooled = ms.final(planned, patients, first).stages[-1].pooled
    assert pooled.planned_k == pytest.approx(1.9824, abs=1e-3)
    assert pooled.fitted_k == pytest.approx(2.036, abs=0.02)
    c2 = (pooled.fitted_k - pooled.share**0.5 * first.z1) / (1 - pooled.share) ** 0.5
    rho = pooled.correlation
    assert pooled.critical == pytest.approx(rho * first.z1 + (1 - rho**2) ** 0.5 * c2)


def test_only_listed_plans_that_lie_ahead_may_be_chosen():
    trial = by_events(test={"original": {"patients": 600, "events": 400}})
    patients = ms.simulated_trial(trial, "null")
    with pytest.raises(ms.DesignError, match="listed plans only"):
        ms.interim(trial, patients, plan={"patients": 600, "events": 450})
    late = ms.analyze(by_events((600, 350), (600, 350)), patients).stages[-1].at
    with pytest.raises(ms.DesignError, match="the interim already has"):
        ms.interim(trial, patients, plan=trial.rule.otherwise, cut=late)
    never_met = trial.replace(rule={"min_pfs_z": 9})
    assert ms.interim(never_met, patients, cut=late).plan == trial.test.original
    assert "interim_underweighted" in kinds(ms.plan(trial, "null"))


@pytest.mark.parametrize(
    "trial", [by_events(), by_events((500, 300), (500, 300))], ids=["guard", "one plan"]
)
def test_the_p_value_and_the_interval_agree_with_the_decision(trial):
    weak = trial.replace(
        scenarios={"weak": {"control": CONTROL, "experimental": {"hr_pfs": 0.8, "hr_os": 0.8}}}
    )
    decisions = set()
    for number in range(6):
        found = ms.analyze(weak, ms.simulated_trial(weak, "weak", trial=number))
        rejected = found.decision == "reject"
        assert found.p_value < 0.025 - 1e-9 if rejected else found.p_value > 0.025 + 1e-9
        assert (found.inference.repeated_intervals[-1][1] < 1) == rejected
        decisions.add(rejected)
    assert decisions == {True, False}
    covered = ms.simulate(weak, "weak", trials=2000, coverage=True, jobs=1).coverage
    assert within_monte_carlo_error(covered, 0.95, 2000)


def test_a_frailty_has_its_variance_and_is_for_simulation_only():
    trial = by_events(
        scenarios={"frail": {"control": {"median_os": 12}, "frailty": 1}},
        accrual={"rate": 400},
        met=(20000, 15000),
    )
    curve = ms.aalen_johansen(ms.simulated_trial(trial, "frail")).os([12, 60]).estimate
    assert curve == pytest.approx(1 / (1 + np.log(2) * np.array([1, 5])), abs=0.012)
    with pytest.raises(ms.DesignError, match="has a frailty"):
        ms.plan(trial, "frail")
