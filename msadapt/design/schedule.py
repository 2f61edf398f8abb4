"""The interims and plans that a design proposes, and their place on the trial's calendar."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, model_validator

from msadapt.data.sojourns import Cut
from msadapt.errors import DesignError
from msadapt.model.time import DAYS_PER_UNIT
from msadapt.spec import Positive, Saved, Whole


def calendar_time(value: Any) -> float | datetime.date:
    """A number above 0, or a date."""
    if isinstance(value, datetime.datetime):
        if value.time() != datetime.time():
            raise DesignError(f"should be a date without a time of day, not {value}")
        return value.date()
    if isinstance(value, datetime.date):
        return value
    try:
        if isinstance(value, str):
            return datetime.date.fromisoformat(value)
        if not isinstance(value, bool) and math.isfinite(value) and value > 0:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DesignError(f"should be a number above 0 or a date such as 2027-01-31, not {value!r:.60}")


Moment = float | datetime.date
CalendarTime = Annotated[
    float | datetime.date,
    PlainValidator(calendar_time),
    PlainSerializer(lambda time: time if isinstance(time, float) else time.isoformat()),
]


def show(time: Moment | None) -> str:
    """A time as a user would write it."""
    if time is None:
        return ""
    return time.isoformat() if isinstance(time, datetime.date) else f"{time:g}"


class Interim(Saved):
    """An analysis at calendar time `at` or at so many `events`, whichever is earlier.

    `horizon` is the study time of its quantity. The log-rank test has none.
    """

    LATER_KEYS = ("events",)

    at: CalendarTime | None = None
    horizon: Positive | None = None
    events: Whole | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.at is None and self.events is None:
            raise DesignError("is required, unless `events` is given", "at")
        return self

    def __str__(self) -> str:
        horizon = f" with horizon {self.horizon:g}" if self.horizon else ""
        return f"at {_earlier(self.at, self.events, 'events')}{horizon}"


def _earlier(time: Moment | None, count: int | None, noun: str) -> str:
    both = [*([f"{count} {noun}"] if count else []), *([show(time)] if time else [])]
    return f"{both[0]} or {both[1]} (whichever is first)" if len(both) > 1 else "".join(both)


class Plan(Saved):
    """How a trial goes on after an interim.

    Parameters
    ----------
    accrual_end, patients : float or date, and int
        When recruitment ends: on the calendar, or with so many in all. With both, the earlier.
    final_at, events : float or date, and int
        When the final analysis is: on the calendar, or at so many events. With both, the earlier.
    horizon : float
        The study time at which the final analysis compares the arms. The log-rank test has none.
    next_interim : mapping, optional
        With several interims: a new `at` or `events`, and `horizon`, for the next one.

    Examples
    --------
    >>> import msadapt as ms
    >>> ms.Plan(accrual_end=28, final_at=40, horizon=18).to_dict()
    {'accrual_end': 28.0, 'final_at': 40.0, 'horizon': 18.0}
    """

    LATER_KEYS = ("patients", "events")

    accrual_end: CalendarTime | None = None
    final_at: CalendarTime | None = None
    horizon: Positive | None = None
    next_interim: Interim | None = None
    patients: Whole | None = None
    events: Whole | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for time, count in (("accrual_end", "patients"), ("final_at", "events")):
            if getattr(self, time) is None and getattr(self, count) is None:
                raise DesignError(f"is required, unless `{count}` is given", time)
        if self.events and self.patients and self.events > self.patients and not self.final_at:
            raise DesignError(f"cannot be reached with {self.patients} patients", "events")
        return self

    def __str__(self) -> str:
        size = "" if self.accrual_end is None else "until "
        size += _earlier(self.accrual_end, self.patients, "patients")
        text = f"recruit {size}, analyse at {_earlier(self.final_at, self.events, 'events')}"
        text += f" with horizon {self.horizon:g}" if self.horizon else ""
        return text + (f"; next interim {self.next_interim}" if self.next_interim else "")

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON.

        Returns
        -------
        dict
            The keys that are set, with dates as ISO 8601 text.
        """
        return self.model_dump(exclude_none=True)


def final_analysis(plan: Plan) -> Interim:
    """Return the date, events and horizon of a plan's final analysis, as an interim has them."""
    return Interim.model_construct(at=plan.final_at, events=plan.events, horizon=plan.horizon)


@dataclass(frozen=True)
class Calendar:
    """Turns dates into time since the trial's start."""

    unit: str
    start: datetime.date | None = None
    first_day: int = 0

    def time(self, moment: Moment | None, extra_days: int = 0) -> float:
        """A number stays as it is, and no time at all is an infinite one."""
        if moment is None:
            return math.inf
        if not isinstance(moment, datetime.date):
            return moment
        if self.start is None:
            raise DesignError("is needed to place the design's dates on the calendar", "data.start")
        return ((moment - self.start).days + extra_days) / DAYS_PER_UNIT[self.unit]

    def date(self, time: float) -> datetime.date | None:
        """The last day whose events fall before a calendar time, if the trial has dates."""
        if self.start is None or not abs(days := time * DAYS_PER_UNIT[self.unit]) < 10**5:
            return None
        return self.start + datetime.timedelta(math.floor(days + 1e-4) - self.first_day)

    def show(self, time: float) -> str:
        """A calendar time for a message, with its date if it has one."""
        return f"{time:.4g} ({date})" if (date := self.date(time)) else f"{time:g}"

    def cut(self, at: Moment | None, horizon: float | None = None) -> Cut:
        """Events dated on the day itself fall before the cut, however days are counted."""
        return Cut(self.time(at, self.first_day), horizon or math.inf)
