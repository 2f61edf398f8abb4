"""Confidence intervals and estimates that allow for the stages of one trial."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from msadapt.arrays import Floats
from msadapt.design.boundaries.base import Boundary
from msadapt.design.boundaries.numerics import root
from msadapt.errors import MsadaptError

# A limit this many standard errors beyond every estimate is reported as infinite.
_FARTHEST = 1000.0


def final_interval(
    boundary: Boundary,
    estimates: ArrayLike,
    standard_errors: ArrayLike,
    se_ratio: Callable[[float], float] = lambda theta: 1.0,
) -> tuple[float, float, float]:
    """The interval of level 1 − 2α and the median unbiased estimate, by stage-wise ordering.

    Non-binding futility bounds are ignored. If they are obeyed, the lower limit is conservative
    and the upper limit can be too low.

    Parameters
    ----------
    boundary
        The trial's boundary.
    estimates, standard_errors
        Shape (k,): each stage's own estimate of θ, for a trial that ended at stage k.
    se_ratio
        The standard errors if θ were true, relative to those given, which hold at θ = 0.

    Returns
    -------
    lower, median_unbiased, upper
        The lower limit is above 0 exactly when stage k rejects.
    """
    values, errors = _checked(boundary, estimates, standard_errors)
    z = (values / errors)[None]
    unit = float(errors.min())
    start, end = (limit / unit for limit in _search_range(values, errors))

    def where_probability_is(target: float) -> float:
        def excess(theta: float) -> float:
            drift = z - (values - theta * unit) / (errors * se_ratio(theta * unit))
            return float(boundary.ordering_probability(z, drift)[0]) - target

        if excess(start) >= 0:
            return -np.inf
        return np.inf if excess(end) <= 0 else unit * root(excess, start, end)

    lower, median, upper = map(where_probability_is, (boundary.alpha, 0.5, 1 - boundary.alpha))
    # As for the p-value: rounding, or a stop that was not binding, must not contradict the test.
    lower = max(lower, unit * 1e-15) if boundary.rejects(z)[0] else min(lower, 0.0)
    return lower, median, upper


def repeated_interval(
    boundary: Boundary,
    estimates: ArrayLike,
    standard_errors: ArrayLike,
    se_ratio: Callable[[float], float] = lambda theta: 1.0,
) -> tuple[float, float]:
    """The values of θ that stage k rejects in neither direction.

    Over all stages together, each limit errs with probability at most α. Binding futility bounds
    move the lower limit only, so with them the upper limit is too low to have that level.

    Parameters
    ----------
    boundary
        The trial's boundary.
    estimates, standard_errors
        Shape (k,): each stage's own estimate of θ.
    se_ratio
        The standard errors if θ were true, relative to those given, which hold at θ = 0.

    Returns
    -------
    lower, upper
        Infinite if the stage cannot reject. Fisher's product can reject every θ when the stages
        contradict each other: the lower limit is then above the upper one.
    """
    values, errors = _checked(boundary, estimates, standard_errors)
    start, end = _search_range(values, errors)
    interims = range(1, len(values)) if boundary.binding else ()

    def too_low(theta: float) -> bool:
        z = ((values - theta) / (errors * se_ratio(theta)))[None]
        stopped = any(boundary.futile(z[:, :stage])[0] for stage in interims)
        return bool(boundary.rejects(z)[0]) and not stopped

    def too_high(minus_theta: float) -> bool:
        z = (-minus_theta - values) / (errors * se_ratio(-minus_theta))
        return bool(boundary.rejects(z[None])[0])

    return _first_retained(too_low, start, end), -_first_retained(too_high, -end, -start)


def _first_retained(rejected: Callable[[float], bool], start: float, end: float) -> float:
    """Bisect on the decision itself, since a critical value can jump or be infinite."""
    if not rejected(start):
        return -np.inf
    if rejected(end):
        return np.inf
    # Splitting at zero first makes the sign of the limit agree with the test.
    middle = 0.0
    for _ in range(80):
        start, end = (middle, end) if rejected(middle) else (start, middle)
        middle = (start + end) / 2
    return end


def _search_range(values: Floats, errors: Floats) -> tuple[float, float]:
    margin = _FARTHEST * errors.max()
    return float(min(values.min(), 0) - margin), float(max(values.max(), 0) + margin)


def _checked(
    boundary: Boundary, estimates: ArrayLike, standard_errors: ArrayLike
) -> tuple[Floats, Floats]:
    values, errors = np.asarray(estimates, dtype=float), np.asarray(standard_errors, dtype=float)
    if values.ndim != 1 or values.shape != errors.shape or not 1 <= len(values) <= boundary.stages:
        raise MsadaptError(
            "an interval needs one estimate and one standard error for each of "
            f"1 to {boundary.stages} stages"
        )
    if not (np.isfinite(values) & np.isfinite(errors) & (errors > 0)).all():
        raise MsadaptError(
            "an interval needs finite estimates and positive, finite standard errors"
        )
    return values, errors
