"""Asking the rule, and `[selection]`, how each trial goes on from an interim."""

from functools import cache

import numpy as np

from msadapt.arrays import Bools, Ints
from msadapt.design.consistency import check_kept
from msadapt.design.look import Look, look_at_best
from msadapt.design.rules import Choice, Rule, figures_used, select
from msadapt.design.tables import Selection
from msadapt.errors import DesignError
from msadapt.runner.conditional_power import PowerCalculator
from msadapt.runner.stages import Step


def by_rule(
    step: Step, going: Ints, power: PowerCalculator | None = None, kept: Bools | None = None
) -> Choice:
    """For the trials at positions `going`. `kept` overrides the choice of arms."""
    prepared = step.runner.prepared
    rule = prepared.rules[len(step.branch.plans)]
    looks = {arm: _look(step, going, arm, rule, power) for arm in prepared.arms}
    if len(looks) == 1:
        return _still_ahead(step, going, select(rule, looks["experimental"]))

    selection = prepared.design.selection or Selection(by="z")
    if selection.by == "z":
        figures = np.column_stack([look.z for look in looks.values()])
    else:
        figures = np.column_stack([step.inputs.pfs(selection.by, arm)[going] for arm in looks])
    # An arm that is rejected or given up needs no more patients.
    behind = step.tests.settled[going] if kept is None else ~kept
    order = np.lexsort((-figures, behind))

    choice = select(rule, look_at_best(looks, order[:, 0]))
    if kept is None:
        kept = np.argsort(order, axis=1) < selection.keep
        if choice.kept is not None:
            own = choice.kept.any(axis=1, keepdims=True)
            if prepared.design.selection is None and not own.all():
                raise DesignError("kept no arm, and there is no [selection] to do it", "rule")
            kept = np.where(own, choice.kept, kept)
    check_kept(prepared.parts, int(kept.sum(axis=1).max()), "rule")
    return _still_ahead(step, going, choice._replace(kept=kept))


def _look(step: Step, going: Ints, arm: str, rule: Rule, power: PowerCalculator | None) -> Look:
    inputs, prepared, tests = step.inputs, step.runner.prepared, step.tests.take(going)
    if inputs.log_surrogate is not None:
        log_surrogate = inputs.log_surrogate[going]
    elif "surrogate" in figures_used(rule):
        log_surrogate = np.log(inputs.pfs("surrogate", arm)[going])
    else:  # counting PFS events would be most of a simulation's work
        log_surrogate = np.zeros(len(going))
    allowed = None if prepared.method.calibrated else inputs.control_surrogate
    control = None if allowed is None else allowed[going]
    events = inputs.events_of(arm)[going] if inputs.events else None
    test = prepared.arms.index(arm) - len(prepared.arms) if len(prepared.arms) > 1 else 0
    return Look(
        step.timeline.stage,
        tests.z[:, 0, test],
        tests.z[:, -1, test],
        np.exp(log_surrogate),
        cache(lambda state, of: inputs.in_state(state, of)[going]),
        (power or step.runner.power).at(step.branch.plans, tests, log_surrogate, control, events),
        cache(lambda name: inputs.pfs(name, arm)[going]),
    )


def _still_ahead(step: Step, going: Ints, choice: Choice) -> Choice:
    """A plan whose events are already reached gives way to the original."""
    original, (plans, positions, kept) = step.runner.prepared.parts.original, choice
    if not (original and original.events and step.inputs.events) or kept is not None:
        return choice
    counts = np.array([plan.events or np.inf for plan in plans])
    reached = counts[positions] <= step.inputs.events_of("experimental")[going]
    plans = [*plans, original]
    return Choice(plans, np.where(reached, plans.index(original), positions))
