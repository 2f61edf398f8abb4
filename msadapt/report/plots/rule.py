"""An adaptation rule's regions over z and the surrogate, found by asking the rule."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from msadapt.analysis.records.stage import Stage
from msadapt.arrays import Bools, Floats, Ints
from msadapt.design.checks.effects import follows_trend
from msadapt.design.look import Look
from msadapt.design.rules import (
    ConditionalPowerRule,
    FixedRule,
    Rule,
    ThresholdRule,
    figures_used,
    select,
    uses_power,
)
from msadapt.design.schedule import Plan, bare
from msadapt.errors import DesignError, MsadaptError
from msadapt.report.describe.plans import in_words
from msadapt.report.plots import style
from msadapt.report.plots.boundaries import shade_stops, stopping_limits, z_range
from msadapt.report.plots.canvas import Canvas
from msadapt.report.plots.subjects import Designed, is_on_schedule, runner_of, stages_of
from msadapt.runner.conditional_power import InterimResults


class _Interim:
    """The latest interim of a trial, or the first of a design, with the axes that show it."""

    def __init__(self, result: Designed) -> None:
        self.runner = runner_of(result)
        self.prepared = prepared = self.runner.prepared
        interims = stages_of(result)[: prepared.stages - 1]
        self.earlier: Sequence[Stage] = interims[:-1]
        self.observed = interims[-1] if interims else None
        self.rule: Rule = prepared.rules[len(self.earlier)]
        self.history = np.array([[stage.z for stage in self.earlier]])
        self.stops = stopping_limits(self.runner.tester.boundary, self.history)

    def grid(self, points: int) -> tuple[Floats, Floats]:
        """Values of z and of the surrogate that cover the thresholds and what was observed."""
        z, surrogates = list(self.stops), []
        if self.observed is not None:
            z.append(self.observed.z)
            surrogates.append(self.observed.surrogate)
        if isinstance(self.rule, ThresholdRule):
            z += [limit for limit in (self.rule.min_z, self.rule.max_z) if limit is not None]
            surrogates.append(self.rule.min_surrogate)
        shown = [value for value in surrogates if value]
        if self.prepared.reference is None:
            low = min([0.6, *(value / 1.15 for value in shown)])
            high = max([1.6, *(value * 1.15 for value in shown)])
        else:
            low, high = 1e-3, max([1.0, *(value * 1.05 for value in shown)])
        return np.linspace(*z_range(z), points), np.linspace(low, high, points)

    def choices(self, z: Floats, surrogate: Floats) -> Ints:
        """The position of the chosen plan. Shape (surrogate, z)."""
        prepared, shape = self.prepared, (len(surrogate), len(z))
        z, surrogate = (values.ravel() for values in np.meshgrid(z, surrogate))
        history = np.column_stack([np.repeat(self.history, len(z), axis=0), z])
        power: Callable[[Plan | None, str | None], Floats] = _refuse
        if len(prepared.hypotheses) == 1:
            plans = tuple(stage.plan for stage in self.earlier if stage.plan)
            timeline = prepared.typical_after(plans)
            events = bare(timeline.look.proposed.events) or 0.0
            if self.observed and self.observed.pooled:
                events = self.observed.pooled.events[0]
            progress = self.runner.tester.supposing(timeline, history, events)
            control_surrogate = None
            if self.observed and prepared.method.shows("control_surrogate"):
                control_surrogate = np.full(len(z), self.observed.log_control_surrogate)
            results = InterimResults(progress, np.log(surrogate), control_surrogate)
            power = self.runner.power.at(results)
        look = Look(history.shape[1], history[:, 0], z, surrogate, _refuse, power)
        return select(self.rule, look)[1].reshape(shape)


def _refuse(*arguments: object) -> Floats:
    """Stands in for patient counts, and for conditional power with two hypotheses."""
    raise DesignError("depends on more than z and the surrogate, so it cannot be drawn", "rule")


def has_regions(result: Designed) -> bool:
    """Whether the rule lists its plans, and z and the surrogate settle its choice."""
    prepared = runner_of(result).prepared
    if prepared.candidates or 1 not in prepared.choosing_interims or not is_on_schedule(result):
        return False
    interim = _Interim(result)
    rule = interim.rule
    if type(rule) in (FixedRule, ThresholdRule):
        return figures_used(rule) <= {"surrogate"} and not uses_power(rule)
    if type(rule) is ConditionalPowerRule:
        return len(prepared.hypotheses) == 1 and not follows_trend(prepared, rule.effect)
    if not rule.listed_plans():
        return False
    try:
        interim.choices(*interim.grid(21))
    except MsadaptError:
        return False
    return True


def regions(canvas: Canvas, result: Designed) -> None:
    """Which plan the rule picks where, and where the trial stops instead."""
    ax, interim = canvas.ax, _Interim(result)
    prepared, number = interim.prepared, len(interim.earlier) + 1
    # Other rules call Python, or integrate over later stages, at every point.
    is_cheap = type(interim.rule) in (FixedRule, ThresholdRule) or (
        type(interim.rule) is ConditionalPowerRule and number == prepared.stages - 1
    )
    z, surrogate = interim.grid(301 if is_cheap else 81)
    choices, plans = interim.choices(z, surrogate), list(interim.rule.listed_plans().values())
    for index, plan in enumerate(plans):
        patch = PathPatch(_region(z, surrogate, choices == index), **style.area(index, 0.35))
        canvas.key(ax.add_artist(patch), f"Plan {index + 1}: {in_words(prepared, plan)}")
    name = prepared.lead.hypothesis.surrogate_name
    shade_stops(canvas, interim.runner.tester, *interim.stops)
    if (seen := interim.observed) and seen.surrogate is not None:
        note = "; the plan was overridden" if seen.unplanned else ""
        values = f"z{number} = {seen.z:.2f}, {name} {seen.surrogate:.3g}"
        canvas.plot(f"Observed: {values}{note}", seen.z, seen.surrogate, **style.observed())
    canvas.label_axes(f"Stage {number} statistic, z{number}", name[0].upper() + name[1:])
    ax.set(xlim=(z[0], z[-1]), ylim=(surrogate[0], surrogate[-1]))
    canvas.legend()


def _region(x: Floats, y: Floats, inside: Bools) -> Path:
    """The cells around the grid points that are inside, as few rectangles."""
    x, y = (np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]] for axis in (x, y))
    changes = 1 + np.flatnonzero((inside[1:] != inside[:-1]).any(axis=1))
    rectangles = []
    for low, high in pairwise([0, *changes, len(inside)]):
        ends = np.flatnonzero(np.diff(inside[low], prepend=False, append=False))
        for left, right in x[ends].reshape(-1, 2):
            corners = [(left, y[low]), (right, y[low]), (right, y[high]), (left, y[high])]
            rectangles.append(Path([*corners, corners[0]], closed=True))
    return Path.make_compound_path(*rectangles)
