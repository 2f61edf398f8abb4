"""Every method with analyses timed by counts, and the designs that are refused or warned."""

import pytest
from scipy.stats import norm

import msadapt as ms
from tests.runner.colon_by_events import trial
from tests.support import COLON, METHODS, by_events, colon, colon_design, design, kinds, said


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
        ({"hypothesis": {"name": "log_rank", "margin": 0.8}}, "a margin needs one plan"),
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
    assert "short_of_events" in kinds(found)


def test_few_deaths_with_a_larger_experimental_arm_are_warned():
    for events, ratio, warned in ((75, 2, True), (330, 2, False), (75, 1, False)):
        stated = by_events(
            (500, events), (500, events), interim={"events": 40}, arms={"ratio": ratio}
        )
        patients = ms.simulated_trial(stated, "null")
        for result in (ms.plan(stated, "null"), ms.analyze(stated, patients)):
            assert ("the larger" in said(result, "few_events")) == warned


def test_a_stated_share_of_one_half_is_part_of_the_design():
    stated = by_events(test={"stage1_share": 0.5})
    assert stated != by_events()
    assert "stage1_share = 0.5" in stated.to_toml()
