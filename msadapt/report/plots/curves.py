"""Estimated curves: PFS and OS with bands and numbers at risk, and state occupation."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from matplotlib.patches import Patch

from msadapt.analysis.results import Analysis
from msadapt.arrays import Floats, Ints
from msadapt.data.groups import members as in_arms
from msadapt.data.groups import subset
from msadapt.data.patients import Patients
from msadapt.data.sojourns import Sojourns
from msadapt.design.design import Design, resolved
from msadapt.errors import DesignError
from msadapt.estimation.aalen_johansen import AalenJohansen, aalen_johansen
from msadapt.estimation.with_lifelines.kaplan_meier import KaplanMeier, endpoints
from msadapt.model.graph import Model
from msadapt.report.plots import lettering, style
from msadapt.report.plots.canvas import Canvas, with_unit
from msadapt.report.plots.subjects import Estimated, groups_of, members

Endpoint = Literal["pfs", "os"]

MOST_STEPS = 800


def survival(
    endpoint: Endpoint,
    canvas: Canvas,
    result: Estimated,
    *,
    level: float | None = 0.95,
    at_risk: bool = True,
) -> None:
    """Each group's curve, with pointwise bands at `level`."""
    if not (level is None or (isinstance(level, Real) and 0 < level < 1)):
        raise DesignError(f"must be between 0 and 1, or None, not {level!r:.60}", "level")
    groups, patients = groups_of(result), result.patients
    for index, (label, group) in enumerate(groups.items()):
        times = _step_times(group)
        curve = getattr(group, endpoint)(times, 0.95 if level is None else level)
        _steps(canvas, index, label, times, curve.estimate, level and (curve.lower, curve.upper))
    ax, end = canvas.ax, _end(Sojourns.of([patients]).exit)
    if isinstance(result, Analysis) and (horizon := result.stages[-1].horizon):
        end = max(end, horizon) * 1.02
        if reference := reference_curve(result.design, endpoint, (end, horizon)):
            canvas.plot("Reference", *reference, color=style.INK, linestyle="--", linewidth=1.2)
        canvas.key(ax.axvline(horizon, **style.guide()), f"Horizon {horizon:g}")
    if level is not None:
        canvas.key(Patch(**style.shade(style.GREY)), f"{100 * level:g}% pointwise")
    ticks = _survival_axes(canvas, patients, _quantity(endpoint, patients.model), end)
    canvas.title("Aalen–Johansen estimate")
    if at_risk:
        states = slice(1 if endpoint == "pfs" else None)
        counts = {label: g.at_risk(ticks)[:, states].sum(axis=1) for label, g in groups.items()}
        _risk_table(canvas, ticks, counts)
    canvas.legend()


def kaplan_meier(endpoint: Endpoint, canvas: Canvas, result: Analysis) -> None:
    """Each arm's curve with its numbers at risk; with up to two arms, also its 95% band."""
    patients, states = endpoints(result.patients)[endpoint]
    arms = {label: subset(patients, in_arms(patients, [label])) for label in result.stages[-1].arms}
    curves = {label: KaplanMeier.of(own, states) for label, own in arms.items()}
    for index, (label, curve) in enumerate(curves.items()):
        times = _thinned(curve.times, curve.rows.exit.max(initial=0))
        estimate, *band = curve.band[:, np.searchsorted(curve.times, times, side="right") - 1]
        _steps(canvas, index, label, times, estimate, band if len(curves) < 3 else None)
    end = _end(Sojourns.of([patients]).exit)
    if reference := reference_curve(result.design, endpoint, (end,)):
        canvas.plot("Reference", *reference, color=style.INK, linestyle="--", linewidth=1.2)
    ticks = _survival_axes(canvas, patients, _quantity(endpoint, patients.model), end)
    _risk_table(canvas, ticks, {label: curve.at_risk(ticks) for label, curve in curves.items()})
    canvas.legend()


def _steps(canvas: Canvas, index: int, label: str, times: Floats, curve: Floats, band: Any) -> None:
    if band:
        shade = style.shade(style.colour(index), strength=1.0)
        canvas.ax.fill_between(times, band[0], band[1], step="post", alpha=0.16, **shade)
    canvas.plot(label, times, curve, drawstyle="steps-post", **style.line(index))


