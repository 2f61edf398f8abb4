"""Hazards fitted to earlier data, for use as a scenario or a reference."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.patients import (
    Patients,
    sojourn_columns,
)
from msadapt.errors import DataError, DesignError
from msadapt.model.hazards import Piecewise
from msadapt.model.time import INSTANT


def fit_hazards(
    patients: Patients,
    form: Literal["constant", "piecewise", "weibull"] = "constant",
    *,
    breaks: Sequence[float] = (),
) -> dict[str, Any]:
    """Maximum likelihood hazards by "from->to", as an arm of a scenario takes them.

    Parameters
    ----------
    breaks
        For "piecewise": the study times at which the rates change.
    """
    if form not in ("constant", "piecewise", "weibull"):
        raise DesignError(f"should be constant, piecewise or weibull, not {form!r}", "form")
    if (form == "piecewise") != bool(len(breaks)):
        raise DesignError("go with form 'piecewise', and it needs them", "breaks")
    checked = Piecewise(breaks=tuple(map(float, breaks)), rates=(0,) * (len(breaks) + 1)).breaks
    hazards: dict[str, Any] = {}
    sojourns = sojourn_columns(patients)
    for index, name in enumerate(patients.model.transition_names):
        rows = sojourns.state == patients.model.sources[index]
        entry, exit = sojourns.entry[rows], sojourns.exit[rows]
        events = sojourns.exit[sojourns.transition == index]
        if form == "weibull" and len(events):
            hazards[name] = _weibull(name, entry, exit, events)
        else:
            rates = _rates(name, entry, exit, events, np.array([0, *checked, np.inf]))
            hazards[name] = {"breaks": list(checked), "rates": rates} if checked else rates[0]
    return hazards


def _rates(name: str, entry: Floats, exit: Floats, events: Floats, edges: Floats) -> list[float]:
    exposure = np.diff([(np.minimum(exit, t) - np.minimum(entry, t)).sum() for t in edges])
    if not exposure.all():
        piece = exposure.argmin()
        raise DataError(f"nobody is at risk of {name} in ({edges[piece]:g}, {edges[piece + 1]:g}]")
    return (np.diff(np.searchsorted(np.sort(events), edges, side="right")) / exposure).tolist()


def _weibull(name: str, entry: Floats, exit: Floats, events: Floats) -> dict[str, float]:
    from scipy.optimize import minimize_scalar

    if len(np.unique(events)) < 2 or events.min() <= INSTANT:
        raise DataError(f"a Weibull hazard for {name} needs two event times, and none at time 0")
    scale = exit.max()

    def exposure(shape: float) -> float:
        return float(((exit / scale) ** shape - (entry / scale) ** shape).sum())

    def profile_deviance(shape: float) -> float:
        return np.log(exposure(shape) / shape) - shape * np.log(events / scale).mean()

    shape = minimize_scalar(profile_deviance, bounds=(0.02, 50), options={"xatol": 1e-9}).x
    return {"rate": float(len(events) / exposure(shape) / scale**shape), "shape": float(shape)}
