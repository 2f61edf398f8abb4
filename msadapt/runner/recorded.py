"""The figures that a method writes into a real trial's record, and reads back from it."""

from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field

from msadapt.design.schedule import Plan
from msadapt.errors import RecordError
from msadapt.spec import NonNegative, Number, Positive, Saved, Spec

Count = Annotated[int, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]


class Calibration(Spec):
    """A calibration is what the increments method fixes at the interim."""

    log_surrogate: Number
    standard_error: NonNegative
    correlation: Correlation
    plan_index: Count
    share: Probability
    provisional_c2: Number | None


class Pooled(Saved):
    """These are the figures of a test of all the data so far, as the cumulative method makes it.

    Attributes
    ----------
    z, critical, futility
        The pooled z, the value that it had to reach, and the one below which the trial stops.
    correlation
        That of z with the z of the look before.
    events
        For each claim, the events in its arm and the control.
    share, planned_k, fitted_k
        With a guard: the last interim's weight in the final statistic, and that statistic's
        critical value under the design's hazards and under the fitted ones.
    expected_events
        For a plan without `events`: those that it expects, at which the spending time is 1.
    """

    LATER_KEYS = ("expected_events",)

    z: Number
    critical: Number | None
    events: tuple[NonNegative, ...]
    futility: Number | None = None
    correlation: Correlation | None = None
    share: Probability | None = None
    planned_k: Number | None = None
    fitted_k: Number | None = None
    expected_events: Positive | None = None


class ClaimLook(Spec):
    """This is what a claim's later bounds take from one look, beside its z and its variance."""

    events: NonNegative
    correlation: Correlation


class RecordedLook(Protocol):
    """This is what a method reads of a look in a record."""

    number: int
    plan: Plan | None
    surrogate: float | None
    calibration: Calibration | None
    pooled: Pooled | None


def contradiction(look: RecordedLook) -> RecordError:
    """Return the error for a recorded look that its design could not have produced."""
    return RecordError(f"the record is damaged: stage {look.number} contradicts itself")


def matches(computed: Any, recorded: Any, rtol: float = 1e-6) -> bool:
    """Say whether a recorded figure is the one that has been computed again."""
    return recorded is not None and np.allclose(computed, recorded, rtol=rtol, atol=1e-9)
