"""The ordering of outcomes at the last stage of a three-stage product test."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from msadapt.arrays import Floats
from msadapt.design.boundaries.curves import surprise, z_of_surprise
from msadapt.design.boundaries.numerics import (
    REACH,
    density,
    finite,
    in_chunks,
    legendre_crowded_right,
)

_NODES = 28


def reaches_at_third_stage(
    weights: Sequence[float],
    futility: Sequence[float],
    thresholds: Sequence[float],
    observed: Floats,
    drift: Floats,
) -> Floats:
    """The probability of passing both interims with a final centred score ≥ `observed`.

    The centred score is that of z less its drift, so it does not depend on stage 3's size.

    Parameters
    ----------
    weights, futility, thresholds
        The boundary's. The first weight is 1.
    observed, drift
        Shapes (B,) and (B, 3).

    Returns
    -------
    Shape (B,).
    """
    nodes, node_weights = legendre_crowded_right(_NODES, 2)
    # Beyond this z1, stage 2 either rejects or stops for futility.
    no_return = z_of_surprise(thresholds[1] - weights[1] * surprise(np.array(futility[1])))
    highest = min(z_of_surprise(np.array(thresholds[0])), no_return)

    def integral(observed: Floats, mean1: Floats, mean2: Floats) -> Floats:
        least = surprise(futility[1] - mean2)
        start = np.clip(futility[0] - mean1, -REACH, REACH)
        end = np.clip(highest - mean1, start, REACH)
        kink = np.clip(z_of_surprise(observed - weights[1] * least), start, end)
        total = np.zeros(len(observed))
        for left, right in ((start, kink), (kink, end)):
            rows = right > left
            width = (right - left)[rows]
            centred = left[rows] + width * nodes[:, None]
            needed = (thresholds[1] - surprise(centred + mean1[rows])) / weights[1]
            most = np.maximum(surprise(z_of_surprise(needed) - mean2[rows]), least[rows])
            later = _later_stages(weights, observed[rows] - surprise(centred), least[rows], most)
            total[rows] += width * (node_weights @ (density(centred) * later))
        return total

    return in_chunks(integral, finite(observed), drift[:, 0], drift[:, 1])


def _later_stages(weights: Sequence[float], gap: Floats, least: Floats, most: Floats) -> Floats:
    """P(least ≤ e2 < most and w2 e2 + w3 e3 ≥ gap), for standard exponential e2 and e3."""
    enough = np.clip(gap / weights[1], least, most)

    def log_integrand(e2: Floats) -> Floats:
        return -e2 - np.maximum(gap - weights[1] * e2, 0.0) / weights[2]

    # Taken from the integrand's higher end, so that nothing overflows.
    peak = log_integrand(enough if weights[1] > weights[2] else least)
    slope, length = abs(weights[1] / weights[2] - 1), enough - least
    return np.exp(peak) * length * exprel(-slope * length) + np.exp(-enough) - np.exp(-most)
