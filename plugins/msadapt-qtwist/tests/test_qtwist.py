import tomllib
from pathlib import Path

import numpy as np
import pytest

import msadapt as ms
import msadapt_qtwist
from msadapt.testing import check_hypothesis

DESIGN = Path(__file__).parents[1] / "examples" / "design.toml"
UTILITY = {"toxicity": 0.6, "no_symptoms": 1.0, "progressed": 0.4}
STATES = ["toxicity", "no_symptoms", "progressed", "dead"]


@pytest.fixture(scope="module")
def design():
    return ms.Design.from_toml(DESIGN)


@pytest.fixture(scope="module")
def fully_followed(design):
    """Patients enrolled at 0 and followed past the interim's horizon of 12, and their stage 1."""
    stays = ms.simulated_trial(design, "benefit", seed=0).to_frame()
    stays = stays[stays["enrolled"] < 10].assign(enrolled=0.0)
    return stays, ms.interim(design, design.read(stays)).stages[0]


def test_it_is_listed():
    (entry,) = (entry for entry in ms.plugins().hypotheses if entry.name == "qtwist")
    assert (entry.distribution, entry.problem) == ("msadapt-qtwist", None)


def test_it_passes_the_checks_also_where_toxicity_returns():
    model = msadapt_qtwist.example()["model"]
    recurring = {
        "states": ["no_symptoms", "toxicity", "progressed", "dead"],
        "transitions": [*model["transitions"], ["no_symptoms", "toxicity"]],
    }
    assert check_hypothesis("qtwist") is None
    assert check_hypothesis("qtwist", model=recurring) is None


def test_without_censoring_it_is_the_mean_of_the_patients_own_scores(fully_followed):
    stays, stage = fully_followed
    lived = stays["exit"].clip(upper=12) - stays["entry"].clip(upper=12)
    scores = (lived * stays["from"].map(UTILITY)).groupby([stays["arm"], stays["id"]]).sum()
    assert stage.estimates[0].by_arm == pytest.approx(scores.groupby("arm").mean().to_dict())


def test_the_surrogate_is_the_ratio_of_pfs(fully_followed):
    stays, stage = fully_followed
    free = stays[stays["from"].isin(STATES[:2])]
    ended = free["to"].isin(STATES[2:]) & (free["exit"] <= 12)
    pfs = 1 - ended.groupby(free["arm"]).sum() / free.groupby("arm")["id"].nunique()
    assert stage.surrogate == pytest.approx(pfs["experimental"] / pfs["control"])


def test_a_large_trial_recovers_the_exact_value(design):
    large = design.replace(accrual={"rate": 1000})
    estimate = (
        ms.interim(large, ms.simulated_trial(large, "benefit", seed=0)).stages[0].estimates[0]
    )
    exact = {}
    for arm, hazards in tomllib.loads(DESIGN.read_text())["scenarios"]["benefit"].items():
        rates = np.array([[hazards.get(f"{a}->{b}", 0) for b in STATES] for a in UTILITY])
        generator = rates[:, :3] - np.diag(rates.sum(axis=1))
        values, vectors = np.linalg.eig(generator)
        time_in_state = (vectors * np.expm1(12 * values) / values) @ np.linalg.inv(vectors)
        exact[arm] = time_in_state[0] @ list(UTILITY.values())
    difference = exact["experimental"] - exact["control"]
    assert estimate.difference == pytest.approx(difference, abs=3.5 * estimate.standard_error)


@pytest.mark.parametrize("scenario", ["null", "benefit"])
def test_planning_and_simulation_agree(design, scenario):
    planned = ms.plan(design).scenarios[scenario].reject
    simulated = ms.simulate(design, scenario, trials=1000, seed=0)
    assert simulated.reject == pytest.approx(planned, abs=3.5 * simulated.standard_error(planned))
    assert planned > 0.7 if scenario == "benefit" else planned == pytest.approx(0.025, abs=1e-3)


@pytest.mark.parametrize("utility", [-0.1, 1.1, float("nan"), "half", True])
def test_a_utility_outside_0_to_1_is_refused(design, utility):
    with pytest.raises(ms.DesignError, match=r"hypothesis\.utility_toxicity"):
        design.replace(hypothesis={"utility_toxicity": utility})


def test_another_graph_is_refused():
    with pytest.raises(ms.DesignError, match="with the states toxicity, no_symptoms"):
        check_hypothesis("qtwist", model=ms.Model())
    stuck = {"states": STATES, "transitions": [("toxicity", state) for state in STATES[1:]]}
    with pytest.raises(ms.DesignError, match="dead as the only state that nobody leaves"):
        check_hypothesis("qtwist", model=stuck)
