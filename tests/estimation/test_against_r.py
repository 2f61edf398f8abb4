"""Values from R's etm and survival, on four public data sets."""

import numpy as np
import pytest

import msadapt as ms
from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.endpoint import count_endpoint, first_entry


@pytest.fixture(scope="module")
def groups(r_data_set):
    path, expected = r_data_set
    states = expected["states"]
    pairs = np.argwhere(expected["groups"]["all"]["transition_counts"])
    model = ms.Model(states=states, transitions=[(states[a], states[b]) for a, b in pairs])
    patients = ms.read(path, model=model)
    members = {"all": patients, **{arm: patients.arm(arm) for arm in patients.arms}}
    return [(members[name], values) for name, values in expected["groups"].items()]


def close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_probabilities_and_covariance_match_etm(groups):
    for patients, values in groups:
        for block in values["etm"]:
            fit = ms.aalen_johansen(patients, start=block["s"])
            close(fit.probabilities(block["times"]), block["P"])
            close(fit.variance(block["times"]), block["variance"])
            stacked = fit.covariance(block["covariance"]["t"])[0].transpose(1, 0, 3, 2)
            close(stacked.reshape(len(fit.states) ** 2, -1), block["covariance"]["matrix"])


def test_occupation_hazards_and_restricted_means_match_survival(groups):
    for patients, values in groups:
        fit, expected = ms.aalen_johansen(patients), values["survfit"]
        times = expected["times"]
        close(fit.occupation(times).estimate, expected["occupation"])
        close(fit.restricted_mean(times).estimate, expected["restricted_mean"], 1e-9)
        found = fit.cumulative_hazard(times).estimate.T
        by_name = dict(zip(patients.model.transition_names, found, strict=True))
        for name, hazard in expected["cumulative_hazard"].items():
            close(by_name[name], hazard)


def test_log_rank_matches_survdiff(colon_file):
    patients = ms.read(colon_file)
    both = Sojourns.of([patients.arm("Lev+5FU"), patients.arm("Obs")])
    treated, control = count_endpoint(first_entry(both, ["dead"]), Window(), (0, 1))
    close(np.ravel(treated.log_rank(control)), (123 - 149.883216073761, 72.5197217939305), 1e-9)
