"""The log-rank test, timed by events, against R's survival and rpact."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import msadapt as ms
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.estimation.counting import count_aligned
from msadapt.estimation.endpoint import count_endpoint, first_entry
from tests.support import COLON, METHODS, by_events, colon, colon_design, design

EVENTS = Path(__file__).parents[1] / "reference" / "events"
R = json.loads((EVENTS / "standard_analyses.json").read_text())["data_sets"]["colon"]
DATA = pd.read_csv(EVENTS / "colon_strata.csv")


def trial(interim=150, final=280, **tables):
    keys = {
        "time_unit": "days",
        "hypothesis": "log_rank",
        "arms": {"experimental": "Lev+5FU", "control": "Obs"},
        "test": {"method": "cumulative", "family": "asOF"},
        "interim": {"events": interim},
        "rule": {"name": "fixed", "plan": {"patients": 619, "events": final}},
    }
    return ms.Design(**keys | tables)


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: str(case["inputs"]["cut_at_death"]))
@pytest.mark.parametrize("endpoint", ["os", "pfs"])
def test_standard_analyses(case, endpoint):
    deaths, known = case["inputs"]["cut_at_death"], case["outputs"]
    cut, expected = known["cut_date"] or 9999, known[endpoint]
    strata = {"strata": {"weights": {0: 0.7, 1: 0.3}}, "data": {"stratum": "node4"}}

    def analysed(margin=0, **tables):
        hypothesis = {"name": "log_rank", "endpoint": endpoint, "margin": margin}
        if deaths and endpoint == "os":
            return ms.interim(trial(deaths, 600, hypothesis=hypothesis, **tables), DATA)
        return ms.interim(trial(10, 600, hypothesis=hypothesis, **tables), DATA, cut=cut)

    for result, prefix in ((analysed(), ""), (analysed(**strata), "stratified_")):
        (stage,), cox = result.stages, expected[f"{prefix}cox"]["efron"]
        assert stage.at == cut
        assert len(result.patients) == sum(known["patients"].values())
        assert list(stage.events.values()) == [
            expected["events"][a] for a in ("experimental", "control")
        ]
        assert result.z1 == pytest.approx(expected[f"{prefix}log_rank"]["z"], abs=1e-7)
        (ratio,) = result.pooled
        assert [ratio.ratio, ratio.lower, ratio.upper] == pytest.approx(
            [cox["hr"], *cox["ci"]], abs=1e-7
        )
        pfs = stage.pfs["Lev+5FU"]
        assert pfs["z"] == pytest.approx(known["pfs"][f"{prefix}log_rank"]["z"], abs=1e-7)
    assert analysed(margin=1.25).z1 == pytest.approx(expected["margin_score"]["z"], abs=1e-7)


def test_two_looks(tmp_path, reference):
    known = R["two_looks"]["outputs"]
    stated = ms.Design.from_toml(reference / "acceptance" / "events" / "colon_log_rank.toml")
    ms.interim(stated, COLON).save(tmp_path / "record.json")
    final = ms.final(stated, COLON, tmp_path / "record.json")
    found = final.to_dict()
    assert found == ms.analyze(stated, COLON).to_dict()
    assert [stage.at for stage in final.stages] == known["cut_dates"]
    assert [found["z1"], found["z_pooled"]] == pytest.approx(known["os"]["z"], abs=1e-7)
    assert found["z2"] == pytest.approx(known["os"]["z_increment"], abs=1e-7)
    assert [found["c1"], found["c_pooled"]] == pytest.approx(known["os_critical_values"], abs=5e-6)
    assert final.warnings == ()


def test_the_limits_are_the_margins_at_which_the_test_turns():
    found = ms.analyze(trial(), COLON)
    upper = found.inference.repeated_intervals[-1][1]
    mirrored = trial(arms={"experimental": "Obs", "control": "Lev+5FU"})
    lower = found.inference.repeated_intervals[-1][0]
    assert lower < found.pooled[0].ratio < upper < 1
    for factor, decision in ((1.002, "reject"), (0.998, "retain")):
        shifted = mirrored.replace(hypothesis={"margin": factor / lower})
        assert ms.analyze(shifted, COLON).decision == decision


def test_the_p_value_is_a_bivariate_normal_probability():
    from scipy.stats import multivariate_normal

    found, rho = ms.analyze(trial(), COLON), (150 / 280) ** 0.5
    limits = found.stages[0].critical, found.z_pooled
    neither = multivariate_normal.cdf(limits, cov=[[1, rho], [rho, 1]], abseps=1e-9)
    assert found.p_value == pytest.approx(1 - neither, abs=1e-6)


def test_spending_follows_the_observed_events():
    late = ms.interim(trial(), COLON, cut=1700)
    deaths = sum(late.stages[0].events.values())
    spent = 2 * norm.sf(norm.isf(0.0125) / (deaths / 280) ** 0.5)
    assert deaths > 160
    assert late.stages[0].critical == pytest.approx(norm.isf(spent))
    assert late.stages[0].planned_events == 150


@pytest.mark.parametrize("swapped", [False, True])
def test_an_interim_that_has_all_the_events_is_the_final_analysis(swapped):
    arms = dict(
        zip(("experimental", "control"), ["Lev+5FU", "Obs"][:: 1 - 2 * swapped], strict=True)
    )
    found = ms.interim(trial(150, 200, arms=arms), COLON, cut=2400)
    assert found.stages[0].critical == pytest.approx(norm.isf(0.025))
    assert (found.decision, found.plan) == ("retain" if swapped else "reject", None)
    assert found.p_value == pytest.approx(norm.sf(found.z1))


def test_ten_looks():
    looks = [{"events": 28 * k} for k in range(1, 10)]
    test = {"method": "cumulative", "family": "asKD", "gamma": 8}
    stated, result = trial(test=test).replace(interim=looks), None
    while result is None or result.decision == "continue":
        result = ms.interim(stated, COLON, result)
    rates = [sum(stage.events.values()) / 280 for stage in result.stages]
    expected = ms.bounds("asKD", gamma=8, information=[*rates, 1]).critical_values[:-1]
    assert len(rates) > 6
    assert [stage.pooled.critical for stage in result.stages] == pytest.approx(expected, abs=1e-5)


def test_data_short_of_the_count_are_refused_with_the_remedy():
    first = ms.interim(trial(final=295), COLON)
    with pytest.raises(ms.DataError, match=r"planned at 295 events, and the data have 291.*--cut"):
        ms.final(trial(final=295), COLON, first)
    assert ms.final(trial(final=295), COLON, first, cut=4500).stages[1].events == {
        "Lev+5FU": 123,
        "Obs": 168,
    }


def test_the_earlier_of_a_date_and_a_count_holds():
    for at, cut in ((1400, 1400), (1600, 1512)):
        assert ms.interim(trial().replace(interim={"at": at}), COLON).stages[0].at == cut
    for end, patients in ((1000, 501), (1200, 550)):
        plan = {"accrual_end": end, "patients": 550, "events": 200}
        found = ms.analyze(trial(40, rule={"name": "fixed", "plan": plan}), COLON)
        assert len(found.patients) == patients


def test_os_keeps_deaths_after_a_censored_pfs_gap():
    data = colon()
    gap = (data.id % 3 == 0) & (data.pfs_time > 100)
    gaps = data.assign(pfs_time=data.pfs_time.mask(gap, 100), pfs_event=data.pfs_event.mask(gap, 0))
    whole = ms.analyze(trial(), data)
    found = {g: ms.analyze(trial(data={"pfs_gap": g}), gaps) for g in ("censor", "event_free")}
    assert [result.z_pooled for result in found.values()] == pytest.approx([whole.z_pooled] * 2)
    from lifelines.statistics import logrank_test

    end = 1512 - gaps.enrolled
    seen = gaps.assign(
        time=gaps.pfs_time.clip(upper=end), event=gaps.pfs_event * (gaps.pfs_time <= end)
    )
    a, b = (group for _, group in seen.groupby("arm"))
    expected = logrank_test(a.time, b.time, a.event, b.event).test_statistic ** 0.5
    assert found["censor"].stages[0].pfs["Lev+5FU"]["z"] == pytest.approx(expected)


def test_the_time_to_a_state_treats_death_as_censoring():
    from lifelines.statistics import logrank_test

    data, stated = colon(), trial(hypothesis={"name": "log_rank", "to": "progressed"}, final=600)
    data["event"] = data.pfs_event * ((data.pfs_time < data.os_time) | (data.os_event == 0))
    a, b = (group for _, group in data.groupby("arm"))
    expected = logrank_test(a.pfs_time, b.pfs_time, a.event, b.event).test_statistic ** 0.5
    assert ms.interim(stated, COLON, cut=9999).z1 == pytest.approx(expected)


@given(st.integers(0, 10**6))
def test_the_quick_count_equals_the_general_one(seed):
    stream = np.random.default_rng(seed)
    size = stream.integers(2, 30)
    pfs = stream.integers(0, 6, size) / 10
    table = {
        "id": range(size),
        "arm": np.arange(size) % 2,
        "enrolled": stream.integers(0, 4, size) / 10,
    }
    table |= {"pfs_time": pfs, "pfs_event": 1, "os_time": pfs + stream.integers(0, 4, size) / 10}
    patients = ms.read(pd.DataFrame(table | {"os_event": stream.integers(0, 2, size)}))
    rows = first_entry(Sojourns.of([patients.arm(0), patients.arm(1)]), ["dead"])
    window = Window(Cut(0.7), enrolled_until=0.25)
    general = count_aligned(rows, window, [(0, 1), (1, 2)])
    for quick, fit in zip(count_endpoint(rows, window, [0, 1]), general, strict=True):
        for name in ("dN", "dA", "Y"):
            np.testing.assert_array_equal(
                getattr(quick, name)[:, : fit.Y.shape[1]], getattr(fit, name)
            )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_may_be_timed_by_counts(method):
    def timed(interim, plan):
        test = METHODS[method] | ({"original": plan} if "original" in METHODS[method] else {})
        return colon_design(test=test, interim=interim, rule={"name": "fixed", "plan": plan})

    by_date = timed(
        {"at": 943, "horizon": 365}, {"accrual_end": 1198, "final_at": 2815, "horizon": 1825}
    )
    counted = timed(
        {"events": 60, "horizon": 365}, {"patients": 600, "final_at": 2815, "horizon": 1825}
    )
    ours, theirs = (ms.analyze(each, COLON) for each in (counted, by_date))
    assert [stage.at for stage in ours.stages] == [943, 2815]
    assert (ours.z1, ours.z2) == pytest.approx((theirs.z1, theirs.z2), abs=1e-9)


def test_patient_wise_stages_are_two_ordinary_tests():
    from lifelines.statistics import logrank_test

    test = {"method": "patient_wise", "cohort1_until": 2500, "stage1_share": 0.6}
    stated = trial(40, 250, test=test)
    first = ms.interim(stated, COLON)
    final, data, split = ms.final(stated, COLON, first), colon(), first.stages[0].at

    def z(rows, until):
        end = until - rows.enrolled
        rows = rows.assign(
            time=rows.os_time.clip(upper=end), event=rows.os_event * (rows.os_time <= end)
        )
        a, b = (group for _, group in rows.groupby("arm"))
        return logrank_test(a.time, b.time, a.event, b.event).test_statistic ** 0.5

    expected = (
        z(data[data.enrolled < split], 2500),
        z(data[data.enrolled >= split], final.stages[1].at),
    )
    assert (final.z1, final.z2) == pytest.approx(expected)
    assert first.z1 != final.z1
    assert first.stages[0].critical is None
    assert final.p_value == pytest.approx(norm.sf(0.6**0.5 * expected[0] + 0.4**0.5 * expected[1]))
    with pytest.raises(ms.DesignError, match="must wait until 2500"):
        ms.final(stated, COLON, first, cut=2400)
    later = ms.final(stated, COLON, first, cut=3000)
    cohort1 = data[data.enrolled < split]
    deaths = (
        cohort1.os_event * (cohort1.enrolled + cohort1.os_time).between(2500, 3000, "right")
    ).sum()
    assert later.left_out["events_after_their_stage"] >= deaths > 0


WISE = {"method": "patient_wise", "cohort1_until": 40}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"test": {"method": "delayed_entry"}},
            "test.method: must be 'cumulative' or 'patient_wise'",
        ),
        ({"test": {"boundary": "fisher"}}, "test.boundary: .*patient_wise"),
        ({"interim": {"events": 100, "horizon": 12}}, "interim.horizon: log_rank uses all"),
        ({"interim": {"events": 350}}, "otherwise.events: must be more than the interim's"),
        ({"interim": {}}, "interim.at: is required, unless `events`"),
        ({"hypothesis": "os_two_arm"}, "interim.horizon: is required"),
        (
            {"hypothesis": {"name": "log_rank", "margin": 1.2}},
            "margin needs one plan.*patient_wise",
        ),
        ({"hypothesis": {"name": "log_rank", "margin": 0.8}}, "must be above 1"),
        ({"hypothesis": {"name": "log_rank", "planning": "benefit"}}, "only a product-limit"),
        ({"scenarios": {}}, "scenarios: is required: the guard"),
        ({"rule": lambda look: None}, "must list its plans"),
        ({"met": (300, 400)}, "cannot be reached with 300 patients"),
        ({"test": {"method": "patient_wise"}}, "cohort1_until: is required"),
        ({"test": WISE | {"alpha1": 0.001}}, "test.alpha1: .*cumulative"),
        ({"selection": {"keep": 1}}, "selection: needs several"),
    ],
)
def test_a_design_that_the_method_cannot_honour(tables, message):
    with pytest.raises(ms.DesignError, match=message):
        by_events(**tables)


def test_the_papers_methods_refuse_rules_on_the_pfs_test():
    rule = design().to_dict()["rule"]["plan"]
    rule = {"name": "threshold", "min_pfs_z": 1, "met": rule, "otherwise": rule}
    with pytest.raises(ms.DesignError, match="min_pfs_z: under increments"):
        design(test={"method": "increments", "planning": "null"}, rule=rule)


def test_a_count_that_is_not_expected_is_refused_unless_there_is_a_date():
    leaky = by_events(met=(500, 480), accrual={"rate": 20, "dropout": 0.01})
    for run in (ms.plan, lambda d: ms.simulate(d, "null")):
        with pytest.raises(ms.DesignError, match=r"met.events: 480 are not expected to be reached"):
            run(leaky)
    assert (
        ms.plan(leaky.replace(rule={"met": {"final_at": 60}}), "null").scenarios["null"].reject
        < 0.026
    )


def test_trials_that_never_reach_the_count_are_counted():
    close = by_events((300, 250), (300, 250), accrual={"rate": 20, "dropout": 0.008})
    found = ms.simulate(close, "null", trials=500)
    assert 0 < found.short_of_events < found.trials
    assert 240 < found.expected_events < 250
    assert any("never reached" in text for text in found.warnings)


def test_few_deaths_with_a_larger_experimental_arm_are_warned():
    for events, ratio, warned in ((75, 2, True), (330, 2, False), (75, 1, False)):
        stated = by_events(
            (500, events), (500, events), interim={"events": 40}, arms={"ratio": ratio}
        )
        patients = ms.simulated_trial(stated, "null")
        for result in (ms.plan(stated, "null"), ms.analyze(stated, patients)):
            assert any("the larger" in text for text in result.warnings) == warned


def test_a_stated_share_of_one_half_is_part_of_the_design():
    stated = by_events(test={"stage1_share": 0.5})
    assert stated != by_events()
    assert "stage1_share = 0.5" in stated.to_toml()


def test_rules_see_pfs_and_conditional_power():
    seen = []

    def rule(look):
        seen.append((look.pfs_z, look.pfs_hr, look.surrogate, look.conditional_power(plans[1])))
        return plans[look.z < 1]

    plans = [{"patients": 619, "events": events} for events in (200, 280)]
    hazards = {"null": {"control": {"median_pfs": 1100, "median_os": 2000, "direct_deaths": 0.1}}}
    found = ms.interim(
        trial(rule={"function": rule, "plans": plans}, accrual={"rate": 0.5}, scenarios=hazards),
        COLON,
    )
    z, ratio, surrogate, power = seen[0]
    assert z == pytest.approx(R["two_looks"]["outputs"]["pfs"]["z"][0])
    assert ratio * surrogate == pytest.approx(1)
    k, v = found.stages[0].pooled.planned_k, 150 / 200
    assert power == pytest.approx(
        norm.cdf(found.z1 * (130 / 150) ** 0.5 - (k - v**0.5 * found.z1) / (1 - v) ** 0.5)
    )


@pytest.mark.parametrize("test", [{}, WISE | {"cohort1_until": 45}])
def test_conditional_power_averages_to_the_power(test):
    stated = by_events((500, 300), (500, 300), test=test | {"planning": "benefit"})
    results = [
        ms.interim(stated, ms.simulated_trial(stated, "benefit", trial=n)) for n in range(40)
    ]
    powers = [result.conditional_power[0].power for result in results]
    planned = ms.plan(stated, "benefit").scenarios["benefit"].reject
    assert np.mean(powers) == pytest.approx(planned, abs=3 * np.std(powers) / 40**0.5)
