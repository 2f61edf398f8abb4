"""Landmark estimates beside the Markov ones, which differ where the Markov property fails."""

import numpy as np

from msadapt.data.patients import sojourn_columns
from msadapt.estimation.estimates import Estimates
from msadapt.estimation.jackknife import landmark_sample
from msadapt.model.time import just_after
from msadapt.report.plots import style
from msadapt.report.plots.canvas import Canvas, with_unit
from msadapt.report.plots.subjects import chosen


def beside_markov(
    canvas: Canvas, result: Estimates, *, group: str | None = None, state: str | None = None
) -> None:
    """Draw the chance of being in each state, given `state` at the start.

    The default is the last state that somebody then holds, as earlier ones have less of a past.
    """
    name = chosen(next(iter(result.groups)) if group is None else group, result.groups, "group")
    fit, own, model = result.groups[name], result.landmark[name], result.patients.model
    held = [each for each, size in zip(model.states, own.patients, strict=True) if size]
    if not held:
        canvas.title(f"Nobody is followed past {result.start:g}")
        return
    origin = model.states.index(chosen(held[-1] if state is None else state, held, "state"))
    sample = landmark_sample(model, sojourn_columns(fit.patients), result.start, origin)
    assert sample is not None
    times = np.linspace(result.start, max(result.times), 400)
    landmark = sample.path[np.searchsorted(sample.times, just_after(times), side="right")]
    markov, reachable = fit.probabilities(times)[:, origin], model.reachable(model.states[origin])
    for j, target in enumerate(model.states):
        if j != origin and target not in reachable:
            continue
        for label, curve, dashes in (("landmark", landmark, "-"), ("Markov", markov, ":")):
            look = style.line(j, linestyle=dashes, drawstyle="steps-post")
            canvas.plot(f"{target}, {label}", times, curve[:, j], **look)
        limits = own.probabilities.lower[:, origin, j], own.probabilities.upper[:, origin, j]
        canvas.ax.vlines(result.times, limits[0], limits[1], style.colour(j), linewidth=1.0)
    canvas.title(f"From {model.states[origin]} at {result.start:g}, with 95% intervals")
    canvas.label_axes(with_unit("Time since enrolment", result.patients.time_unit), "Probability")
    canvas.ax.set_ylim(-0.02, 1.02)
    canvas.legend()
