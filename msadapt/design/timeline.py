"""The looks of one trial, and the options that it followed between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.sojourns import Cut
from msadapt.design.groups import EVERYONE, Population
from msadapt.design.schedule import Interim, Plan
from msadapt.model.time import Time


@dataclass(frozen=True)
class Option:
    """An option is what an interim may choose: a plan, and the population that goes on under it.

    `position` is the plan's place among those that the rule lists, which may list it twice.
    """

    plan: Plan
    population: Population = EVERYONE
    position: int = 0


@dataclass(frozen=True, eq=False)
class TrialLook:
    """A look is an analysis that takes place in a trial, whether real, simulated or expected.

    Attributes
    ----------
    number
        Which of the design's analyses it is, counted from 1. Numbers that a timeline lacks are
        those of looks that were not held. An extra look has the number of the look before it.
    proposed
        The date, events and horizon that the design or the plan proposes for it.
    cut
        Where it cuts the data. A time that depends on a count is infinite until
        `runner/timing.py` settles it, and is then an array with one value for each trial.
    option
        What the trial followed up to this look. It is None until an interim has chosen.
    is_final
        Whether it is the design's final analysis.
    is_last
        Whether it ends the trial and spends all of the level that is left. That is so for the
        final analysis, and for an interim that has already reached the final one's events.
    is_extra
        Whether it was added to the design's analyses.
    is_tested
        False for a look that can make no claim, such as one at data that came in after a stop.
    keeps_cut
        Whether it has taken a later look's place, and so is not to be dated as that one proposes.
    spends_rest
        Whether a final analysis that comes early is declared not to do so because a claim was made.
    """

    number: int
    proposed: Interim
    cut: Cut
    option: Option | None
    is_final: bool
    is_last: bool
    is_extra: bool = False
    is_tested: bool = True
    keeps_cut: bool = False
    spends_rest: bool = False

    @property
    def ends_early(self) -> bool:
        """Whether it is an interim that takes the place of the final analysis."""
        return self.is_last and not self.is_final


@dataclass(frozen=True, eq=False)
class Timeline:
    """A timeline is a trial's looks up to the present one, for a batch of trials.

    Attributes
    ----------
    looks
        The looks in their order. The last is the present one.
    accrual_end
        When the plan in force ends recruitment. It is infinite before any plan is chosen.
    open_until
        When the longest plan ends recruitment, which runs that far until the last interim.
    """

    looks: tuple[TrialLook, ...]
    accrual_end: Time = math.inf
    open_until: Time = math.inf

    @property
    def look(self) -> TrialLook:
        """The present look."""
        return self.looks[-1]

    @property
    def stage(self) -> int:
        """The number of looks so far, the present one included."""
        return len(self.looks)

    @property
    def is_final(self) -> bool:
        """Whether the present look is the design's final analysis."""
        return self.look.is_final

    @property
    def cut(self) -> Cut:
        """The present look's calendar time and horizon."""
        return self.look.cut

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """Every look's calendar time and horizon."""
        return tuple(look.cut for look in self.looks)

    @property
    def times(self) -> tuple[Time, ...]:
        """Every look's calendar time."""
        return tuple(look.cut.at for look in self.looks)

    @property
    def previous_time(self) -> Time:
        """The calendar time of the look before the present one, or 0 if there was none."""
        return self.looks[-2].cut.at if self.stage > 1 else 0.0

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that were chosen on the way to the present look."""
        return tuple(look.option for look in self.looks if look.option)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """The plans that were chosen on the way to the present look."""
        return tuple(option.plan for option in self.options)

    @property
    def plan(self) -> Plan | None:
        """The plan in force, if one has been chosen."""
        return self.look.option.plan if self.look.option else None

    @property
    def population(self) -> Population:
        """The population that is still in the trial."""
        return self.look.option.population if self.look.option else EVERYONE

    @property
    def narrowed_at(self) -> Time:
        """The calendar time from which only `population` is recruited. It may be infinite."""
        if self.population == EVERYONE:
            return math.inf
        # Only the last interim can narrow a trial.
        return self.looks[-2].cut.at

    @property
    def recruiting_until(self) -> Time:
        """When recruitment would end, were there no analysis before then."""
        if not self.is_final:
            return self.open_until
        # Whoever entered before the last interim stays in, whichever plan it chose.
        return np.maximum(self.accrual_end, np.minimum(self.previous_time, self.open_until))

    @property
    def recruited_until(self) -> Time:
        """How far recruitment has got by the present look."""
        return np.minimum(self.recruiting_until, self.cut.at)

    def at_stage(self, stage: int) -> Timeline:
        """Return the same trial as it stood at an earlier look, counted from 1."""
        if stage == self.stage:
            return self
        return Timeline(self.looks[:stage], open_until=self.open_until)

    def with_cut(self, cut: Cut) -> Timeline:
        """Return the timeline with the present look at another cut."""
        return self.with_look(replace(self.look, cut=cut))

    def with_look(self, look: TrialLook) -> Timeline:
        """Return the timeline with another look in place of the present one."""
        return replace(self, looks=(*self.looks[:-1], look))

    def with_times(self, times: Sequence[Time]) -> Timeline:
        """Return the timeline with its first looks at these calendar times."""
        moved = [
            replace(look, cut=Cut(time, look.cut.horizon))
            for look, time in zip(self.looks, times, strict=False)
        ]
        return replace(self, looks=(*moved, *self.looks[len(moved) :]))

    def ending_here(self) -> Timeline:
        """Return the timeline with the present look as the trial's last."""
        return self.with_look(replace(self.look, is_last=True))

    def take(self, trials: Ints) -> Timeline:
        """Return the timeline of some of the batch's trials."""

        def of_trials(time: Time) -> Time:
            return time[trials] if np.ndim(time) else time

        looks = self.with_times([of_trials(time) for time in self.times]).looks
        return Timeline(looks, of_trials(self.accrual_end), of_trials(self.open_until))
