"""A scenario: what is assumed of every arm, for planning and simulation."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from msadapt.errors import DesignError, keyed
from msadapt.model.assumed import Arm, HazardRatios, HazardTable, Medians, process_of
from msadapt.model.graph import Model
from msadapt.model.process import Process
from msadapt.spec import Label, Number, Spec


class Scenario(Spec):
    """What is assumed to be true, for planning and simulation.

    Parameters
    ----------
    control, experimental : mapping, optional
        Hazards by "from->to"; or `median_pfs`, `median_os` and the share of `direct_deaths`; or,
        for the experimental arm, `hr_pfs` and `hr_os`. A hazard is a number, a table of `breaks`
        and `rates`, or a Weibull `rate` and `shape`. An arm that is left out equals the other.
        `median_os` alone is exponential OS, against which `hr_os` alone will do; and so for
        PFS. A ratio may be a table of `breaks` and `ratios`. An arm may have its own `dropout`.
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
        is_pfs_alone = gives_pfs_alone(self)

        def process(arm: HazardTable | Medians | HazardRatios, control: Process | None) -> Process:
            if is_pfs_alone:
                arm = _as_one_event(arm)
            if control and isinstance(arm, HazardRatios):
                found = arm.process(control, until)
            else:
                found = process_of(arm, model)
            dropout = (
                getattr(arm.get("dropout"), "rate", None) if isinstance(arm, dict) else arm.dropout
            )
            return Process(model, found.hazards, dropout)

        with keyed("control" if self.control else "experimental"):
            control = process(stated, None)
        found = {"control": control, "experimental": control}
        if self.control and self.experimental:
            with keyed("experimental"):
                found["experimental"] = process(self.experimental, control)
        for label, arm in self.arms.items():
            with keyed(f"arms.{label}"):
                found[label] = process(arm, control)
        return found


def gives_pfs_alone(scenario: Scenario) -> bool:
    """Say whether a scenario states a median PFS and nothing of OS."""
    stated = scenario.control or scenario.experimental
    return isinstance(stated, Medians) and stated.median_os is None


def _as_one_event(arm: HazardTable | Medians | HazardRatios) -> Medians | HazardRatios:
    """Return an arm of PFS alone as one in which the first event is the last."""
    if isinstance(arm, Medians) and arm.median_os is None:
        return Medians(median_os=arm.median_pfs, dropout=arm.dropout)
    if isinstance(arm, HazardRatios) and arm.hr_os is None and arm.hr_pfs:
        return HazardRatios(hr_os=arm.hr_pfs, dropout=arm.dropout)
    raise DesignError("should have median_pfs or hr_pfs alone, as the control is PFS alone")


def why_not_markov(scenario: Scenario) -> str | None:
    """What keeps a scenario from having expected counts, if anything does."""
    if scenario.clock != "markov":
        return "is semi-Markov"
    return "has a frailty" if scenario.frailty else None
