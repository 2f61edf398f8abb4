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
    """What a rule sees at an interim: arrays over trials, or numbers for a Python function.

    Attributes
    ----------
    stage
        1 at the first interim.
    z
        This stage's z; `z1` is the first stage's.
    surrogate
        At this stage's horizon.
    """

    stage: int
    z1: Any
    z: Any
    surrogate: Any
    _in_state: Callable[[str, str], Floats] = field(repr=False)
    _power: Callable[[Plan, str | None], Floats] = field(repr=False)
    _trial: int | slice = field(default_factory=lambda: slice(None), repr=False)

    def in_state(self, state: str, arm: str = "experimental") -> Any:
        """How many of an arm ("experimental" or "control") were last seen in a state.

        Only under delayed_entry.
        """
        return self._in_state(state, arm)[self._trial]

    def conditional_power(self, plan: Plan | Mapping[str, Any], effect: str | None = None) -> Any:
        """The chance of rejecting later under `plan`; `effect` is as for `conditional_power`."""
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
    """Base of all rules. Its fields are the keys of `[rule]`; a subclass defines `choose`."""

    name: str = ""

    def listed_plans(self) -> dict[str, Plan]:
        """The plans by key: every field that holds one or several, in the order of the fields."""
        plans = {}
        for key, value in self:
            if isinstance(value, Plan):
                plans[key] = value
            elif isinstance(value, tuple | list):
                numbered = enumerate(value, 1)
                plans |= {f"{key}.{i}": plan for i, plan in numbered if isinstance(plan, Plan)}
        return plans

    def choose(self, look: Look) -> Ints:
        """For each trial, the position of its plan in `listed_plans`."""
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
