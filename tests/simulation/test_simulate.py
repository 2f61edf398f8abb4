import tracemalloc

import joblib
import numpy as np
import pytest

import msadapt as ms
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.experiment import Experiment
from tests.support import (
    CONTROL,
    METHODS,
    design,
    fixed,
    hazards,
    kinds,
    plan,
    threshold,
    within_monte_carlo_error,
)

ADAPTIVE = threshold((36, 48, 24), (26, 40, 18))
CYCLE = {
    "model": {
        "states": ["well", "ill", "cured", "dead"],
        "transitions": [("well", "ill"), ("ill", "well"), ("well", "cured"), ("ill", "dead")],
    },
    "hypothesis": {"name": "restricted_mean", "to": "ill", "direction": "less"},
    "scenarios": {
        "benefit": {
            "control": {
                "well->ill": {"rate": 0.3, "shape": 1.3},
                "ill->well": {"breaks": [4, 9], "rates": [0.9, 0, 1.5]},
                "well->cured": {"rate": 0.05, "shape": 0.6},
                "ill->dead": 0.03,
            }
        }
    },
}


@pytest.mark.parametrize(
    "tables",
    [
        {"rule": ADAPTIVE},
        {"rule": ADAPTIVE, "test": METHODS["increments"]},
        {"test": {**METHODS["conditional_rejection"], "original": plan(30, 42, 18)}},
        {"hypothesis": {"name": "pfs_os", "reference": CONTROL}, "accrual": {"rate": 4}},
        {"strata": {"weights": {"a": 0.3, "b": 0.7}}, "arms": {"ratio": 2, "control": "placebo"}},
        {"data": {"form": "wide", "os_time": "surv", "arm": "TRT", "unit": "days"}},
        CYCLE,
    ],
)
def test_an_exported_trial_gives_the_simulators_z_values(tmp_path, tables):
    trial = design(**tables)
    experiment, last = Experiment(PreparedDesign(trial), "benefit", seed=5), {}
    simulator = experiment.simulator
    for step in experiment.steps(experiment.draw(1, 6)):
        states = zip(step.standing.z[:, :, 0], step.standing.critical[:, 0], strict=True)
        last |= dict(zip(step.trials, states, strict=True))
    for position in (0, 5):
        patients = ms.simulated_trial(trial, "benefit", seed=5, trial=simulator.batch + position)
        patients.save(tmp_path / f"{position}.csv")
        stages = ms.analyze(trial, tmp_path / f"{position}.csv").stages
        assert [stage.z for stage in stages] == pytest.approx(last[position][0], abs=1e-9)
        assert stages[-1].critical == pytest.approx(last[position][1], abs=1e-7)


def test_the_rates_are_those_of_the_exported_trials():
    trial = design(rule=ADAPTIVE, accrual={"rate": 6})
    results = [ms.analyze(trial, ms.simulated_trial(trial, "benefit", trial=n)) for n in range(25)]
    simulated = ms.simulate(trial, "benefit", trials=25)
    assert simulated.reject == np.mean([result.decision == "reject" for result in results])
    assert simulated.expected_duration == pytest.approx(np.mean([r.stages[-1].at for r in results]))


def test_drawn_patients_follow_the_scenario_and_the_accrual():
    accrual = {"rate": {"breaks": [5, 10], "rates": [500, 0, 1000]}, "dropout": 0.02}
    trial = design(**CYCLE, accrual=accrual, arms={"ratio": 3})
    patients = ms.simulated_trial(trial, "benefit", seed=1)
    exact = trial.scenarios["benefit"].processes(trial.model, until=30)["control"]
    found = ms.aalen_johansen(patients).occupation([2, 7, 25])
    assert np.all(abs(found.estimate - exact.occupation([2, 7, 25])) < 4 * found.variance**0.5)
    assert np.histogram(patients.enrolled, [0, 5, 10, 36])[0] == pytest.approx(
        [2500, 0, 26e3], abs=2
    )
    assert len(patients.arm("control")) == pytest.approx(len(patients) / 4, abs=1)
    followed = ms.aalen_johansen(patients).at_risk(10).sum() / len(patients)
    assert followed == pytest.approx(exact.os(10)[0] * np.exp(-0.2), abs=0.012)


def test_the_semi_markov_clock_restarts_on_entering_a_state():
    scenario = {"control": hazards(0.3, 0, {"breaks": [2], "rates": [0, 50]})}
    trial = design(scenarios={"s": {**scenario, "clock": "semi_markov"}, "m": scenario})
    for name, restarts in (("s", True), ("m", False)):
        rows = ms.simulated_trial(trial, name).to_frame().query("to == 'dead'")
        assert ((rows["exit"] - rows["entry"]).min() > 2) == restarts


