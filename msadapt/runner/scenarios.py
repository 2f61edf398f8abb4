"""A design's scenarios, as hazards for each of its groups and as expected counts."""

from functools import cached_property

import numpy as np

from msadapt.design.groups import CONTROL, EXPERIMENTAL, Group
from msadapt.design.resolved import Resolved
from msadapt.errors import DesignError, keyed
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process, time_until
from msadapt.model.reference import reference_process
from msadapt.runner.sources import Expected


class Scenarios:
    """This gives the processes of one design's scenarios, and keeps each once it is made."""

    def __init__(self, parts: Resolved) -> None:
        self._parts, self._design = parts, parts.design
        self._by_arm: dict[tuple[str, str | None], dict[str, Process]] = {}

    @property
    def typical(self) -> str | None:
        """The scenario whose dates stand for the design's, where counts set them."""
        return self._design.test.planning or next(iter(self._design.scenarios), None)

    @cached_property
    def longest_follow_up(self) -> float:
        """The last listed analysis or, where counts set it, when next to no control is left."""
        parts = self._parts
        latest = max(parts.method.analysis_time(timeline) for _, timeline in parts.listed_looks())
        return float(latest) if latest < np.inf else self._lifetime(0.002)

    @cached_property
    def longest_horizon(self) -> float:
        """The longest listed horizon or, without any, the time by which most events have come."""
        return max(self._parts.horizons or [min(self.longest_follow_up, self._lifetime(0.1))])

    def processes(self, scenario: str, arm: str | None = None) -> dict[Group, Process]:
        """Return each group's process in a scenario; with `arm`, that arm's in every group.

        A single arm's control is its reference, unless the scenario states another.
        """
        groups = self._parts.groups
        stated = {group: self._stratum(scenario, group.stratum) for group in groups}
        reference = reference_process(self._parts.reference)
        if arm == CONTROL and self._design.scenarios[scenario].control is None and reference:
            return dict.fromkeys(groups, reference)
        return {
            group: own.get(arm or group.arm, own[EXPERIMENTAL]) for group, own in stated.items()
        }

    def expected(self, scenario: str, arm: str | None = None) -> Expected:
        """Return a scenario's expected counts; with `arm`, that arm's hazards hold in every arm."""
        parts, accrual = self._parts, self._design.accrual
        if accrual is None and parts.is_counted:
            raise DesignError("is required to date analyses that are timed by counts", "accrual")
        # Weights and carry-over depend on the pattern of accrual, not on its rate.
        accrual = accrual or Accrual(rate=1000 / parts.first_look().cut.at)
        knots = tuple(interim.horizon for interim in parts.interims if interim.horizon)
        return Expected(self.processes(scenario, arm), accrual, knots)

    def has_effect(self, scenario: str) -> bool:
        """Say whether a scenario's experimental hazards differ from its control's anywhere."""
        own, control = self.processes(scenario), self.processes(scenario, CONTROL)
        return any(own[group].hazards != control[group].hazards for group in own)

    def _stratum(self, scenario: str, stratum: str | None) -> dict[str, Process]:
        """Return each arm's process in one stratum of a scenario."""
        if (scenario, stratum) not in self._by_arm:
            stated, model = self._design.scenarios[scenario], self._design.model
            own = stated if stratum is None else stated.strata.get(stratum, stated)
            try:
                found = own.processes(model, until=self.longest_follow_up)
            except DesignError:  # the hazard ratios fail, but perhaps only after every horizon
                with keyed(f"scenarios.{scenario}"):
                    found = own.processes(model, until=self.longest_horizon)
            self._by_arm[scenario, stratum] = found
        return self._by_arm[scenario, stratum]

    def _lifetime(self, left: float) -> float:
        """Return the follow-up after which at most this share of any control arm is left."""
        scenarios = self._design.scenarios.values()
        stated = [each for scenario in scenarios for each in (scenario, *scenario.strata.values())]
        controls = (each.processes(self._design.model, until=1e-3)[CONTROL] for each in stated)
        lifetimes = (time_until(process, left) for process in controls)
        return max([*lifetimes, *self._parts.horizons, 1.0])
