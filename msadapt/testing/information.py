"""A score's declared information, against its correlation between two looks at null trials."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats
from msadapt.estimation.fit import Fit
from msadapt.plugin.hypothesis import Hypothesis, Request
from msadapt.testing.variance import ALLOWED_ERRORS, PATIENTS, NullTrials


def check_information(hypothesis: Hypothesis, request: Request, null: NullTrials) -> None:
    """Boundaries take the correlation of z at two looks to be √(I₁ / I₂), so it must be.

    `request` is that of the later look.
    """
    declared, first = hypothesis.description.information, replace(request, stage=1, plan=None)
    for patients in PATIENTS:
        batches = [
            [_look(hypothesis, first, early), _look(hypothesis, request, late)]
            for early, late in null.looks(patients)
        ]
        z, variance, events = np.concatenate(batches, axis=2).swapaxes(0, 1)
        found, error = _correlation(z)
        implied = {"variance": _implied(variance), "events": _implied(events)}
        fitting = [name for name in implied if abs(found - implied[name]) <= ALLOWED_ERRORS * error]
        if declared in fitting:
            return
    problem = (
        f"in {z.shape[1]:,} simulated null trials of {patients:,} patients an arm, its z at an "
        f"early and a late look has correlation {found:.3f} (Monte Carlo error {error:.2g}), but "
        f'information="{declared}" gives {implied[declared]:.3f}, so a test with an interim would '
        "not have its level. "
    )
    if fitting:
        raise hypothesis.hooks.fault("describe", f'{problem}Declare information="{fitting[0]}"')
    raise hypothesis.hooks.fault(
        "compare",
        f"{problem}The score must have independent increments: an event's weight must not change "
        "from look to look, as it does if it comes from the numbers at risk or from `stage`",
    )


def _look(hypothesis: Hypothesis, request: Request, arms: list[Fit]) -> Floats:
    """Return each trial's z, the variance of its score, and its number of events."""
    score, variance = hypothesis.must_compare(arms[0], arms[1], request, hypothesis.margin)
    z = np.divide(score, np.sqrt(variance), out=np.zeros_like(score), where=variance > 0)
    return np.array([z, variance, np.sum([fit.dN.sum(axis=(1, 2)) for fit in arms], axis=0)])


def _correlation(z: Floats) -> tuple[float, float]:
    """Return the correlation of two rows, and its standard error, which assumes no normality."""
    spread = z.std(axis=1, keepdims=True)
    early, late = (z - z.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    found = float(np.mean(early * late))
    influence = early * late - found * (early**2 + late**2) / 2
    return found, float(influence.std(ddof=1) / np.sqrt(len(influence)))


def _implied(information: Floats) -> float:
    early, late = np.maximum(information, 0)
    return float(np.sqrt(np.divide(early, late, out=np.ones_like(late), where=late > 0)).mean())
