"""Adaptation rules: from what an interim sees to one of the plans."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self, TypeGuard

import numpy as np
from pydantic import Field, model_validator

from msadapt.arrays import Bools, Ints, by_trial
from msadapt.design.look import Look, as_plan
from msadapt.design.schedule import Plan, in_all
from msadapt.errors import DesignError, MsadaptError, PluginError, keyed, suggest
from msadapt.spec import Label, NonNegative, Number, Positive, Share, Spec, as_label

OBSERVED_PFS = "observed_pfs"
OBSERVED = "observed"


class Choice(NamedTuple):
    """The plans that a rule may return, each trial's position among them, and its arms.

    `kept` has a column for each experimental arm. A row without any is left to `[selection]`.
    """

    plans: Sequence[Plan]
    position: Ints
    kept: Bools | None = None


def arms_in(labels: Iterable[object] | str, arms: Collection[str]) -> list[bool]:
    """Which of the arms are named. A label that is none of them is refused."""
    named = [str(as_label(label)) for label in ([labels] if isinstance(labels, str) else labels)]
    for label in named:
        if label not in arms:
            raise DesignError(f"'{label}' is no experimental arm; {suggest(label, arms)}")
    if not named:
        raise DesignError("must keep at least one arm")
    return [arm in named for arm in arms]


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

    def keep(self, look: Look) -> Mapping[str, Any] | None:
        """With several experimental arms: those that go on.

        Parameters
        ----------
        look : Look
            Its `arms` has each arm's figures, as arrays over the trials.

        Returns
        -------
        mapping of str to (trials,) array of bool, or None
            By label, whether each trial keeps the arm. None leaves it to `[selection]`.
        """
        return None

    def _call(self, name: str, look: Look) -> Any:
        try:
            return getattr(self, name)(look)
        except MsadaptError:
            raise
        except Exception as error:
            raise PluginError(f"rule '{self.name}': `{name}` raised {error!r}") from error

    def _select(self, look: Look) -> Choice:
        plans, choice = list(self.listed_plans().values()), np.asarray(self._call("choose", look))
        integers = choice.shape == look.z.shape and choice.dtype.kind in "iu"
        if not (integers and np.all((choice >= 0) & (choice < len(plans)))):
            raise PluginError(
                f"rule '{self.name}': `choose` must return, for each trial, an integer "
                f"from 0 to {len(plans) - 1}"
            )
        if not look.arms or (kept := self._call("keep", look)) is None:
            return Choice(plans, choice)
        with keyed("rule"):
            arms_in(kept, look.arms)
        table = by_trial(len(choice), *(kept.get(label, False) for label in look.arms))
        return Choice(plans, choice, table.astype(bool))


class FixedRule(Rule):
    """Always the same plan."""

    plan: Plan

    def choose(self, look: Look) -> Ints:
        return np.zeros(len(look.z), int)


class ClaimRule(Rule):
    """This is a rule that can name the claim whose z, arm and conditional power it reads."""

    claim: Label | None = None


class ThresholdRule(ClaimRule):
    """One plan if every condition that is given holds, and another if not."""

    min_surrogate: NonNegative | None = None
    min_z: Number | None = None
    max_z: Number | None = None
    min_pfs_z: Number | None = None
    max_pfs_hr: Positive | None = None
    min_conditional_power: Share | None = None
    max_conditional_power: Share | None = None
    effect: Label | None = None
    strata: Annotated[tuple[Label, ...], Field(min_length=1)] | None = None
    met: Plan
    otherwise: Plan

    @model_validator(mode="after")
    def _check(self) -> Self:
        for figure in ("z", "conditional_power"):
            low, high = getattr(self, f"min_{figure}"), getattr(self, f"max_{figure}")
            if low is not None and high is not None and high <= low:
                raise DesignError(f"must be above min_{figure}", f"max_{figure}")
        if self.effect is not None and not uses_power(self):
            raise DesignError("goes with min_conditional_power or max_conditional_power", "effect")
        return self

    def conditions(self) -> dict[str, float]:
        """The limits that are given, by key."""
        limits = {key: limit for key, limit in self if key.startswith(("min_", "max_"))}
        return {key: limit for key, limit in limits.items() if limit is not None}

    def choose(self, look: Look) -> Ints:
        met = np.ones(len(look.z), bool)
        for key, limit in self.conditions().items():
            is_power = key[4:] == "conditional_power"
            figure = (
                look.conditional_power(effect=self.effect) if is_power else getattr(look, key[4:])
            )
            met &= figure >= limit if key.startswith("min_") else figure <= limit
        return np.where(met, 0, 1)


class ConditionalPowerRule(ClaimRule):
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
        keys = plan.events and in_all(plan.events), plan.patients, plan.accrual_end, plan.final_at
        return tuple(key for key in keys if key is not None)


class FunctionRule(ClaimRule):
    """A Python function from one trial's `Look` to its plan, or to a pair of arms and plan."""

    function: Callable[[Look], Any]
    plans: tuple[Plan, ...] = ()

    def _select(self, look: Look) -> Choice:
        kept = np.zeros((len(look.z), len(look.arms)), bool)
        positions = {plan: i for i, plan in reversed(list(enumerate(self.plans)))}
        plans = list(self.plans)
        choice = np.empty(len(look.z), int)
        with keyed("rule.function"):
            for trial in range(len(choice)):
                answer = self.function(look._one(trial))
                if isinstance(answer, tuple) and len(answer) == 2 and look.arms:
                    arms, answer = sorted(answer, key=lambda x: isinstance(x, Plan | Mapping))
                    kept[trial] = arms_in(arms, look.arms)
                plan = as_plan(answer)
                position = positions.get(plan)
                if position is None:
                    if self.plans:
                        raise DesignError(f"returned a plan that is not in `plans`: {plan}")
                    position = positions[plan] = len(plans)
                    plans.append(plan)
                choice[trial] = position
        return Choice(plans, choice, kept if look.arms else None)


def uses_power(rule: Rule) -> TypeGuard[ThresholdRule | ConditionalPowerRule]:
    """Say whether a built-in rule goes by conditional power, under its own `effect`."""
    if isinstance(rule, ThresholdRule):
        return bool(rule.min_conditional_power or rule.max_conditional_power)
    return isinstance(rule, ConditionalPowerRule)


def figures_used(rule: Rule) -> set[str]:
    """Those of "surrogate", "pfs_z" and "pfs_hr" that a rule may ask for."""
    if type(rule) is ThresholdRule:
        named = {key[4:] for key in rule.conditions()} - {"z", "conditional_power"}
        return named | {"surrogate"} if uses_power(rule) else named
    if type(rule) in (FixedRule, ConditionalPowerRule):
        return set() if type(rule) is FixedRule else {"surrogate"}
    return {"surrogate", "pfs_z", "pfs_hr"}


def select(rule: Rule, look: Look) -> Choice:
    """Ask a rule."""
    return rule._select(look)
