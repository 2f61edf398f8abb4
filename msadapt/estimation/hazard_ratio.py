"""The log-rank score and Cox's hazard ratio of two arms, from an endpoint's counts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.estimation.fit import Fit

# Where an arm has no event the estimate is unbounded. It then stops at this logarithm.
LOG_LIMIT = 10.0


def stratified_log_rank(strata: Sequence[tuple[Fit, Fit]]) -> Floats:
    """The score and its variance, summed over pairs (experimental, control)."""
    return np.sum([treated.log_rank(control) for treated, control in strata], axis=0)


def log_hazard_ratio(strata: Sequence[tuple[Fit, Fit]]) -> tuple[Floats, Floats]:
    """The estimate with Efron's ties, and its information, for pairs (experimental, control)."""
    pairs = [untied for pair in strata for untied in _efron(*pair)]
    estimate = np.zeros(len(pairs[0][0].times))
    for _ in range(30):
        ratios = np.exp(estimate)
        score, information = np.sum([e.log_rank(c, ratios, False) for e, c in pairs], axis=0)
        previous, step = estimate, np.clip(ratio(score, information), -1, 1)
        estimate = np.clip(estimate + step, -LOG_LIMIT, LOG_LIMIT)
        if np.abs(estimate - previous).max() < 1e-9:
            break
    return estimate, information


def _efron(*arms: Fit) -> Iterator[tuple[Fit, Fit]]:
    """Tied events one at a time, each shared between the arms and taken from their risk sets."""
    events = arms[0].dN + arms[1].dN
    if arms[0].kind == "expected" or events.max() <= 1:
        yield arms[0], arms[1]
        return
    for done in range(int(events.max())):
        shares = [ratio(fit.dN, events) * (events > done) for fit in arms]
        first, second = (
            replace(fit, dN=share, Y=fit.Y - done * share * [1, 0])
            for fit, share in zip(arms, shares, strict=True)
        )
        yield first, second