def _survival_axes(canvas: Canvas, patients: Patients, quantity: str, end: float) -> Floats:
    """Returns the ticks of time."""
    canvas.label_axes(with_unit("Time since enrolment", patients.time_unit), quantity)
    canvas.ax.set(xlim=(0, end), ylim=(0, 1.02))
    ticks = np.array([tick for tick in canvas.ax.get_xticks() if 0 <= tick <= end])
    canvas.ax.set_xticks(ticks)
    return ticks


def reference_curve(
    design: Design, endpoint: Endpoint, ends: tuple[float, ...]
) -> tuple[Floats, Floats] | None:
    """A single arm's reference, up to the first of `ends` that it is stated for."""
    references = [h.reference for h in resolved(design).hypotheses if h.reference is not None]
    for reference in references:
        for end in ends:
            times = np.linspace(0, end, 121)
            try:
                return times, getattr(reference, endpoint)(times)
            except DesignError:
                continue
    return None


def occupation_of_group(canvas: Canvas, result: Estimated, *, group: str | None = None) -> None:
    """The stacked shares of the states, in one group or in all patients."""
    _occupation(canvas, result, group, "group")


def occupation_of_arm(canvas: Canvas, result: Analysis, *, arm: str | None = None) -> None:
    """The stacked shares of the states, in one arm or in all patients."""
    _occupation(canvas, result, arm, "arm")


def _occupation(canvas: Canvas, result: Estimated, label: str | None, key: str) -> None:
    patients, title = members(result, label, key)
    estimates = aalen_johansen(patients)
    times = _step_times(estimates)
    tops = np.cumsum(estimates.occupation(times).estimate, axis=1).T
    for index, state in enumerate(estimates.states):
        floor = tops[index - 1] if index else 0
        band = canvas.ax.fill_between(times, floor, tops[index], step="post", **style.area(index))
        canvas.key(band, state)
    canvas.label_axes(with_unit("Time since enrolment", patients.time_unit), "Share of patients")
    canvas.ax.set(xlim=(0, _end(Sojourns.of([patients]).exit)), ylim=(0, 1))
    canvas.title(title)
    canvas.legend()


def _end(exits: Floats) -> float:
    return float(exits.max()) if exits.max() > 1e-100 else 1.0


def _step_times(group: AalenJohansen) -> Floats:
    return _thinned(replace(group, start=0.0).times, Sojourns.of([group.patients]).exit.max())


def _thinned(times: Floats, last: float) -> Floats:
    """Every event time; of very many, enough to be exact to the eye where steep and where flat."""
    if len(times) > MOST_STEPS:
        by_rank = np.linspace(0, len(times) - 1, MOST_STEPS // 2).astype(int)
        by_time = np.searchsorted(times, np.linspace(0, times[-1], MOST_STEPS // 2))
        times = times[np.union1d(by_rank, by_time)]
    return np.union1d(times, [0.0, last])


def _quantity(endpoint: Endpoint, model: Model) -> str:
    if endpoint == "os":
        return "Overall survival" if len(model.absorbing) == 1 else "Share in no absorbing state"
    return "Progression-free survival" if model.is_illness_death else "Share in the initial state"


def _risk_table(canvas: Canvas, times: Floats, counts: Mapping[str, Ints]) -> None:
    ax = canvas.ax
    labels = [lettering.wrap(label, 0.28 * canvas.size[0]) for label in counts]
    indent = lettering.width(str(max(row[0] for row in counts.values()))) / 2 + 0.12
    widest = max(map(lettering.width, ["At risk", *labels]))
    canvas.make_room(left=max(indent + widest - 0.62, 0))

    def write_label(text: str, depth: float, colour: str) -> None:
        place = canvas.shifted(ax.transAxes, -indent, -depth)
        canvas.write(0, 0, text, transform=place, ha="right", va="top", color=colour)

    write_label("At risk", canvas.below(0) - lettering.line_height(), style.GREY)
    for label, row in zip(labels, counts.values(), strict=True):
        depth = canvas.below(lettering.height(label) + 0.02) + 0.02
        write_label(label, depth, style.INK)
        place = canvas.shifted(ax.get_xaxis_transform(), up=-depth)
        for time, count in zip(times, row, strict=True):
            canvas.write(time, 0, str(count), transform=place, ha="center", va="top")
