"""Random combinations of the options run everywhere, or are refused with a reason."""

import numpy as np
import pytest

import msadapt as ms
from msadapt.report.describe import describe
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.experiment import Experiment
from tests.validation.random_designs import with_counts


def is_accepted(number):
    try:
        ms.Design(**with_counts(0, number))
    except ms.DesignError as error:
        assert error.problems[0][0], "a refusal names its key"
        return False
    return True


ACCEPTED = [number for number in range(16) if is_accepted(number)]


def test_most_combinations_are_accepted():
    assert len(ACCEPTED) >= 12


@pytest.mark.parametrize("number", ACCEPTED)
def test_a_simulated_trial_is_analysed_as_the_simulator_did(number, tmp_path, monkeypatch):
    monkeypatch.setattr("msadapt.planning.verification.is_large", lambda *_: True)
    monkeypatch.setattr("msadapt.planning.plan.holds", lambda *_: True)
    # The exported trial has all whom the longest plan recruits, whichever plan is chosen.
    design = ms.Design(**with_counts(0, number)).replace(test={"overrun": "exclude"})
    planning = ms.plan(design, "null")
    (tmp_path / "design.toml").write_text(design.to_toml())
    assert ms.Design.from_toml(tmp_path / "design.toml") == design
    assert planning.scenarios["null"].familywise_error < 0.027
    experiment = Experiment(PreparedDesign(design), "null", seed=0)
    *_, last = experiment.steps(experiment.draw(0, 1))
    patients = ms.simulated_trial(design, "null")
    result = ms.interim(design, patients)
    if result.decision == "continue":
        result.save(tmp_path / "record.json")
        try:
            result = ms.final(design, patients, tmp_path / "record.json")
        except ms.DataError as error:  # the simulator then takes complete follow-up
            assert "Wait for the rest" in str(error)
            cut = float(np.ravel(last.timeline.cut.at)[0])
            result = ms.final(design, patients, tmp_path / "record.json", cut=cut)
    assert not result.data_changes
    np.testing.assert_allclose(
        [stage.tests for stage in result.stages], last.standing.z[0], atol=1e-7
    )
    for each in (planning, result):
        assert describe(each, full=True)
        assert len(each.to_frame())
