import numpy as np
import pytest
from lifelines import (
    AalenJohansenFitter,
    BreslowFlemingHarringtonFitter,
    KaplanMeierFitter,
    NelsonAalenFitter,
    WeibullFitter,
)

import msadapt as ms
from msadapt.runner.methods import make_tester
from msadapt.runner.prepared import PreparedDesign
from tests.support import (
    COLON,
    CONTROL,
    METHODS,
    colon,
    colon_design,
    design,
    fixed,
    hazards,
    kinds,
    plan,
)

EACH = {
    "os_two_arm": {},
    "os_weighted": {"planning": "benefit"},
    "pfs_os_gap": {"direction": "less"},
    "transition_probability": {"to": "event_free", "direction": "greater"},
    "restricted_mean": {"to": ["event_free", "progressed"]},
    "os_single_arm": {"reference": CONTROL},
    "pfs_os": {"reference": CONTROL},
}


@pytest.mark.parametrize("method", ["delayed_entry", "increments"])
@pytest.mark.parametrize("name", EACH)
def test_each_runs_with_its_own_rule_and_its_power_is_planned_well(name, method):
    test = {"method": method, "planning": "null"}
    trial = design(
        hypothesis={"name": name, **EACH[name]}, test=test, rule=None, accrual={"rate": 25}
    )
    if "reference" in EACH[name]:
        trial = trial.replace(accrual={"rate": 12.5})
    planned = ms.plan(trial, "benefit").scenarios["benefit"]
    simulated = ms.simulate(trial, "benefit", trials=1500, seed=1, jobs=1)
    assert len(planned.plans) == 2
    assert simulated.reject == pytest.approx(planned.reject, abs=0.02 + 3 * simulated.reject_se)


def single_arm_z(reference):
    hypothesis = {"name": "os_single_arm", "reference": reference}
    tables = {"arms": {"experimental": "Lev+5FU"}, "rule": fixed(1240, 3100, 1825)}
    result = ms.analyze(colon_design(hypothesis=hypothesis, **tables), COLON)
    return result.z1, result.z2


def test_every_form_of_one_reference_gives_the_same():
    rate = np.log(2) / 2000
    expected = single_arm_z({"median": 2000})
    for reference in (
        hazards(0, rate, 1),
        hazards(0, {"breaks": [500], "rates": [rate, rate]}, 1),
        {"times": [1000, 2000], "survival": [0.5**0.5, 0.5]},
        lambda t: np.exp(-rate * t),
        lambda t: 0.5 ** (float(t) / 2000),
    ):
        assert single_arm_z(reference) == pytest.approx(expected, abs=1e-6)


def test_fitted_lifelines_models_as_references():
    observed = colon().query("arm == 'Obs'")
    weibull = WeibullFitter().fit(observed.os_time, observed.os_event)
    same = hazards(0, {"rate": weibull.lambda_**-weibull.rho_, "shape": weibull.rho_}, 1)
    assert single_arm_z(weibull) == pytest.approx(single_arm_z(same), abs=1e-6)
    curve = KaplanMeierFitter().fit(observed.os_time, observed.os_event)
    table = {"times": [365, 1825], "survival": curve.predict([365, 1825]).tolist()}
    assert single_arm_z(curve) == pytest.approx(single_arm_z(table), abs=1e-6)


def reference_os(fitted, times):
    class Keys(ms.Options):
        reference: ms.Reference

    return ms.ReferenceCurves(Keys(reference=fitted).reference, ms.Model()).os(times)


@pytest.mark.parametrize(
    "fitter", [KaplanMeierFitter, NelsonAalenFitter, BreslowFlemingHarringtonFitter]
)
@pytest.mark.parametrize(("last", "end"), [(60, 8), (6, 6)])
def test_a_fitted_curve_ends_with_its_data_or_its_timeline(fitter, last, end):
    fitted = fitter().fit([2, 4, 8, 8], [1, 1, 0, 0], timeline=np.arange(last + 1.0))
    expected = 0.5 if fitter is KaplanMeierFitter else np.exp(-1 / 4 - 1 / 3)
    assert reference_os(fitted, [0, end]) == pytest.approx([1, expected])
    with pytest.raises(ms.DesignError, match=f"ends at {end}, before the horizon 9"):
        reference_os(fitted, [9])


def test_a_lifelines_model_without_a_survival_curve_is_refused_by_name():
    with pytest.raises(ms.DesignError, match="AalenJohansenFitter gives no survival curve"):
        reference_os(AalenJohansenFitter().fit([2, 4, 8], [1, 2, 0], 1), [3])
    for fitter in KaplanMeierFitter, WeibullFitter:
        with pytest.raises(ms.DesignError, match=f"{fitter.__name__} has not been fitted"):
            reference_os(fitter(), [3])


