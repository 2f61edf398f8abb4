"""Interims and plans, and their place on the trial's calendar."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from msadapt.data.sojourns import Cut
from msadapt.errors import DesignError
from msadapt.model.time import DAYS_PER_UNIT
from msadapt.spec import Positive, Spec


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


def show(time: float | datetime.date) -> str:
    """A time as a user would write it."""
    return time.isoformat() if isinstance(time, datetime.date) else f"{time:g}"


class Interim(Spec):
    """An analysis at calendar time `at`, of the quantity at study time `horizon`."""

    at: CalendarTime
    horizon: Positive


class Plan(Spec):
    """How a trial goes on after an interim.

    Parameters
    ----------
    accrual_end, final_at : float or date
        When recruitment ends and when the final analysis is, on the calendar.
    horizon : float
        The study time at which the final analysis compares the arms.
    next_interim : mapping, optional
        With several interims: a new `at` and `horizon` for the next one.

    Examples
    --------
    >>> import msadapt as ms
    >>> ms.Plan(accrual_end=28, final_at=40, horizon=18).to_dict()
    {'accrual_end': 28.0, 'final_at': 40.0, 'horizon': 18.0}
    """

    accrual_end: CalendarTime
    final_at: CalendarTime
    horizon: Positive
    next_interim: Interim | None = None

    def __str__(self) -> str:
        text = (
            f"recruit until {show(self.accrual_end)}, analyse at {show(self.final_at)} "
            f"with horizon {self.horizon:g}"
        )
        if moved := self.next_interim:
            text += f"; next interim at {show(moved.at)} with horizon {moved.horizon:g}"
        return text

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON.

        Returns
        -------
        dict
            The keys that are set, with dates as ISO 8601 text.
        """
        return self.model_dump(exclude_none=True)


@dataclass(frozen=True)
class Calendar:
    """Turns dates into time since the trial's start."""

    unit: str
    start: datetime.date | None = None
    first_day: int = 0

    def time(self, moment: float | datetime.date, extra_days: int = 0) -> float:
        """A number stays as it is."""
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

    def cut(self, at: float | datetime.date, horizon: float) -> Cut:
        """Events dated on the day itself fall before the cut, however days are counted."""
        return Cut(self.time(at, self.first_day), horizon)


@dataclass(frozen=True)
class Timeline:
    """The analyses of a trial up to one stage, given the plans chosen before it.

    Attributes
    ----------
    cuts
        Each stage's calendar time and horizon, this stage's last.
    accrual_end
        Under the plan in force; infinite in stage 1.
    """

    cuts: tuple[Cut, ...]
    plans: tuple[Plan, ...]
    accrual_end: float
    is_final: bool

    @classmethod
    def of(
        cls,
        interims: tuple[Interim, ...],
        plans: tuple[Plan, ...],
        calendar: Calendar,
        times: tuple[float, ...] = (),
    ) -> Timeline:
        """Of the stage that follows `plans`. `times` are the first cuts, as they really fell."""
        cuts = [calendar.cut(interims[0].at, interims[0].horizon)]
        for stage, plan in enumerate(plans, 1):
            if stage == len(interims):
                cuts.append(calendar.cut(plan.final_at, plan.horizon))
            else:
                following = plan.next_interim or interims[stage]
                cuts.append(calendar.cut(following.at, following.horizon))
        cuts[: len(times)] = map(Cut, times, (cut.horizon for cut in cuts))
        accrual_end = calendar.time(plans[-1].accrual_end) if plans else math.inf
        return cls(tuple(cuts), plans, accrual_end, len(plans) == len(interims))

    def moment(self, interims: tuple[Interim, ...]) -> float | datetime.date:
        """The stage's calendar time as the design writes it."""
        if self.plan is not None and self.is_final:
            return self.plan.final_at
        moved = self.plan.next_interim if self.plan else None
        return (moved or interims[self.stage - 1]).at

    def at_stage(self, stage: int) -> Timeline:
        """The same trial as an earlier stage saw it."""
        if stage == self.stage:
            return self
        # Recruitment goes on past every cut but the last interim's.
        return Timeline(self.cuts[:stage], self.plans[: stage - 1], math.inf, False)

    @property
    def times(self) -> tuple[float, ...]:
        """Of each cut."""
        return tuple(cut.at for cut in self.cuts)

    @property
    def stage(self) -> int:
        """Counted from 1."""
        return len(self.cuts)

    @property
    def cut(self) -> Cut:
        """This stage's time and horizon."""
        return self.cuts[-1]

    @property
    def recruited_until(self) -> float:
        """Whoever entered before an interim stays recruited, whatever the plan."""
        return max(self.accrual_end, self.cuts[-2].at) if self.is_final else self.cut.at

    @property
    def plan(self) -> Plan | None:
        """The plan in force."""
        return self.plans[-1] if self.plans else None
