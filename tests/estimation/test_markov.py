import json

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from scipy.stats import binom

import msadapt as ms
from tests.validation.markov_level import ILLNESS_DEATH, RECOVERY, Case

COLUMNS = ["id", "from", "to", "entry", "exit"]


def illness(stays):
    """Patients who progress at `entry` and leave at `exit`, from (entry, exit, died)."""
    rows = []
    for patient, (entry, exit, died) in enumerate(stays):
        rows.append((patient, "event_free", "progressed", 0, entry))
        rows.append((patient, "progressed", "dead" if died else None, entry, exit))
    return pd.DataFrame(rows, columns=COLUMNS)


def last_test(frame):
    return ms.markov_check(ms.read(frame, model=ms.Model())).transitions[-1]


def test_z_is_the_score_statistic_of_lifelines_partial_likelihood():
    case = Case(150, RECOVERY, semi_markov=True)
    patients = case.trial(np.random.default_rng(1))
    frame, check = patients.to_frame(), ms.markov_check(patients)
    for (source, target), test in zip(RECOVERY, check.transitions, strict=True):
        stays = frame[frame["from"] == source].assign(event=lambda f, to=target: f["to"] == to)
        score = information = 0.0
        for _, arm in stays.groupby("arm"):
            entry, exit, event = (arm[name].to_numpy() for name in ("entry", "exit", "event"))
            hessian, gradient, _ = CoxTimeVaryingFitter._get_gradients(
                entry[:, None], event, entry, exit, np.ones(len(arm)), np.zeros(1)
            )
            score, information = score + gradient[0], information - hessian[0, 0]
        assert test.z == pytest.approx(score / np.sqrt(information), rel=1e-9)


def test_z_is_close_to_the_wald_statistic_of_a_fitted_cox_model(colon_file):
    patients = ms.read(colon_file)
    stays = patients.to_frame().query("`from` == 'progressed'")
    stays = stays.assign(entered=stays["entry"], died=stays["to"] == "dead")
    cox = CoxPHFitter().fit(
        stays[["entry", "exit", "died", "entered", "arm"]],
        "exit",
        "died",
        entry_col="entry",
        strata="arm",
    )
    z = ms.markov_check(patients).transitions[-1].z
    assert z == pytest.approx(cox.summary["z"]["entered"], abs=0.05)


def test_ties_take_the_hypergeometric_variance():
    # At 3, five of the six at risk die; the patient who enters at 3 is not among them.
    stays = [(1, 3, True)] * 3 + [(2, 3, True)] * 2 + [(2, 4, False), (3, 4, False)]
    score, variance = 7 - 5 * 1.5, 0.25 * 5 * (6 - 5) / (6 - 1)
    assert last_test(illness(stays)).z == pytest.approx(score / variance**0.5)
    rounded = [(0.1, 0.1 + 0.2, True)] + [(a / 10, b / 10, died) for a, b, died in stays[1:]]
    assert last_test(illness(rounded)).z == pytest.approx(score / variance**0.5)


def test_semi_markov_data_are_flagged():
    case = Case(1500, ILLNESS_DEATH, semi_markov=True)
    check = ms.markov_check(case.trial(np.random.default_rng(0)))
    assert [test.flagged for test in check.transitions] == [False, False, True]
    assert check.flagged and check.p_value < 1e-4
    (warning,) = check.warnings
    assert "ill to dead" in warning and "lower hazard" in warning


@pytest.mark.parametrize(
    "case", [Case(150, ILLNESS_DEATH, whole_months=True), Case(150, RECOVERY, late_entry=True)]
)
def test_the_level_holds_on_markov_data(case):
    trials = 500
    low, high = binom.interval(0.999, trials, 0.05)
    assert low <= case.flagged(trials, seed=0) * trials <= high


@pytest.mark.parametrize("column", ["arm", "stratum"])
def test_a_difference_between_groups_is_not_mistaken_for_memory(column):
    rng, frail = np.random.default_rng(0), np.arange(600) % 2
    entry = rng.uniform(0, 5, 600) + 5 * frail
    exit = entry + rng.exponential(np.where(frail, 5, 30))
    frame = illness(zip(entry, exit, [True] * 600, strict=True))
    assert last_test(frame).p_value < 1e-6
    grouped = frame.assign(**{column: frame["id"] % 2})
    assert ms.markov_check(ms.read(grouped)).stratified_by == (column,)
    assert last_test(grouped).p_value > 0.001


def test_holm_adjusts_over_the_tested_transitions():
    case = Case(200, RECOVERY, semi_markov=True)
    frame = ms.markov_check(case.trial(np.random.default_rng(0))).to_frame()
    frame = frame.sort_values("p_value")
    expected = np.maximum.accumulate(frame["p_value"] * [4, 3, 2, 1]).clip(upper=1)
    np.testing.assert_allclose(frame["adjusted_p_value"], expected)
    assert list(frame["flagged"]) == list(expected <= 0.05)


def test_stays_that_began_unobserved_are_left_out():
    frame = illness([(k, 10 + (3 * k) % 7, True) for k in range(1, 8)])
    unobserved = [(100, "progressed", "dead", 4, 11), (101, "progressed", "dead", 0, 12)]
    test = last_test(pd.concat([frame, pd.DataFrame(unobserved, columns=COLUMNS)]))
    assert (test.sojourns, test.events, test.unknown_entry) == (7, 7, 2)
    assert test.z == pytest.approx(last_test(frame).z)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (illness([(1, 2 + k, True) for k in range(6)]), "at the same time"),
        (illness([(1, 3, True), (2, 4, True)]), "fewer than 5 events"),
        (illness([(k / 3, k / 3 + 0.1, True) for k in range(1, 9)]), "do not vary"),
        (illness([(k, 9, True) for k in range(1, 9)]), "do not vary"),
        (pd.DataFrame([(1, "event_free", None, 0, 1)], columns=COLUMNS), "nobody"),
    ],
)
def test_what_cannot_be_tested_is_listed_with_its_reason(frame, reason):
    check = ms.markov_check(ms.read(frame, model=ms.Model()))
    assert reason in check.transitions[-1].reason
    assert (check.flagged, check.p_value, check.warnings) == (False, None, ())
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False)) == check.to_dict()


def test_anything_but_patients_is_refused(colon_file):
    with pytest.raises(ms.DesignError, match=r"msadapt\.read"):
        ms.markov_check(colon_file)
