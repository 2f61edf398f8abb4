"""Trials that run off schedule: other cut days, slow enrolment, stale data and late reports."""

import datetime

import pytest

import msadapt as ms
from tests.support import COLON, METHODS, colon, colon_design, design, fixed, kinds, plan, said

TRIAL = design(
    rule=fixed(40, 52, 12), accrual={"rate": 16}, test={"planning": "benefit", "alpha1": 0}
)


def stays(trial=TRIAL, seed=1):
    return ms.simulated_trial(trial, "benefit", seed=seed).to_frame()


def extracted(rows, at):
    """The file as it was at a calendar time."""
    end = at - rows.enrolled
    known = rows.assign(to=rows.to.where(rows.exit <= end), exit=rows.exit.clip(upper=end))
    return known[known.entry < known.exit]


@pytest.mark.parametrize("method", METHODS)
def test_a_cut_is_the_design_with_that_day(method, tmp_path):
    planned = colon_design(test=METHODS[method], rule=fixed(1240, 3100, 1825))
    ms.interim(planned, COLON, cut=921).save(tmp_path / "record.json")
    late = ms.final(planned, COLON, tmp_path / "record.json", cut=3000)
    moved = ms.analyze(planned.replace(interim={"at": 921}, rule=fixed(1240, 3000, 1825)), COLON)
    assert (late.z1, late.z2) == pytest.approx((moved.z1, moved.z2))
    assert late.z1 != ms.interim(planned, COLON).z1
    assert [(s.at, s.planned_at) for s in late.stages] == [(921, 900), (3000, 3100)]
    assert not late.data_changes
    assert "did not depend on unblinded" in " ".join(str(late).split())


def test_a_cut_is_shown_as_a_date_and_later_patients_are_counted():
    dated = colon_design(data={"start": "2020-01-01"})
    found = ms.interim(dated, COLON, cut="2022-07-10")
    assert found.z1 == ms.interim(dated, COLON, cut=921).z1
    assert found.to_dict()["cut"] == "2022-07-10"
    assert ms.interim(dated, COLON).stages[0].date == datetime.date(2022, 6, 19)
    assert found.left_out["patients_enrolled_after_the_cut"] == (colon().enrolled >= 921).sum()


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (-1, "above 0"),
        ("soon", "a date"),
        (300, "nobody"),
        (1300, "--plan"),
        ("2022-01-01", "start"),
    ],
)
def test_an_impossible_cut_is_refused(cut, message):
    with pytest.raises(ms.DesignError, match=message):
        ms.interim(colon_design(), COLON, cut=cut)


def test_an_early_extract_is_warned_and_its_late_events_are_counted():
    whole = stays()
    early = ms.interim(TRIAL, extracted(whole, 19.05))
    assert all(words in said(early, "short_follow_up") for words in ("19.05", "--cut"))
    final, on_time = ms.final(TRIAL, whole, early), ms.analyze(TRIAL, whole)
    (stage,) = final.recomputed
    counts = [r.stages[0].arms for r in (on_time, final)]
    missing = {
        arm: sum(counts[0][arm].events.values()) - sum(counts[1][arm].events.values())
        for arm in counts[0]
    }
    assert stage.late_events == missing
    assert final.left_out["events_reported_late"] == sum(missing.values()) > 0
    assert (stage.recorded_z, stage.z) == (early.z1, on_time.z1)

    stated = ms.interim(TRIAL, extracted(whole, 19.05), cut=19.05)
    final = ms.final(TRIAL, whole, stated)
    assert stated.warnings == final.warnings == ()
    assert final.to_frame().events.sum() == on_time.to_frame().events.sum()


def test_one_current_patient_does_not_hide_stale_follow_up():
    whole = stays()
    latest = whole.id[(whole.enrolled + whole.exit).idxmax()]
    stale = extracted(whole, 41 + 99 * (whole.id == latest))
    assert all(
        each in said(ms.analyze(TRIAL, stale), "short_follow_up") for each in ("about 41", "at 52")
    )


def test_dropout_is_no_shortfall():
    leaky = TRIAL.replace(accrual={"dropout": 0.04})
    assert ms.analyze(leaky, stays(leaky)).warnings == ()


def test_short_enrolment_is_warned_with_both_numbers():
    whole = stays()
    (warning,) = ms.analyze(TRIAL, whole[whole.enrolled < 23]).warnings
    assert "368 patients" in warning
    assert "planned 640" in warning


def test_arms_that_are_not_as_planned_are_warned():
    result = ms.interim(TRIAL, stays(TRIAL.replace(arms={"ratio": 0.4})))
    assert "unequal_allocation" in kinds(result)


def test_conditional_power_goes_by_the_real_enrolment():
    slow = TRIAL.replace(accrual={"rate": 8})
    patients = stays(slow, seed=3)
    (found,), (right,) = (ms.interim(d, patients).conditional_power for d in (TRIAL, slow))
    assert found.power == pytest.approx(right.power, abs=0.003)
    assert "160 patients so far, of 320 planned" in found.assumes


def test_a_rule_passes_over_a_plan_that_a_late_cut_has_overtaken():
    rule = {"name": "conditional_power", "plans": [plan(21, 40, 12), plan(40, 52, 12)]}
    trial = TRIAL.replace(rule=rule | {"target": 0.01})
    assert ms.interim(trial, stays()).plan.accrual_end == 21
    assert ms.interim(trial, stays(), cut=22).plan.accrual_end == 40


def test_the_markov_warning_is_in_the_result_and_is_printed_once():
    arm = {**TRIAL.to_dict()["scenarios"]["null"]["control"]}
    arm["progressed->dead"] = {"rate": 0.02, "shape": 2}
    trial = TRIAL.replace(
        test={"planning": None}, scenarios={"benefit": {"control": arm, "clock": "semi_markov"}}
    )
    result = ms.analyze(trial, stays(trial))
    assert "not_markov" in [notice["kind"] for notice in result.to_dict()["notices"]]
    assert str(result).count("in doubt for") == 1