def test_a_restricted_mean_against_curves_or_hazards():
    def reference_mean(reference):
        hypothesis = {"name": "restricted_mean", **EACH["restricted_mean"], "reference": reference}
        trial = design(hypothesis=hypothesis)
        return ms.interim(trial, ms.simulated_trial(trial, "null")).pooled[0].reference

    exact = (1 - np.exp(-0.1 * 12)) / 0.1
    assert reference_mean(hazards(0, 0.1, 1)) == pytest.approx(exact, abs=1e-6)
    assert reference_mean({"median": np.log(2) / 0.1}) == pytest.approx(exact, abs=1e-6)


def pfs_os(experimental, **tables):
    scenarios = {"s": {"control": CONTROL, "experimental": experimental}}
    return design(
        hypothesis={"name": "pfs_os", "reference": CONTROL}, scenarios=scenarios, **tables
    )


def test_pfs_os_recovers_hazard_ratios():
    trial = pfs_os({"hr_pfs": 0.85, "hr_os": 0.9}, accrual={"rate": 6000})
    details = ms.analyze(trial, ms.simulated_trial(trial, "s", seed=1)).details
    assert details["hazard_ratio_pfs"] == pytest.approx(0.85, abs=0.02)
    assert details["hazard_ratio_os"] == pytest.approx(0.90, abs=0.02)
    assert 0 < details["correlation"] < 1


def test_small_effects_reproduce_the_papers_drifts():
    """Oriented: γ (1 − S_PFS) for PFS, and −γ_OS μ_A − γ_PFS μ_B for OS."""

    def psi(gamma_pfs, gamma_os):
        prepared = PreparedDesign(
            pfs_os({"hr_pfs": np.exp(-gamma_pfs), "hr_os": np.exp(-gamma_os)})
        )
        stage = make_tester(prepared).statistics(
            prepared.typical_after(), prepared.scenarios.expected("s")
        )
        return np.array([statistic.value[0] for statistic in stage.statistics.values()])

    times = (np.arange(4000) + 0.5) * 12 / 4000
    pfs = np.exp(-0.06 * times)
    os = pfs + 0.05 / 0.09 * (pfs - np.exp(-0.15 * times))
    mu_a = os[-1] * np.log(os[-1]) + np.mean(os * np.log(os)) * 12 * 0.15
    mu_b = np.mean(pfs * np.log(pfs)) * 12 * (0.01 - 0.15)
    drift = (psi(2e-3, 1e-3) - psi(0, 0)) / 1e-3
    assert drift == pytest.approx([2 * (1 - pfs[-1]), -mu_a - 2 * mu_b], rel=0.01)


HARMFUL = {
    "early harm that fades": design(
        test={**METHODS["increments"], "boundary": "constant"},
        interim={"at": 24, "horizon": 6},
        scenarios={
            "null": {"control": CONTROL},
            "s": {"control": CONTROL, "experimental": hazards(0.001, 0.043, 0.15)},
        },
    ),
    "worse PFS and OS": pfs_os(hazards(0.14, 0.012, 0.07), rule=fixed(36, 48, 18)),
}


@pytest.mark.parametrize("name", HARMFUL)
def test_a_harmful_treatment_is_never_said_to_benefit(name):
    trial = HARMFUL[name]
    results = [ms.analyze(trial, ms.simulated_trial(trial, "s", trial=n)) for n in range(30)]
    rejected = [result for result in results if result.decision == "reject"]
    assert rejected
    for result in rejected:
        assert "It does not show benefit" in result.conclusion
        warned = "unfavourable_estimate" in kinds(result)
        assert warned != any(estimate.favourable for estimate in result.pooled)
    assert np.mean([not any(e.favourable for e in r.pooled) for r in rejected]) > 0.5


def test_the_order_of_transitions_does_not_matter():
    backwards = {"transitions": ms.Model().transitions[::-1]}
    for hypothesis in (
        {"name": "os_two_arm", "form": "closed_form"},
        {"name": "pfs_os_gap", "form": "closed_form", "direction": "greater"},
    ):
        trial = colon_design(
            hypothesis=hypothesis, rule={"name": "fixed", "plan": plan(1240, 3100, 900)}
        )
        found = ms.analyze(trial.replace(model=backwards), COLON)
        assert found.z2 == pytest.approx(ms.analyze(trial, COLON).z2)
