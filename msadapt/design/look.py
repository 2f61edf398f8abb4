"""What a rule sees at an interim."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.design.schedule import Plan
from msadapt.errors import DesignError

Seen = Callable[[str], Floats]


def refuse_figure(*asked_for: object) -> Floats:
    """Stand in for patient counts and the log-rank test of PFS, where the method forbids them."""
    raise DesignError(
        "only under delayed_entry, cumulative and patient_wise may a rule use more than z1 and "
        "the surrogate",
        "rule",
    )


@dataclass(frozen=True)
class Look:
    """What a rule sees at an interim.

    `Rule.choose` gets arrays over a batch of trials. A Python function gets one trial's numbers.

    Attributes
    ----------
    stage : int
        1 at the first interim.
    z1, z : float or (trials,) array
        The first stage's z, and this stage's; under cumulative, of all the data so far.
    surrogate : float or (trials,) array
        At this stage's horizon. By default PFS for one arm, and the ratio of PFS for two.
        With the log-rank test, the reciprocal of `pfs_hr`.
    pfs_z, pfs_hr : float or (trials,) array
        The log-rank z of PFS, which is large under benefit, and Cox's hazard ratio of PFS.
    arms : dict of str to Look
        With several experimental arms: each against control, by label. The look itself is then
        that of the best one.

    Examples
    --------
    >>> import msadapt as ms
    >>> def rule(look):
    ...     horizon = 1825 if look.surrogate >= 1.1 else 730
    ...     return ms.Plan(accrual_end=1240, final_at=3100, horizon=horizon)
    >>> design = ms.Design(
    ...     time_unit="days",
    ...     hypothesis={"name": "os_two_arm"},
    ...     arms={"experimental": "Lev+5FU", "control": "Obs"},
    ...     interim={"at": 900, "horizon": 365},
    ...     rule={"function": rule},
    ... )
    >>> ms.interim(design, "colon_trial.csv").plan.horizon
    1825.0
    """

    stage: int
    z1: Any
    z: Any
    surrogate: Any
    _in_state: Callable[[str, str], Floats] = field(repr=False)
    _power: Callable[[Plan | None, str | None], Floats] = field(repr=False)
    _pfs: Seen = field(default=refuse_figure, repr=False)
    _trial: int | slice = field(default_factory=lambda: slice(None), repr=False)
    _arms: Mapping[str, Look] = field(default_factory=dict, repr=False)

    @property
    def pfs_z(self) -> Any:
        """The log-rank z of PFS."""
        return self._pfs("pfs_z")[self._trial]

    @property
    def pfs_hr(self) -> Any:
        """Cox's hazard ratio of PFS."""
        return self._pfs("pfs_hr")[self._trial]

    @property
    def arms(self) -> dict[str, Look]:
        """Each of several experimental arms."""
        if isinstance(self._trial, slice):
            return dict(self._arms)
        return {label: look._one(self._trial) for label, look in self._arms.items()}

    def in_state(self, state: str, arm: str = "experimental") -> Any:
        """How many of an arm were last seen in a state. Not under the paper's two methods.

        Parameters
        ----------
        state : str
            One of the model's states.
        arm : {"experimental", "control"}, default "experimental"
            The arm's role, not its label in the data. Several experimental arms go by label.

        Returns
        -------
        float or (trials,) array
            The number of patients.
        """
        return self._in_state(state, arm)[self._trial]

    def conditional_power(
        self, plan: Plan | Mapping[str, Any] | None = None, effect: str | None = None
    ) -> Any:
        """The chance of rejecting later, given the trial so far.

        Parameters
        ----------
        plan : Plan or mapping, optional
            How the trial would go on. Default: under the original plan.
        effect : str, optional
            A scenario's name, "observed" or "observed_pfs". Default: the planning scenario if it
            has an effect, and otherwise "observed_pfs".

        Returns
        -------
        float or (trials,) array
            The probability.
        """
        return self._power(None if plan is None else as_plan(plan), effect)[self._trial]

    def _one(self, trial: int) -> Look:
        numbers = (float(values[trial]) for values in (self.z1, self.z, self.surrogate))
        z1, z, surrogate = numbers
        return replace(self, z1=z1, z=z, surrogate=surrogate, _trial=trial)


def look_at_best(looks: Mapping[str, Look], best: Ints) -> Look:
    """One look with all arms, whose own figures are those of each trial's `best` arm."""

    def of_best(name: str) -> Floats:
        figures = np.column_stack([getattr(look, name) for look in looks.values()])
        return figures[np.arange(len(best)), best]

    numbers: dict[str, Any] = {name: of_best(name) for name in ("z1", "z", "surrogate")}
    return replace(next(iter(looks.values())), **numbers, _pfs=cache(of_best), _arms=looks)


def as_plan(value: object) -> Plan:
    """A `Plan` from itself or its table."""
    if isinstance(value, Plan):
        return value
    if isinstance(value, Mapping):
        return Plan(**value)
    raise DesignError(
        f"should be a plan, such as a table of patients and events, not {value!r:.60}"
    )
