"""Adaptation rules: from what an interim sees to one of the plans."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from msadapt.arrays import Floats, Ints
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError, MsadaptError, PluginError, keyed
from msadapt.spec import Label, NonNegative, Number, Share, Spec

OBSERVED_PFS = "observed_pfs"


@dataclass(frozen=True)
class Look:
    """What a rule sees at an interim.

    `Rule.choose` gets arrays over a batch of trials. A Python function gets one trial's numbers.

    Attributes
    ----------
    stage : int
        1 at the first interim.
    z1, z : float or (trials,) array
        The first stage's z, and this stage's.
    surrogate : float or (trials,) array
        At this stage's horizon. By default PFS for one arm, and the ratio of PFS for two.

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
    _power: Callable[[Plan, str | None], Floats] = field(repr=False)
    _trial: int | slice = field(default_factory=lambda: slice(None), repr=False)

    def in_state(self, state: str, arm: str = "experimental") -> Any:
        """How many of an arm were last seen in a state. Only under delayed_entry.

        Parameters
        ----------
        state : str
            One of the model's states.
        arm : {"experimental", "control"}, default "experimental"
            The arm's role, not its label in the data.

        Returns
        -------
        float or (trials,) array
            The number of patients.
        """
        return self._in_state(state, arm)[self._trial]

    def conditional_power(self, plan: Plan | Mapping[str, Any], effect: str | None = None) -> Any:
        """The chance of rejecting later, given the trial so far.

        Parameters
        ----------
        plan : Plan or mapping
            How the trial would go on.
        effect : str, optional
            A scenario's name, or "observed_pfs". Default: the planning scenario if it has an
            effect, and otherwise "observed_pfs".

        Returns
        -------
        float or (trials,) array
            The probability.
        """
        return self._power(as_plan(plan), effect)[self._trial]

    def _one(self, trial: int) -> Look:
        numbers = (float(values[trial]) for values in (self.z1, self.z, self.surrogate))
        z1, z, surrogate = numbers
        return Look(self.stage, z1, z, surrogate, self._in_state, self._power, trial)


def as_plan(value: object) -> Plan:
    """A `Plan` from itself or its table."""
    if isinstance(value, Plan):
        return value
    if isinstance(value, Mapping):
        return Plan(**value)
    raise DesignError(f"should be a plan of accrual_end, final_at and horizon, not {value!r:.60}")


class Rule(Spec):
    """Base of all adaptation rules.

    A subclass declares the keys of `[rule]` as pydantic fields, and defines `choose`.

    Parameters
    ----------
    name : str, optional
        The name under which the rule is installed or registered.

    See Also
    --------
    register : Lets a design file name the rule.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> import numpy as np
    >>> class Promising(ms.Rule):
    ...     short: ms.Plan
    ...     long: ms.Plan
    ...
    ...     def choose(self, look):
    ...         return np.where(look.surrogate > 1, 1, 0)
    >>> rule = Promising(short=design.rule.otherwise, long=design.rule.met)
    >>> list(rule.listed_plans())
    ['short', 'long']
    >>> ms.interim(design.replace(rule=rule), "colon_trial.csv").plan == rule.long
    True
    """

    name: str = ""

    def listed_plans(self) -> dict[str, Plan]:
        """The plans that the rule chooses from.

        Returns
        -------
        dict of str to Plan
            From every field that holds one or several, in the order of the fields. Several
            are keyed "field.1", "field.2" and so on.
        """
        plans = {}
        for key, value in self:
            if isinstance(value, Plan):
                plans[key] = value
            elif isinstance(value, tuple | list):
                numbered = enumerate(value, 1)
                plans |= {f"{key}.{i}": plan for i, plan in numbered if isinstance(plan, Plan)}
        return plans

    def choose(self, look: Look) -> Ints:
        """Pick a plan for each trial of a batch.

        Parameters
        ----------
        look : Look
            The interim's results, as arrays over the trials.

        Returns
        -------
        (trials,) array of int
            The position of each trial's plan in `listed_plans`, from 0.
        """
        raise PluginError(f"the rule '{self.name}' must define choose(self, look)")

    def _select(self, look: Look) -> tuple[Sequence[Plan], Ints]:
        plans = list(self.listed_plans().values())
        try:
            choice = np.asarray(self.choose(look))
        except MsadaptError:
            raise
        except Exception as error:
            raise PluginError(f"rule '{self.name}': `choose` raised {error!r}") from error
        integers = choice.shape == look.z.shape and choice.dtype.kind in "iu"
        if not (integers and np.all((choice >= 0) & (choice < len(plans)))):
            raise PluginError(
                f"rule '{self.name}': `choose` must return, for each trial, an integer "
                f"from 0 to {len(plans) - 1}"
            )
        return plans, choice


class FixedRule(Rule):
    """Always the same plan."""

    plan: Plan

    def choose(self, look: Look) -> Ints:
        return np.zeros(len(look.z), int)


class ThresholdRule(Rule):
    """One plan if the surrogate and z both reach their thresholds, and another if not."""

    min_surrogate: NonNegative | None = None
    min_z: Number | None = None
    met: Plan
    otherwise: Plan

    def choose(self, look: Look) -> Ints:
        met = np.ones(len(look.z), bool)
        if self.min_surrogate is not None:
            met &= look.surrogate >= self.min_surrogate
        if self.min_z is not None:
            met &= look.z >= self.min_z
        return np.where(met, 0, 1)


class ConditionalPowerRule(Rule):
    """The smallest plan whose conditional power reaches the target, or else the most powerful."""

    plans: Annotated[tuple[Plan, ...], Field(min_length=1)]
    target: Share
    effect: Label | None = None

    def choose(self, look: Look) -> Ints:
        order = np.array(sorted(range(len(self.plans)), key=self._size))
        power = np.array([look.conditional_power(self.plans[i], self.effect) for i in order])
        reaches = power >= self.target
        # Of equally powerful plans, which rounding can make at 0, take the largest.
        strongest = len(order) - 1 - power[::-1].argmax(axis=0)
        return order[np.where(reaches.any(axis=0), reaches.argmax(axis=0), strongest)]

    def _size(self, index: int) -> tuple[Any, ...]:
        plan = self.plans[index]
        return plan.accrual_end, plan.final_at


class FunctionRule(Rule):
    """A Python function from one trial's `Look` to its plan."""

    function: Callable[[Look], Any]
    plans: tuple[Plan, ...] = ()

    def _select(self, look: Look) -> tuple[Sequence[Plan], Ints]:
        positions = {plan: i for i, plan in reversed(list(enumerate(self.plans)))}
        plans = list(self.plans)
        choice = np.empty(len(look.z), int)
        with keyed("rule.function"):
            for trial in range(len(choice)):
                plan = as_plan(self.function(look._one(trial)))
                position = positions.get(plan)
                if position is None:
                    if self.plans:
                        raise DesignError(f"returned a plan that is not in `plans`: {plan}")
                    position = positions[plan] = len(plans)
                    plans.append(plan)
                choice[trial] = position
        return plans, choice


def select(rule: Rule, look: Look) -> tuple[Sequence[Plan], Ints]:
    """The plans that a rule may return, and each trial's position among them."""
    return rule._select(look)
