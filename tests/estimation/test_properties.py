"""The kernels against a naive version, on random histories with ties, cycles and late entry."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msadapt as ms
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.estimation.counting import count
from tests.support import CONTROL, design, fixed, hazards

MODEL = ms.Model(
    states=["a", "b", "c", "d"],
    transitions=[("a", "b"), ("b", "a"), ("a", "c"), ("b", "c"), ("b", "d")],
)
seeds = st.integers(0, 10**6)


def histories(seed):
    rng, rows = np.random.default_rng(seed), []
    for patient in range(rng.integers(2, 25)):
        state, time, enrolled = rng.choice(["a", "b"]), rng.choice([0, 0, 2]), rng.integers(6)
        while state in ("a", "b"):
            to = rng.choice(["", *MODEL.graph.successors(state)])
            rows.append((patient, state, to, time, time := time + rng.integers(1, 4), enrolled))
            state = to
    return pd.DataFrame(rows, columns=["id", "from", "to", "entry", "exit", "enrolled"])


def naive(frame, start, ends, kind):
    """P(start, end) for two ends, and their covariance as a sum over times and edge pairs."""
    steps = []
    for time in sorted(set(frame.exit[frame.to != ""])):
        at_risk = frame[(frame.entry < time) & (frame.exit >= time)]
        ending = at_risk[at_risk.exit == time]
        Y = np.array([(at_risk["from"] == state).sum() for state in MODEL.states])
        dN = np.zeros((4, 4))
        for a, b in zip(ending["from"], ending.to, strict=True):
            if b:
                dN[MODEL.states.index(a), MODEL.states.index(b)] += 1
        dA = dN / np.maximum(Y, 1)[:, None]
        steps.append((time, dN, Y, np.eye(4) + dA - np.diag(dA.sum(axis=1))))

    def P(low, high):
        return np.linalg.multi_dot([np.eye(4)] * 2 + [m for t, *_, m in steps if low < t <= high])

    covariance = np.zeros((4,) * 4)
    for time, dN, Y, _ in (step for step in steps if start < step[0] <= min(ends)):
        before = P(start, time - 0.5)
        for j, k in np.argwhere(dN):
            for m in np.flatnonzero(dN[j]):
                numerator = ((k == m) * Y[j] - dN[j, m]) * dN[j, k]
                noise = numerator / Y[j] ** 3
                if kind == "martingale":
                    noise = numerator / (Y[j] ** 2 * (Y[j] - 1)) if Y[j] > 1 else 1
                first = np.outer(before[:, j], P(time, ends[0])[k] - P(time, ends[0])[j])
                second = np.outer(before[:, j], P(time, ends[1])[m] - P(time, ends[1])[j])
                covariance += noise * np.multiply.outer(first, second)
    return P(start, ends[0]), covariance


@given(seeds, st.sampled_from([0, 1, 3]), st.sampled_from(["greenwood", "martingale"]))
def test_recursion_equals_the_naive_sum(seed, start, kind):
    frame = histories(seed)
    fit = ms.aalen_johansen(ms.read(frame, model=MODEL), start=start, covariance=kind)
    for ends in ((7, 4), (5, 5)):
        P, covariance = naive(frame, start, ends, kind)
        assert fit.probabilities(ends[0])[0] == pytest.approx(P, abs=1e-12)
        assert fit.covariance_between(*ends) == pytest.approx(covariance, abs=1e-12)

    # The backward pass that tests use gives the same as the forward recursion.
    found = ms.Functional({"b": 1.0, "d": -2.0}, "a", start).evaluate(fit._fit, 5)
    weights = np.array([0, 1, 0, -2])
    assert found.value[0] == pytest.approx(P[0] @ weights, abs=1e-12)
    variance = fit._fit.covariance(found.gradient, found.gradient)[0]
    assert variance == pytest.approx(weights @ covariance[0, :, 0] @ weights, abs=1e-12)


@given(seeds)
def test_intervals_stay_inside_the_unit_interval(seed):
    curve = ms.aalen_johansen(ms.read(histories(seed), model=MODEL)).interval(level=0.999)
    assert np.all((curve.lower >= 0) & (curve.lower <= curve.estimate + 1e-15))
    assert np.all((curve.upper <= 1) & (curve.upper >= curve.estimate - 1e-15))


@given(seeds, st.integers(1, 10), st.integers(1, 6))
def test_a_cut_splits_every_event_and_all_time_at_risk(seed, at, horizon):
    frame = histories(seed)
    rows, cut = Sojourns.of([ms.read(frame, model=MODEL)]), Cut(at, horizon)
    whole, early, late = (count(rows, w) for w in (Window(), Window(cut), Window(seen=(cut,))))
    seen = (frame.to != "") & (frame.exit <= np.minimum(at - frame.enrolled, horizon))
    assert (early.dN.sum(), late.dN.sum()) == (seen.sum(), (frame.to != "").sum() - seen.sum())
    assert np.array_equal(early.dN.sum(axis=1) + late.dN.sum(axis=1), whole.dN.sum(axis=1))
    for time, at_risk in zip(late.times[0], late.Y[0], strict=True):
        entry = np.maximum(frame.entry, np.minimum(at - frame.enrolled, horizon))
        assert at_risk.sum() == ((entry < time) & (time <= frame.exit)).sum()


@given(seeds, st.booleans())
def test_weighted_milestones_and_their_gradient(seed, integrated):
    fit = count(Sojourns.of([ms.read(histories(seed), model=MODEL)]), Window())
    single = ms.Functional({"a": 1.0, "b": 0.4}, start=1, integrated=integrated)
    weighted = replace(single, milestones=((2.5, 0.2), (4.0, 0.3), (7.0, 0.5)))
    found = weighted.evaluate(fit, 7)
    parts = [weight * single.evaluate(fit, time).value for time, weight in weighted.milestones]
    assert found.value == pytest.approx(sum(parts), abs=1e-12)
    step = np.random.default_rng(seed).normal(size=fit.dA.shape) * 1e-6
    up, down = (weighted.evaluate(replace(fit, dA=fit.dA + s), 7).value for s in (step, -step))
    assert (up - down) / 2 == pytest.approx((found.gradient * step).sum(), abs=1e-12)


def test_counting_survives_times_crowded_into_one_bucket():
    times = np.r_[np.arange(1, 200) * 1e-6, 1e6]
    frame = pd.DataFrame({"id": range(200), "from": "a", "to": "c", "entry": 0, "exit": times})
    fit = ms.aalen_johansen(ms.read(frame, model=MODEL))
    assert fit.pfs().estimate == pytest.approx(np.arange(199, -1, -1) / 200)


def test_fitted_hazards_recover_the_scenario():
    truth = hazards({"rate": 0.02, "shape": 1.4}, 0.01, {"breaks": [10], "rates": [0.2, 0.1]})
    big = design(
        accrual={"rate": 1500}, rule=fixed(30, 48, 24), scenarios={"s": {"control": truth}}
    )
    patients = ms.simulated_trial(big, "s", seed=1)
    fitted = ms.fit_hazards(patients, "weibull")["event_free->progressed"]
    assert fitted == pytest.approx(truth["event_free->progressed"], rel=0.05)
    assert ms.fit_hazards(patients)["event_free->dead"] == pytest.approx(0.01, rel=0.05)
    pieces = ms.fit_hazards(patients, "piecewise", breaks=[10])
    assert pieces["progressed->dead"]["rates"] == pytest.approx([0.2, 0.1], rel=0.05)
    assert ms.plan(design(scenarios={"s": {"control": CONTROL, "experimental": pieces}})).scenarios
