"""Random designs with claims run everywhere, and a real trial is analysed as it was simulated."""

import numpy as np

import msadapt as ms
from msadapt.report.describe import describe
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.experiment import Experiment
from tests.validation.random_claims import with_claims


def examine(number, folder):
    """Return False if the design is refused. Otherwise run it on schedule, and then off it."""
    tables = with_claims(0, number)
    try:
        design = ms.Design(**tables | {"test": tables["test"] | {"overrun": "exclude"}})
        planning = ms.plan(design, "null")
    except ms.DesignError as error:
        assert error.problems[0][0]
        return False
    assert planning.scenarios["null"].familywise_error < 0.027
    experiment = Experiment(PreparedDesign(design), "benefit", seed=0)
    *_, last = experiment.steps(experiment.draw(0, 1))
    patients, results = ms.simulated_trial(design, "benefit"), []
    for k in range(last.timeline.stage):
        record = folder / f"{number}-{k}.json" if k else None
        if last.timeline.looks[k].is_final:
            cut = float(np.ravel(last.timeline.cut.at)[0])
            results.append(
                ms.final(design, patients, record, cut=None if design.test.cohort1_until else cut)
            )
        else:
            results.append(ms.interim(design, patients, record))
            results[-1].save(folder / f"{number}-{k + 1}.json", overwrite=True)
    assert not results[-1].data_changes
    np.testing.assert_allclose([s.tests for s in results[-1].stages], last.standing.z[0], atol=1e-6)
    if not any(map(PreparedDesign(design).has_guard, PreparedDesign(design).claims)):
        assert list(results[-1].stages[-1].claims.values()) == last.standing.made[0].tolist()
    if design.test.method == "cumulative":
        results.append(ms.final(design, patients, skip_interims=True, cut=28))
        first = results[0]
        if first.decision != "continue" and design.interim:
            results.append(ms.final(design, patients, first, after_stop=True, cut=40))
        elif design.interim:
            results.append(ms.final(design, patients, first, skip_interims=True, cut=23))
    for result in results:
        for own in result.by_claim.values():
            # Strictly, as a p-value on the wrong side of alpha is moved onto it.
            p = own.adjusted_p_value or 1
            assert p < 0.025 - 1e-12 if own.status == "made" else p > 0.025 + 1e-12
    assert all(describe(each, full=True) for each in (planning, *results))
    return True


def test_random_designs_with_claims(tmp_path, monkeypatch):
    monkeypatch.setattr("msadapt.planning.verification.is_large", lambda *_: True)
    monkeypatch.setattr("msadapt.planning.plan.holds", lambda *_: True)
    assert sum(examine(number, tmp_path) for number in range(14)) >= 10
