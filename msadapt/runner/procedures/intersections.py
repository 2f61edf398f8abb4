"""Tests of several nulls together. Each turns their z, shape (batch, nulls), into one z."""

from collections.abc import Iterable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from msadapt.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_CONTROL, _CONTROL_WEIGHTS = np.polynomial.hermite_e.hermegauss(64)


def bonferroni(z: Floats, shares: Iterable[float]) -> Floats:
    """Return the z of the least p / share, where each null has its share of the level."""
    log_shares = np.log(list(shares))
    if len(log_shares) == 1 and log_shares[0] == 0:
        return z[:, 0]
    return -ndtri_exp(np.minimum((log_ndtr(-z) - log_shares).min(axis=1), 0.0))


def correlated_bonferroni(z: Floats, shares: tuple[float, float], correlation: Floats) -> Floats:
    """Return the z of the least p / share of two, from their bivariate normal distribution.

    Bonferroni's p-value is 1 whenever neither z is positive, and no later stage recovers from that.
    """
    log_shares = np.log(shares)
    least = (log_ndtr(-z) - log_shares).min(axis=1, keepdims=True)
    first, second = -ndtri_exp(np.minimum(least + log_shares, -1e-15)).T
    # Sheppard's integral over the correlation gives the chance that both exceed their limits.
    angle = np.arcsin(np.clip(correlation, -1, 1))[:, None]
    sine = np.sin(angle * (1 + _NODES) / 2)
    exponent = sine * (first * second)[:, None] - (first**2 + second**2)[:, None] / 2
    excess = (np.exp(exponent / (1 - sine**2)) * angle) @ _WEIGHTS / (4 * np.pi)
    either = ndtr(-first) + ndtr(first) * ndtr(-second) - excess
    return -ndtri(np.clip(either, 0, 1))


def dunnett(z: Floats, control_shares: Floats) -> Floats:
    """Return the z of the largest of some comparisons that are independent given their control."""
    if len(control_shares) == 1 and len(z) > 1000:  # in planning, one curve serves all points
        grid = np.linspace(-5, 7, 601)
        return np.interp(z.max(axis=1), grid, dunnett(grid[:, None], control_shares))
    common = np.clip(control_shares, 0, 0.95)[:, :, None]
    largest = np.clip(z.max(axis=1), -40, 40)[:, None, None]
    # The log chance that all stay below the largest, at each node for the control's error.
    below = log_ndtr((largest - np.sqrt(common) * _CONTROL) / np.sqrt(1 - common)).sum(axis=1)
    return -ndtri(np.minimum(-np.expm1(below) @ _CONTROL_WEIGHTS / _CONTROL_WEIGHTS.sum(), 1))


def simes(z: Floats) -> Floats:
    """Return the z of Simes's test, in which the kth smallest of n p-values has the share k / n."""
    ranks = np.arange(1, z.shape[1] + 1)
    return bonferroni(-np.sort(-z, axis=1), ranks / z.shape[1])