@pytest.mark.parametrize(
    ("name", "rates", "their_trials"),
    [
        ("delayed_entry", {"null": 0.0245, "equal_os": 0.0246, "benefit": 0.811}, 100_000),
        ("increments", {"null": 0.0237, "equal_os": 0.0244, "benefit": 0.696}, 40_000),
    ],
)
def test_rates_of_a_separate_simulator(reference, name, rates, their_trials):
    trial = ms.Design.from_toml(reference / "acceptance/simulation" / f"{name}.toml")
    for scenario, rate in rates.items():
        found = ms.simulate(trial, scenario, trials=4000, seed=1, jobs=1).reject
        assert within_monte_carlo_error(found, rate, 1 / (1 / 4000 + 1 / their_trials))


def test_level_bias_coverage_and_the_log_rank_benchmark():
    trial = design(rule=threshold((40, 52, 12), (28, 40, 12)))
    found = ms.simulate(trial, "null", trials=6000, seed=1, jobs=1, log_rank=True, coverage=True)
    assert within_monte_carlo_error(found.reject, 0.025, 6000)
    assert within_monte_carlo_error(found.log_rank.reject, 0.025, 6000)
    assert within_monte_carlo_error(found.coverage, 0.95, 6000)
    assert within_monte_carlo_error(found.overestimates, 0.5, 6000)
    assert [abs(entry.bias) < 4 * entry.standard_error for entry in found.bias] == [True, True]
    with pytest.raises(ms.DesignError, match="coverage: The stages have different horizons"):
        ms.simulate(design(), "null", coverage=True)


def test_trials_without_variance_are_counted_and_kept():
    found = ms.simulate(design(accrual={"rate": 0.2}), "null", trials=400)
    assert 0 < found.not_evaluable < found.trials == 400
    assert kinds(found)[0] == "no_variance"


def test_one_seed_gives_one_result_for_any_number_of_workers():
    plans = [plan(36, 48, 24), plan(26, 40, 18)]
    rule = {"function": lambda look: plans[int(look.in_state("dead") > 400)], "plans": plans}
    trial, done = design(rule=rule, accrual={"rate": 200}), []
    alone = ms.simulate(trial, "null", trials=600, seed=4, jobs=1, progress=done.append).to_dict()
    assert ms.simulate(trial, "null", trials=600, seed=4, jobs=2).to_dict() == alone
    assert ms.simulate(trial, "null", trials=600, seed=5, jobs=1).to_dict()["bias"] != alone["bias"]
    assert len(done) > 3
    assert done[-1] == 600


@pytest.mark.parametrize(
    "config",
    [{"backend": name} for name in ("multiprocessing", "threading", "sequential")]
    + [{"require": "sharedmem"}],
    ids=str,
)
def test_the_callers_joblib_backend_changes_nothing(config):
    alone = ms.simulate(design(), "null", trials=20, jobs=1).to_dict()
    with joblib.parallel_config(**config):
        assert ms.simulate(design(), "null", trials=20, jobs=2).to_dict() == alone


def test_a_cluster_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    trial = design(accrual={"rate": 300}, rule=fixed(36, 48, 24))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**options, **quiet) as cluster:
        victim, killed_at = psutil.Process(cluster.workers[0].pid), []

        def kill_one(done):
            if done > 400 and not killed_at:
                victim.kill()
                killed_at.append(done)

        address = cluster.scheduler_address
        found = ms.simulate(trial, "null", trials=2500, scheduler=address, progress=kill_one)
    assert killed_at[0] < 1000
    assert found.to_dict() == ms.simulate(trial, "null", trials=2500, jobs=1).to_dict()


def test_what_is_kept_does_not_grow_with_the_trials():
    kept = []
    tracemalloc.start()
    try:

        def note(done):
            kept.append(tracemalloc.get_traced_memory()[0])

        ms.simulate(design(accrual={"rate": 2}), "null", trials=50_000, jobs=1, progress=note)
    finally:
        tracemalloc.stop()
    assert kept[-1] - kept[2] < 8 * 30_000  # less than one number for each further trial


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trials": 10**8 + 1}, "trials: .*limit of 100,000,000"),
        ({"trials": 0}, "trials: must be a whole number"),
        ({"seed": -1}, "seed: must be a whole number"),
        ({"jobs": 0}, "jobs: must be a whole number"),
        ({"scenario": "benfit"}, "scenario: .*did you mean 'benefit'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ms.DesignError, match=message):
        ms.simulate(design(), **({"scenario": "null"} | arguments))
