"""Assumed hazards for each arm, in the ways that a protocol states them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from msadapt.arrays import Floats
from msadapt.errors import DesignError, keyed
from msadapt.model.graph import ARROW, Model
from msadapt.model.hazards import Hazard, Piecewise, Weibull, parse_hazard
from msadapt.model.process import Process
from msadapt.spec import Label, Number, Positive, Spec

_RATIO_PIECES = 2000


def _illness_death(model: Model, *hazards: Weibull | Piecewise) -> Process:
    """A process from the hazards of progression, direct death and death after progression."""
    position = model.sources + model.targets - 1
    return Process(model, [hazards[index] for index in position])


def _require_illness_death(model: Model, what: str) -> None:
    if not model.is_illness_death:
        raise DesignError(f"{what} need the illness-death model; give hazards by 'from->to'")


class Medians(Spec):
    """Constant hazards from median PFS and OS, and the share of PFS events that are deaths.

    `median_os` alone is exponential OS, with no progression.
    """

    median_pfs: Positive | None = None
    median_os: Positive
    direct_deaths: Annotated[Number, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.median_pfs is None) != (self.direct_deaths is None):
            raise DesignError("is required", "direct_deaths" if self.median_pfs else "median_pfs")
        return self

    def process(self, model: Model) -> Process:
        from scipy.optimize import brentq
        from scipy.special import exprel

        if self.median_pfs is None or self.direct_deaths is None:
            death, never = Weibull(rate=float(np.log(2) / self.median_os)), Weibull(rate=0)
            if len(model.transitions) == 1:
                return Process(model, [death])
            _require_illness_death(model, "medians")
            return _illness_death(model, never, death, never)
        _require_illness_death(model, "medians")
        if self.median_os <= self.median_pfs:
            raise DesignError("must be longer than median_pfs", "median_os")
        leave, time = np.log(2) / self.median_pfs, self.median_os
        progress = leave * (1 - self.direct_deaths)

        def excess(death: float) -> float:
            overlap = np.exp(-min(leave, death) * time) * exprel(-abs(leave - death) * time)
            return np.exp(-leave * time) + progress * time * overlap - 0.5

        if excess(0.0) <= 0:
            raise DesignError("is so high that half die directly before median_os", "direct_deaths")
        rates = progress, leave - progress, brentq(excess, 0, 1e12 * leave, maxiter=500)
        return _illness_death(model, *(Weibull(rate=float(rate)) for rate in rates))


class HazardRatios(Spec):
    """Proportional PFS and OS hazards against the control arm.

    Unless it is stated, the hazard of direct death is `hr_os` times the control's.
    """

    hr_pfs: Positive | None = None
    hr_os: Positive
    direct_death_hazard: Hazard | None = None

    def process(self, control: Process, until: float) -> Process:
        """Piecewise constant hazards, finely cut, with these ratios on (0, until]."""
        model = control.model
        if self.hr_pfs is None:
            if not has_os_alone(control) or self.direct_death_hazard:
                raise DesignError("is required, unless the control is OS alone", "hr_pfs")
            return Process(model, [hazard.scaled(self.hr_os) for hazard in control.hazards])
        _require_illness_death(model, "hazard ratios")
        grid = until * np.linspace(0, 1, _RATIO_PIECES + 1) ** 2
        grid = np.union1d(grid, [b for h in control.hazards for b in h.breaks if b < until])
        widths, middle = np.diff(grid), (grid[1:] + grid[:-1]) / 2
        order = np.argsort(model.sources + model.targets)
        a01, a02, a12 = np.diff(control.cumulative_hazard(grid), axis=0).T[order] / widths
        pfs, progressed, _ = control.occupation(middle).T
        os = pfs + progressed

        direct = self.hr_os * a02
        if self.direct_death_hazard is not None:
            direct = np.diff(self.direct_death_hazard.cumulative(grid)) / widths
        progression = self.hr_pfs * (a01 + a02) - direct
        with np.errstate(divide="ignore", invalid="ignore"):
            new_pfs, new_os = pfs**self.hr_pfs, os**self.hr_os
            dying = self.hr_os * new_os * (pfs * a02 + progressed * a12) / os
            late_death = (dying - new_pfs * direct) / (new_os - new_pfs)
        # Where nobody has progressed the hazard is 0/0 and has no effect.
        late_death[~(np.abs(new_os - new_pfs) > 1e-12 * new_os)] = 0.0

        negative = (progression < -1e-12) | (late_death < -1e-9) | (new_os < new_pfs - 1e-12)
        if negative.any():
            first = negative.argmax()
            name = "progression" if progression[first] < 0 else "death after progression"
            stated = "" if self.direct_death_hazard is None else ", with direct_death_hazard,"
            raise DesignError(
                f"these ratios{stated} make the hazard of {name} negative at time {grid[first]:.4g}"
            )
        rates = np.maximum([progression, direct, late_death], 0)
        return _illness_death(model, *(_fewest_pieces(grid, rate) for rate in rates))


def _fewest_pieces(grid: Floats, rates: Floats) -> Weibull | Piecewise:
    """A constant hazard is much quicker to draw from."""
    if np.ptp(rates) <= 1e-9 * rates.max():
        return Weibull(rate=float(np.median(rates)))
    return Piecewise(breaks=grid[1:-1].tolist(), rates=rates.tolist())


def has_os_alone(process: Process) -> bool:
    """Whether patients leave the initial state only by dying."""
    model = process.model
    onward = (model.sources == 0) & np.isin(model.targets, model.sources)
    return not process.cumulative_hazard(1e6)[0, onward].any()


HazardTable = dict[str, Weibull | Piecewise]


def parse_arm(value: object) -> HazardTable | Medians | HazardRatios:
    """One arm's assumptions, recognised from their keys."""
    if isinstance(value, Medians | HazardRatios):
        return value
    if not isinstance(value, Mapping) or not value:
        raise DesignError("should be a table of hazards by 'from->to', medians or hazard ratios")
    if not any(ARROW in str(key) for key in value):
        ratios = any("hr" in str(key) or "ratio" in str(key) for key in value)
        return HazardRatios(**value) if ratios else Medians(**value)
    table = {}
    for name, hazard in value.items():
        with keyed(name):
            table[name] = parse_hazard(hazard)
    return table


