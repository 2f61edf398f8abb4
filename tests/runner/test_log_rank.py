"""The log-rank test, timed by events, against R's survival and rpact."""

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
from tests.runner.colon_by_events import DATA, R, trial
from tests.support import COLON, colon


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
