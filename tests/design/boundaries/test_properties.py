"""What must hold for every boundary, checked on simulated trials."""

import pickle
from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from msadapt.design.boundaries import (
    fisher,
    inverse_normal,
    two_stage,
)
from tests.design.boundaries.intervals import final_interval, repeated_interval

THREE, FIVE = [0.3, 0.6, 1], [0.2, 0.35, 0.6, 0.8, 1]
BINDING = {"binding": True}
DESIGNS = {
    "constant": partial(two_stage, "constant", alpha1=0.005, futility=0.0, **BINDING),
    "no early stop": partial(two_stage, "inverse_normal", alpha1=0, stage1_share=0.3),
    "product": partial(two_stage, "fisher", alpha1=0.001),
    "steps": partial(two_stage, lambda z1: 0.0 if z1 < 0 else 0.05, alpha1=0.005),
    "normal 3": partial(inverse_normal, "OF", information=THREE),
    "normal 5": partial(inverse_normal, "asP", information=FIVE, futility=[0] * 4, **BINDING),
    "product 3": partial(fisher, "equal_alpha", information=THREE, futility=[0, 1.2], **BINDING),
    "curtailed 3": partial(fisher, "full_alpha", information=[0.5, 0.6, 1]),
    "product 5": partial(fisher, "full_alpha", information=FIVE, futility=[0] * 4, **BINDING),
}


@pytest.fixture(params=DESIGNS)
def boundary(request):
    return DESIGNS[request.param](alpha=0.025)


def run(boundary, z, done=0):
    """The stage at which each trial ends, and whether it rejects there."""
    ends, rejected = np.full(len(z), boundary.stages), boundary.rejects(z)
    for stage in range(boundary.stages - 1, done, -1):
        rejects, futile = boundary.rejects(z[:, :stage]), boundary.futile(z[:, :stage])
        assert not (rejects & futile).any()
        ends[rejects | futile] = stage
        rejected = np.where(rejects | futile, rejects, rejected)
    return ends, rejected


def assert_frequency(events, probability):
    allowed = 4 * np.sqrt(probability * (1 - probability) / len(events))
    assert np.mean(events) == pytest.approx(probability, abs=allowed)


def test_alpha_spent(boundary):
    z = np.random.default_rng(1).normal(size=(200_000, boundary.stages))
    ends, rejected = run(boundary, z)
    for stage, spent in enumerate(boundary.alpha_spent, start=1):
        assert_frequency(rejected & (ends <= stage), spent)
    assert boundary.conditional_error(z[:1, :0])[0] == pytest.approx(0.025, abs=1e-9)


@pytest.mark.parametrize("done", [0, 1])
def test_power(boundary, done):
    drift = np.array([0.8, 1.2, -0.3, 1.5, 1.0])[: boundary.stages]
    z = np.random.default_rng(2).normal(drift, size=(50_000, boundary.stages))
    z[:, :done] = 1.1
    assert_frequency(run(boundary, z, done)[1], boundary.power(z[:1, :done], drift[None, done:])[0])


@pytest.mark.parametrize("theta", [0.0, 1.0])
def test_ordering_probability_is_uniform(boundary, theta):
    count = 8000 if boundary.stages <= 3 else 1500
    drift = np.tile(theta * np.array([0.8, 1.2, 0.5, 1.5, 1.0])[: boundary.stages], (count, 1))
    z = np.random.default_rng(3).normal(drift)
    ends, probability = run(boundary, z)[0], np.empty(count)
    for stage in np.unique(ends):
        rows = ends == stage
        probability[rows] = boundary.ordering_probability(z[rows, :stage], drift[rows, :stage])
    for level in (0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975):
        assert_frequency(probability <= level, level)


def test_inference_agrees_with_the_decision_at_the_critical_value(boundary):
    before = np.random.default_rng(4).uniform(1.2, 1.3, size=(5, boundary.stages - 1))
    before[:, 2:] -= 1
    critical = boundary.critical(before)
    for last, rejects in ((critical, True), (np.nextafter(critical, -np.inf), False)):
        z = np.column_stack([before, last])
        assert ((boundary.p_value(z) <= 0.025) == rejects).all()
        assert_allclose(boundary.ordering_probability(z, 0 * z), 0.025, atol=1e-8)
        for interval in (final_interval, repeated_interval):
            lower = interval(boundary, z[0], np.ones(boundary.stages))[0]
            assert (lower > 0) == rejects
            assert lower == pytest.approx(0, abs=1e-6)


def test_ordering_probability_rises_with_theta(boundary):
    z = np.tile([1.0, 1.3, 0.4, 0.9, 1.1][: boundary.stages], (25, 1))
    drift = np.linspace(-2, 3, 25)[:, None] * [1.0, 0.5, 1.5, 1.0, 0.7][: boundary.stages]
    assert (np.diff(boundary.ordering_probability(z, drift)) > 0).all()


def test_infinite_statistics(boundary):
    for stage in range(1, boundary.stages + 1):
        z = np.array(list(product([-np.inf, 0.5, np.inf], repeat=stage)))[:: 1 + 6 * (stage > 3)]
        p = boundary.p_value(z)
        assert_array_equal(p <= 0.025, z[:, -1] >= boundary.critical(z[:, :-1]))
        found = [
            p,
            boundary.conditional_error(z),
            boundary.ordering_probability(z, np.ones(z.shape)),
        ]
        assert ((np.array(found) >= 0) & (np.array(found) <= 1)).all()
        assert not np.isnan([boundary.combined(z), boundary.futility_critical(z[:, :-1])]).any()


def test_empty_batches(boundary):
    z = np.empty((0, boundary.stages))
    assert boundary.p_value(z).shape == boundary.power(z[:, :0], z).shape == (0,)


def test_pickling_and_caching(boundary, request):
    z = np.linspace(-1, 2, 7)[:, None]
    assert_array_equal(pickle.loads(pickle.dumps(boundary)).critical(z), boundary.critical(z))
    assert DESIGNS[request.node.callspec.params["boundary"]](alpha=0.025) is boundary


@pytest.mark.parametrize(("build", "family"), [(inverse_normal, "P"), (fisher, "equal_alpha")])
def test_futility_that_is_not_binding_only_stops_trials(build, family):
    plain = build(family, alpha=0.025, information=THREE)
    advised = build(family, alpha=0.025, information=THREE, futility=[0.0, 0.5])
    z = np.array([[1.5, 0.0], [0.1, 0.55]])
    assert advised.critical_values == plain.critical_values
    assert_array_equal(advised.conditional_error(z[:, :1]), plain.conditional_error(z[:, :1]))
    assert_array_equal(advised.p_value(z), plain.p_value(z))
    assert advised.futile(z).tolist() == [build is fisher, build is inverse_normal]
