"""What must hold for the score of a hazard ratio, which has a variance and no gradient."""

from collections.abc import Sequence

import numpy as np

from msadapt.arrays import Floats
from msadapt.estimation.endpoint import TWO_STATES
from msadapt.estimation.fit import Fit
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.testing.information import check_information
from msadapt.testing.trials import Trials
from msadapt.testing.variance import ALLOWED_ERRORS, PATIENTS, NullTrials


def check_score(hypothesis: Hypothesis, request: Request) -> None:
    """Finite without data, standard normal under the null, and falling as the ratio rises.

    After stage 1 it must also have the correlation with that stage which its information gives.
    """
    trials = Trials(TWO_STATES, request.horizon, late_entry=False)

    def score(arms: Sequence[Fit], shift: float = 0.0) -> tuple[Floats, ...]:
        # The margin is taken off, so that the null is a ratio of 1.
        return hypothesis.must_compare(arms[0], arms[1], request, hypothesis.margin + shift)

    for trial in trials.degenerate().values():
        score([trials.fit([trial])] * 2)
    null = NullTrials.of(hypothesis, trials)
    fits = next(null.fits(2, PATIENTS[0]))
    if np.any(hypothesis.sign * np.subtract(score(fits, 0.5), score(fits))[0] >= 0):
        raise hypothesis.hooks.fault(
            "compare",
            "the score must fall as `ratio` rises, as observed less expected events do. Intervals "
            "and margins come from the score at other ratios",
        )
    for patients in PATIENTS:
        value, variance = np.concatenate([score(fits) for fits in null.fits(2, patients)], axis=1)
        departures = np.array([value, value**2 - variance])
        errors = departures.std(axis=1, ddof=1) / np.sqrt(len(value))
        if np.all(np.abs(departures.mean(axis=1)) <= ALLOWED_ERRORS * errors):
            if request.stage > 1:
                check_information(hypothesis, request, null)
            return
    raise hypothesis.hooks.fault(
        "compare",
        f"in {len(value):,} simulated null trials of {patients:,} patients an arm, the score has "
        f"mean {value.mean():.3g} and variance {value.var():.3g}. It must have mean 0 and the "
        f"variance that it states, {variance.mean():.3g}, or a test would not have its level",
    )