def process_of(arm: HazardTable | Medians | HazardRatios, model: Model) -> Process:
    """The process of an arm that is stated on its own."""
    if isinstance(arm, HazardRatios):
        raise DesignError("hazard ratios describe the experimental arm, against a control")
    if isinstance(arm, Medians):
        return arm.process(model)
    hazards = {model.transition_index(name): hazard for name, hazard in arm.items()}
    if len(hazards) < len(arm):
        raise DesignError("a transition is listed twice")
    for index, name in enumerate(model.transition_names):
        if index not in hazards:
            raise DesignError(f"has no hazard for '{name}'; write 0 if it never happens")
    return Process(model, [hazards[index] for index in range(len(hazards))])


Arm = Annotated[HazardTable | Medians | HazardRatios, PlainValidator(parse_arm)]


class Scenario(Spec):
    """What is assumed to be true, for planning and simulation.

    Parameters
    ----------
    control, experimental : mapping, optional
        Hazards by "from->to"; or `median_pfs`, `median_os` and the share of `direct_deaths`; or,
        for the experimental arm, `hr_pfs` and `hr_os`. A hazard is a number, a table of `breaks`
        and `rates`, or a Weibull `rate` and `shape`. An arm that is left out equals the other.
        `median_os` alone is exponential OS, against which `hr_os` alone will do.
    arms : mapping of str to mapping, optional
        With several experimental arms: those that differ from `experimental`, by label.
    frailty : float, default 0
        The variance of a gamma factor, of mean 1, on all of a patient's hazards, in simulation.
    clock : {"markov", "semi_markov"}, default "markov"
        "semi_markov" restarts each hazard on entering a state. For simulation only.
    strata : mapping of str to Scenario, optional
        Another `control` and `experimental` for some strata.

    See Also
    --------
    fit_hazards : Hazards from earlier data.

    Examples
    --------
    >>> import msadapt as ms
    >>> scenario = ms.Scenario(
    ...     control={"median_pfs": 10, "median_os": 17, "direct_deaths": 0.15},
    ...     experimental={"hr_pfs": 0.7, "hr_os": 0.75},
    ... )
    >>> arms = scenario.processes(until=24)
    >>> arms["control"].os([17]).round(2), arms["experimental"].os([17]).round(2)
    (array([0.5]), array([0.59]))
    """

    control: Arm | None = None
    experimental: Arm | None = None
    clock: Literal["markov", "semi_markov"] = "markov"
    strata: dict[Label, Scenario] = Field(default_factory=dict)
    arms: dict[Label, Arm] = Field(default_factory=dict)
    frailty: Annotated[Number, Field(ge=0, le=10)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.control is None and self.experimental is None:
            raise DesignError("is required", "control")
        by_ratios = any(
            isinstance(a, HazardRatios) for a in (self.experimental, *self.arms.values())
        )
        if by_ratios and self.clock != "markov":
            raise DesignError("hazard ratios for PFS and OS hold on the Markov clock only", "clock")
        for name, stratum in self.strata.items():
            if stratum.strata or {"clock", "frailty"} & stratum.model_fields_set:
                raise DesignError("takes only control, experimental and arms", f"strata.{name}")
        return self

    def processes(self, model: Model | None = None, *, until: float) -> dict[str, Process]:
        """Each arm's Markov process, with its exact curves.

        Parameters
        ----------
        model : Model, optional
            The graph that the hazards belong to. Default: illness-death.
        until : float
            The study time up to which hazard ratios hold.

        Returns
        -------
        dict of str to Process
            Under "control", "experimental" and each label in `arms`. Each has `pfs`, `os`,
            `occupation` and `cumulative_hazard`, as functions of times.
        """
        model = model or Model()
        stated = self.control or self.experimental
        assert stated is not None
        with keyed("control" if self.control else "experimental"):
            control = experimental = process_of(stated, model)
        with keyed("experimental"):
            if isinstance(self.experimental, HazardRatios):
                experimental = self.experimental.process(control, until)
            elif self.control and self.experimental:
                experimental = process_of(self.experimental, model)
        found = {"control": control, "experimental": experimental}
        for label, arm in self.arms.items():
            with keyed(f"arms.{label}"):
                if isinstance(arm, HazardRatios):
                    found[label] = arm.process(control, until)
                else:
                    found[label] = process_of(arm, model)
        return found


def why_not_markov(scenario: Scenario) -> str | None:
    """What keeps a scenario from having expected counts, if anything does."""
    if scenario.clock != "markov":
        return "is semi-Markov"
    return "has a frailty" if scenario.frailty else None
