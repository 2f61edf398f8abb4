"""Jackknife variances and landmark estimates, against R's survival and finite differences."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msadapt as ms
from tests.support import COLON

R = json.loads((Path(__file__).parents[1] / "reference" / "robust.json").read_text())["long"]


def test_against_survival(r_data_set):
    path, other = r_data_set
    (expected,) = (each for each in R.values() if each["file"] == path.name)
    states, landmark = expected["states"], expected["landmark"]
    pairs = np.argwhere(other["groups"]["all"]["transition_counts"])
    model = ms.Model(states=states, transitions=[(states[a], states[b]) for a, b in pairs])
    patients, times = ms.read(path, model=model), expected["times"]
    found = ms.estimate(patients, times, start=landmark["s"], robust=True, landmark=True)
    found = found.to_dict()["groups"]["all"]
    for ours, theirs in (("occupation", "occupation"), ("time_in_state", "restricted_mean")):
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=0, atol=1e-8)
        errors = np.sqrt(found[f"{ours}_variance"])
        np.testing.assert_allclose(errors, expected[f"{theirs}_se"], rtol=0, atol=1e-8)
    for state, own in landmark["from"].items():
        row, (P, variance) = states.index(state), np.array([found["P"], found["variance"]], float)
        assert found["landmark_patients"][row] == own["patients"]
        np.testing.assert_allclose(P[:, row], own["probability"], rtol=0, atol=1e-8)
        np.testing.assert_allclose(variance[:, row] ** 0.5, own["se"], rtol=0, atol=1e-8)


def random_stays(stream, states):
    """Whole-number times make ties. Patients enter late, in any state, and may return to one."""
    rows = []
    for patient in range(25):
        state, time = stream.integers(states - 1), stream.choice([0, 0, 0, 1, 3])
        while state is not None and state < states - 1:
            end = time + stream.integers(1, 5)
            to = None if stream.random() < 0.2 else stream.choice(np.delete(range(states), state))
            rows.append((patient, state, to, time, end))
            state, time = to, end
    return rows


def weighted_estimates(rows, weights, states, time, start=0, origin=None):
    """The shares at a time and the areas up to it, by a plain loop over the steps."""
    steps = sorted({end for *_, to, _, end in rows if to is not None and end > start})

    def at_risk(step):
        return np.bincount(
            [r[1] for r in rows], [weights[r[0]] * (r[3] < step <= r[4]) for r in rows], states
        )

    shares = at_risk(steps[0]) if origin is None else np.eye(states)[origin]
    shares, area, now = shares / shares.sum(), 0, start
    for step in (each for each in steps if each <= time):
        area, now, before, risk = area + shares * (step - now), step, shares.copy(), at_risk(step)
        for patient, state, to, _, end in rows:
            if end == step and to is not None:
                flow = before[state] * weights[patient] / risk[state]
                shares = shares + flow * (np.eye(states)[to] - np.eye(states)[state])
    return np.array([shares, area + shares * (time - now)])


def by_differences(estimator):
    slopes = [(estimator(1 + step) - estimator(1 - step)) / 2e-5 for step in 1e-5 * np.eye(25)]
    return estimator(np.ones(25)), np.sum(np.square(slopes), axis=0)


@pytest.mark.parametrize("seed", range(8))
def test_against_finite_differences_on_random_graphs(seed):
    stream = np.random.default_rng(seed)
    states = int(stream.integers(2, 6))
    rows = random_stays(stream, states)
    table = pd.DataFrame(
        [(i, str(a), "" if b is None else str(b), *t) for i, a, b, *t in rows],
        columns=["id", "from", "to", "entry", "exit"],
    )
    pairs = [(a, b) for a in range(states - 1) for b in range(states) if a != b]
    patients = ms.read(table, model=ms.Model(states=list(range(states)), transitions=pairs))
    found = ms.estimate(patients, [6.5], start=2, robust=True, landmark=True)
    value, variance = by_differences(lambda weights: weighted_estimates(rows, weights, states, 6.5))
    np.testing.assert_allclose(
        [curve.estimate[0] for curve in found.robust["all"]], value, atol=1e-10
    )
    np.testing.assert_allclose(
        [curve.variance[0] for curve in found.robust["all"]], variance, atol=1e-8
    )
    members = {row[0] for row in rows if row[1] == 0 and row[3] <= 2 < row[4]}
    own = [row for row in rows if row[0] in members]
    value, variance = by_differences(
        lambda weights: weighted_estimates(own, weights, states, 6.5, 2, 0)[0]
    )
    curve = found.landmark["all"].probabilities
    np.testing.assert_allclose(
        [curve.estimate[0, 0], curve.variance[0, 0]], [value, variance], atol=1e-8
    )


def test_arms_their_difference_and_an_empty_landmark_sample(tmp_path):
    found = ms.estimate(ms.read(COLON), [730, 1825], by="arm", robust=True, landmark=True)
    content = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    treated, control, (difference,) = *content["groups"].values(), content["differences"]
    assert difference["arms"] == ["Lev+5FU", "Obs"]
    assert difference["time_in_state"] == pytest.approx(
        np.subtract(treated["time_in_state"], control["time_in_state"])
    )
    assert difference["occupation_variance"] == pytest.approx(
        np.add(treated["occupation_variance"], control["occupation_variance"])
    )
    assert control["P"][0][1:] == [[None] * 3, [0, 0, 1]]
    assert "Nobody is in progressed at 0" in found.to_text()
    assert found.to_frame().estimate.isna().sum() == 12
    found.write_report(tmp_path / "report.html")
    assert "event_free, landmark" in (tmp_path / "report.html").read_text()
