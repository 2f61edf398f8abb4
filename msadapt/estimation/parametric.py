"""Hazards fitted to earlier data, for use as a scenario or a reference."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.patients import (
    Patients,
    require_patients,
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
    """Fit each transition's hazard by maximum likelihood [1]_, on the study clock.

    Parameters
    ----------
    patients : Patients
        From `read`; for one arm, `patients.arm(label)`.
    form : {"constant", "piecewise", "weibull"}, default "constant"
        The shape of every hazard. Weibull's cumulative hazard is rate · t^shape.
    breaks : sequence of float, optional
        For "piecewise": the study times at which the rates change.

    Returns
    -------
    dict
        By "from->to", as an arm of a scenario takes them: a rate, a dict of "breaks" and "rates",
        or a dict of "rate" and "shape". Under "weibull", a transition without events gets rate 0.

    Raises
    ------
    DataError
        If nobody is at risk of a transition in some piece, or a Weibull hazard has only one event
        time, or one at time 0.
    DesignError
        If `patients` is not what `read` returns, `form` is unknown, or
        `breaks` are invalid or do not go with it.

    References
    ----------
    .. [1] Andersen, P. K., Borgan, Ø., Gill, R. D. and Keiding, N. (1993). Statistical Models
       Based on Counting Processes. Springer.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> hazards = ms.fit_hazards(patients.arm("Obs"))
    >>> round(hazards["progressed->dead"] * 365.25, 3)  # deaths for each year at risk
    0.557
    """
    require_patients(patients)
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
