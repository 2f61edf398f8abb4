"""How patients enter a trial, and drop out of it."""

from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from msadapt.arrays import Floats
from msadapt.errors import DesignError
from msadapt.model.hazards import Piecewise, Weibull, parse_hazard
from msadapt.spec import NonNegative, Spec


def _parse_rate(value: object) -> float | Piecewise:
    rate = parse_hazard(value)
    if isinstance(rate, Piecewise) and any(rate.rates):
        return rate
    if isinstance(rate, Weibull) and rate.shape == 1 and rate.rate > 0:
        return rate.rate
    raise DesignError("should be a number above 0, or {breaks, rates} with a rate above 0")


class Accrual(Spec):
    """`rate` patients per time unit over all arms, each dropping out at the hazard `dropout`."""

    rate: Annotated[float | Piecewise, PlainValidator(_parse_rate)]
    dropout: NonNegative = 0.0

    @cached_property
    def piecewise(self) -> Piecewise:
        """The rate, constant or not, in one form."""
        rate = self.rate
        return rate if isinstance(rate, Piecewise) else Piecewise(breaks=(), rates=(rate,))

    def enrolled_by(self, times: ArrayLike) -> Floats:
        """The expected number of patients by each calendar time."""
        return self.piecewise.cumulative(np.maximum(np.asarray(times, float), 0))


def as_it_ran(planned: Accrual, enrolled: Floats, until: float, pace: float) -> Accrual:
    """The real enrolment up to a time, and `pace` times the planned rate after it."""
    edges = np.linspace(0, until, 25)
    rates = np.histogram(np.clip(enrolled, 0, until), edges)[0] / np.diff(edges)
    starts, later, _ = planned.piecewise.pieces()
    first = np.searchsorted(starts, until, side="right")
    breaks = [*edges[1:].tolist(), *starts[first:].tolist()]
    return planned.replace(rate={"breaks": breaks, "rates": [*rates, *pace * later[first - 1 :]]})


def date_of(accrual: Accrual, patients: float) -> float:
    """When so many are expected to have enrolled; infinite if they never do."""
    starts, rates, totals = accrual.piecewise.pieces()
    piece = max(int(np.searchsorted(totals, patients)) - 1, 0)
    return starts[piece] + (patients - totals[piece]) / rates[piece] if rates[piece] else np.inf


def scaled_after(accrual: Accrual, time: float, factor: float) -> Accrual:
    """The accrual with its rate multiplied from a time on."""
    starts, rates, _ = accrual.piecewise.pieces()
    edges = np.union1d(starts, [time])
    rates = rates[np.searchsorted(starts, edges, side="right") - 1]
    scaled = np.where(edges >= time, factor * rates, rates)
    return accrual.replace(rate={"breaks": edges[1:].tolist(), "rates": scaled.tolist()})
