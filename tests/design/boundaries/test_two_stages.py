import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from msadapt.design.boundaries import two_stage
from msadapt.errors import DesignError
from tests.design.boundaries.intervals import final_interval, repeated_interval


def steps(z1):
    return 0.0 if z1 < -0.3 else 0.02 if z1 < 1.234 else 0.1 if z1 < 2.5 else 1.0


def product(z1):
    return min(1.0, 0.004 / ndtr(-z1))


KINDS = ["constant", "inverse_normal", "fisher", steps, product]


def build(kind, **options):
    return two_stage(kind, **{"alpha": 0.025, "alpha1": 0.001, "stage1_share": 0.2, **options})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha1", [0, 0.012])
@pytest.mark.parametrize("binding", [False, True])
def test_level_and_power_against_adaptive_quadrature(kind, alpha1, binding):
    boundary = build(kind, alpha1=alpha1, futility=0.2, binding=binding)
    lower, upper = 0.2 if binding else -10, min(boundary.c1, 10)
    corners = [-0.3, 1.234, 2.5, -ndtri(0.004)]
    if kind == "fisher":
        corners = [-ndtri(np.exp(-boundary.k))]

    def power(mean1, mean2):
        def integrand(z1):
            return np.exp(-((z1 - mean1) ** 2) / 2) * ndtr(mean2 - boundary.c2(z1, boundary.k))

        points = [corner for corner in corners if lower < corner < upper]
        late = quad(integrand, lower, upper, points=points, epsabs=1e-8, epsrel=0, full_output=1)
        return ndtr(mean1 - boundary.c1) + late[0] / np.sqrt(2 * np.pi)

    assert power(0, 0) == pytest.approx(0.025, abs=2e-8)
    found = boundary.power(np.empty((1, 0)), np.array([[1.5, 1.0]]))[0]
    assert found == pytest.approx(power(1.5, 1.0), abs=1e-7)


def test_known_critical_values():
    inverse = build("inverse_normal").critical(np.array([[-1.0581901276528989]]))
    assert inverse[0] == pytest.approx(2.733904429468355, abs=1e-8)
    assert build("constant").k == pytest.approx(-ndtri(0.024 / 0.999), abs=1e-10)
    # Below Fisher's constant, alpha1 leaves it at the solution of c (1 − log c) = alpha.
    assert build("fisher").critical_values[1] == pytest.approx(0.00380422346630532, abs=1e-12)


def test_a_user_function_that_has_the_level_is_not_shifted():
    known = build("inverse_normal")
    copy = build(lambda z1: ndtr(-known.c2(z1, known.k)))
    z1 = np.linspace(-3, 3, 77)[:, None]
    assert copy.k == pytest.approx(0, abs=1e-7)
    assert_allclose(copy.critical(z1), known.critical(z1), atol=1e-6)


def test_a_step_function_keeps_its_steps():
    boundary = build(steps)
    z1 = np.array([-0.3 - 1e-12, -0.3, 1.234 - 1e-12, 1.234, 2.5])
    assert_allclose(boundary.c2(z1, 0), -ndtri([0, 0.02, 0.02, 0.1, 1]))


@pytest.mark.parametrize("kind", KINDS)
def test_constant_at_inverts_c2(kind):
    boundary = build(kind)
    z1, z2 = np.linspace(0, 2.4, 9)[:, None], np.linspace(-3, 5, 9)
    constants = boundary.constant_at(z1, z2)
    assert (np.diff(constants, axis=1) > 0).all()
    assert_allclose(boundary.c2(z1, constants), np.broadcast_to(z2, (9, 9)), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_coverage_when_stage_1_chooses_the_size_of_stage_2(kind):
    boundary = build(kind, alpha1=0.01, futility=0.0, binding=True)
    theta, count = 0.25, 20_000
    noise = np.random.default_rng(1).normal(size=(count, 2))
    errors = np.full((count, 2), 0.2)
    errors[:, 1] = np.where(noise[:, 0] < -0.3, 0.05, 0.4)
    drift = theta / errors
    z = noise + drift
    early = boundary.rejects(z[:, :1]) | boundary.futile(z[:, :1])
    probability = boundary.ordering_probability(z, drift)
    probability[early] = boundary.ordering_probability(z[early, :1], drift[early, :1])
    for level in (0.025, 0.2, 0.5, 0.8, 0.975):
        allowed = 4 * np.sqrt(level * (1 - level) / count)
        assert np.mean(probability <= level) == pytest.approx(level, abs=allowed)
    for trial in np.flatnonzero(~early)[:4]:
        limits = final_interval(boundary, z[trial] * errors[trial], errors[trial])
        # With a step function the probability can jump past its target, so look at both sides.
        for side in (-1, 1):
            beside = (np.array(limits)[:, None] + side * 1e-9) / errors[trial]
            found = boundary.ordering_probability(z[[trial] * 3], beside)
            assert (np.sign(found - [0.025, 0.5, 0.975]) == side).all()


def test_repeated_intervals_in_closed_form():
    boundary = build("constant", alpha1=0)
    assert repeated_interval(boundary, [0.3], [0.1]) == (-np.inf, np.inf)
    found = repeated_interval(boundary, [0.3, 0.5], [0.1, 0.2])
    assert_allclose(found, 0.5 + 0.2 * ndtri([0.025, 0.975]))


def test_binding_futility_caps_the_repeated_lower_limit():
    boundary = build("constant", futility=0.5, binding=True)
    lower, _ = repeated_interval(boundary, [0.1, 2.0], [0.1, 0.1])
    assert lower == pytest.approx(0.1 - 0.5 * 0.1)


def test_a_stop_that_was_not_binding_is_never_significant():
    boundary = build("inverse_normal", futility=2.3)
    assert boundary.p_value(np.array([[2.2]]))[0] > 0.025
    assert final_interval(boundary, [2.2], [1.0])[0] <= 0


@pytest.mark.parametrize(
    ("kind", "options", "key"),
    [
        ("fischer", {}, "boundary"),
        (lambda z1: ndtr(-z1), {}, "boundary"),
        (lambda z1: 1.5, {}, "boundary"),
        (lambda z1: 1 / 0, {}, "boundary"),
        (lambda z1: 0.0, {}, "boundary"),
        (lambda z1: 1.0 if z1 > 1 else 0.01, {}, "boundary"),
        ("constant", {"alpha": 0}, "alpha"),
        ("constant", {"alpha1": 0.025}, "alpha1"),
        ("constant", {"alpha1": -0.01}, "alpha1"),
        ("inverse_normal", {"stage1_share": None}, "stage1_share"),
        ("inverse_normal", {"stage1_share": 1}, "stage1_share"),
        ("constant", {"futility": 3.2}, "futility_z"),
        ("fisher", {"futility": 2.0, "binding": True}, "futility_z"),
    ],
)
def test_refusals(kind, options, key):
    with pytest.raises(DesignError) as refusal:
        build(kind, **options)
    assert refusal.value.problems[0][0] == key
