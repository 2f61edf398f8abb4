"""Plots of results. Only this package imports matplotlib."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msadapt.errors import DesignError
from msadapt.report.plots.canvas import Canvas
from msadapt.report.plots.catalogue import drawing, kinds
from msadapt.result import Result

__all__ = ["figure", "kinds", "plot"]


def plot(result: Result, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw on `ax`, or on new pyplot axes, and return them."""
    draw = drawing(result, kind, options)
    if ax is not None:
        if not isinstance(ax, Axes):
            raise DesignError(f"should be one matplotlib Axes, not {type(ax).__name__}", "ax")
        draw(Canvas(ax), result, **options)
        return ax

    from matplotlib import pyplot

    page = pyplot.figure()
    canvas = Canvas.filling(page)
    try:
        draw(canvas, result, **options)
    except Exception:
        pyplot.close(page)
        raise
    return canvas.ax


def figure(result: Result, kind: str | None = None, **options: Any) -> Figure:
    """A figure laid out for a report. It is unknown to pyplot, so it needs no closing."""
    draw, page = drawing(result, kind, options), Figure()
    draw(Canvas.filling(page), result, **options)
    return page
