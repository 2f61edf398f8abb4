"""The state graph, with the number of each transition where there are data."""

from collections.abc import Iterable

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import FancyBboxPatch

from msadapt.analysis.results import Analysis
from msadapt.arrays import Floats
from msadapt.data.check import DataCheck
from msadapt.data.patients import Patients
from msadapt.model.graph import Model
from msadapt.report.plots import style
from msadapt.report.plots.canvas import Canvas
from msadapt.report.plots.graph_layout import place_counts, place_states, route_arrows
from msadapt.report.plots.subjects import Estimated, Forecasted, members


def graph_of_arm(
    canvas: Canvas, result: Patients | DataCheck | Analysis, *, arm: str | None = None
) -> None:
    """With the counts of one arm, or of all patients."""
    _with_counts(canvas, *members(result, arm, "arm"))


def graph_of_group(canvas: Canvas, result: Estimated, *, group: str | None = None) -> None:
    """With the counts of one group, or of all patients."""
    _with_counts(canvas, *members(result, group, "group"))


def graph_of_design(canvas: Canvas, result: Forecasted) -> None:
    """Without counts."""
    _graph(canvas, result.design.model, ())


def _with_counts(canvas: Canvas, patients: Patients, title: str) -> None:
    canvas.title(f"Transitions in {title}")
    _graph(canvas, patients.model, patients.transition_counts.values())


def _graph(canvas: Canvas, model: Model, counts: Iterable[int]) -> None:
    ax, states = canvas.ax, len(model.states)
    canvas.hide_axes()
    canvas.prefer_height({2: 0.9, 3: 1.6}.get(states, min(1.2 + 0.35 * states, 8.0)))
    frame = np.array(canvas.size)
    ax.set(xlim=(0, frame[0]), ylim=(0, frame[1]))

    boxes, names, size = place_states(model, frame)
    for state, name, centre, half in zip(model.states, names, *boxes, strict=True):
        colour = style.GREY if state in model.absorbing else style.BLUE
        shape = "square,pad=0" if state in model.absorbing else "round,pad=0,rounding_size=0.08"
        box = FancyBboxPatch(centre - half, 2 * half[0], 2 * half[1], shape, zorder=3)
        box.set(facecolor=style.tint(colour, 0.15), edgecolor=colour, linewidth=1.0)
        ax.add_artist(box)
        canvas.write(centre[0], centre[1], name, size, ha="center", va="center", zorder=4)

    paths = route_arrows(model, boxes, frame)
    shafts = [path[np.linspace(0, len(path) - 2, 17).astype(int)] for path in paths]
    ax.add_collection(LineCollection(shafts, colors=style.INK, linewidths=0.8))
    heads = [_arrowhead(path, size / 90) for path in paths]
    ax.add_collection(PolyCollection(heads, facecolors=style.INK, linewidths=0))
    if labels := [f"{count:,}" for count in counts]:
        backing = {"facecolor": "white", "linewidth": 0, "pad": 1.0}
        spots = place_counts(labels, size, paths, boxes, frame)
        for label, (x, y) in zip(labels, spots, strict=True):
            canvas.write(x, y, label, size, ha="center", va="center", bbox=backing)


def _arrowhead(path: Floats, length: float) -> Floats:
    tip, heading = path[-1], path[-1] - path[-2]
    back = length * heading / np.hypot(*heading)
    wing = 0.35 * back[::-1] * (-1, 1)
    return np.array([tip, tip - back + wing, tip - back - wing])
