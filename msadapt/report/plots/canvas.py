"""Axes that give up part of their own space for a title, a table and a legend.

All lengths are in inches. Nothing but tick and axis labels goes outside the space that the axes
had, so a plot fits a user's figure without a layout engine, and works with one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation, Transform

from msadapt.report.plots import lettering
from msadapt.report.plots.lettering import SIZE

_WHOLE, _HALF = (6.5, 2.7), (4.3, 1.7)  # a figure's width, and the height of its data
_LEFT, _RIGHT, _TOP = 0.7, 0.3, 0.12
AXIS_DEPTH = 0.48  # of the tick labels and the label below the axes
_LEGEND_KEY, _LEGEND_GAP = 2.8, 1.5  # in ems


@dataclass
class _Inset:
    """An axes locator: the axes' own place, less these margins."""

    spec: SubplotSpec | None
    left: float = 0.0
    bottom: float = 0.0
    top: float = 0.0

    def __call__(self, ax: Any, renderer: object) -> Bbox:
        place, inches = ax.get_position(original=True), _inches(ax)
        left = min(self.left / inches.width, 0.7 * place.width)
        bottom = min(self.bottom / inches.height, 0.85 * place.height)
        top = min(self.top / inches.height, 0.95 * place.height - bottom)
        return Bbox.from_extents(place.x0 + left, place.y0 + bottom, place.x1, place.y1 - top)

    def get_subplotspec(self) -> SubplotSpec | None:
        """`tight_layout` asks a locator for this."""
        return self.spec


def _inches(ax: Axes) -> Bbox:
    """The figure or subfigure that holds the axes."""
    return ax.figure.bbox.transformed(ax.figure.dpi_scale_trans.inverted())


class Canvas:
    """What every plot draws on. Given `page`, that figure grows to hold what is added."""

    def __init__(self, ax: Axes, page: Figure | None = None, half: bool = False) -> None:
        self.ax, self._page = ax, page
        self._inset = _Inset(ax.get_subplotspec())
        (self._width, self._height), self._depth = _HALF if half else _WHOLE, AXIS_DEPTH
        self.keys: list[tuple[Artist, str]] = []
        ax.set_axes_locator(self._inset)
        self._arrange()

    @classmethod
    def filling(cls, page: Figure, half: bool = False) -> Canvas:
        """The only axes of an empty figure."""
        page.set_layout_engine("none")
        return cls(page.add_subplot(), page, half)

    @property
    def size(self) -> tuple[float, float]:
        """Of the area that data are drawn in."""
        box, dpi = self.ax.bbox, self.ax.figure.dpi
        return box.width / dpi, box.height / dpi

    def prefer_height(self, height: float) -> None:
        """Ask for a data area this high. A user's axes stay as they are."""
        self._height = height
        self._arrange()

    def make_room(self, *, left: float = 0.0, bottom: float = 0.0) -> None:
        """Shrink the data area."""
        self._inset.left += left
        self._inset.bottom += bottom
        self._arrange()

    def below(self, height: float) -> float:
        """Make room under all that is there, and return how far below the axes it starts."""
        start = self._depth + self._inset.bottom
        self.make_room(bottom=height)
        return start

    def shifted(self, base: Transform, right: float = 0.0, up: float = 0.0) -> Transform:
        """Coordinates moved by a fixed distance."""
        return base + ScaledTranslation(right, up, self.ax.figure.dpi_scale_trans)

    def write(self, x: float, y: float, text: str, size: float = SIZE, **style: Any) -> Text:
        """Literal text."""
        properties = lettering.literal(text, size)
        return self.ax.text(x, y, properties.pop("text"), **properties, **style)

    def key(self, artist: Artist, label: str) -> None:
        """Name something in the legend."""
        self.keys.append((artist, label))

    def plot(self, label: str, *data: Any, **style: Any) -> None:
        """A line or points, named in the legend."""
        self.key(self.ax.plot(*data, **style)[0], label)

    def label_axes(self, x: str, y: str = "") -> None:
        """Name the axes, and give them few ticks."""
        ax, (width, height) = self.ax, self.size
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SIZE)
        ax.xaxis.set_major_locator(_few_ticks(width / 0.75))
        ax.yaxis.set_major_locator(_few_ticks(min(height / 0.33, 7)))
        ax.xaxis.label.set(**lettering.literal(x))
        ax.yaxis.label.set(**lettering.literal(y))
        # Fixed places spare matplotlib measuring every tick label.
        ax.xaxis.set_label_coords(0.5, 0, self.shifted(ax.transAxes, up=-0.28))
        ax.yaxis.set_label_coords(0, 0.5, self.shifted(ax.transAxes, right=-0.51))

    def hide_axes(self) -> None:
        """For a diagram."""
        self.ax.set_axis_off()
        self._depth = _TOP
        self._arrange()

    def title(self, text: str) -> None:
        """Say whom or what the plot is of."""
        text = lettering.wrap(text, self.size[0])
        properties = lettering.literal(text)
        self.ax.set_title(properties.pop("text"), loc="center", y=1.0, pad=6, **properties)
        self._inset.top = lettering.height(text) + 0.06
        self._arrange()

    def legend(self) -> None:
        """Under the axes, in as few rows as fit."""
        em, room = SIZE / 72, self.size[0] + self._inset.left
        labels = [lettering.wrap(label, room - _LEGEND_KEY * em) for _, label in self.keys]

        def columns(rows: int) -> list[list[str]]:
            # As matplotlib deals them out: the first columns take what is left over.
            count = -(-len(labels) // rows)
            least, more = divmod(len(labels), count)
            starts = [i * least + min(i, more) for i in range(count + 1)]
            return [labels[starts[i] : starts[i + 1]] for i in range(count)]

        def fits(table: list[list[str]]) -> bool:
            text = sum(max(map(lettering.width, column)) for column in table)
            return text + em * (len(table) * (_LEGEND_KEY + _LEGEND_GAP) - _LEGEND_GAP) <= room

        table = next(filter(fits, map(columns, range(1, len(labels)))), [labels])
        height = max(sum(lettering.height(text) + 0.2 * em for text in column) for column in table)
        start = self.below(height + 0.1) + 0.05
        legend = self.ax.legend(
            [handle for handle, _ in self.keys],
            [" "] * len(labels),  # matplotlib drops labels that start with an underscore
            ncols=len(table),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.shifted(self.ax.transAxes, -self._inset.left / 2, -start),
            frameon=False,
            fontsize=SIZE,
            borderpad=0,
            borderaxespad=0,
            labelspacing=0.35,
            handlelength=_LEGEND_KEY - 0.6,
            handleheight=0.9,
            handletextpad=0.6,
            columnspacing=_LEGEND_GAP,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(**lettering.literal(label))

    def label_rows(self, labels: Sequence[str], x: str) -> float:
        """Name rows 0, 1, ... from the top, add the legend, and return a font size that fits."""
        ax, room = self.ax, 0.5 * self.size[0]
        wrapped = [lettering.wrap(label, room) for label in labels]
        needed = len(labels) * max(map(lettering.height, wrapped))
        self.prefer_height(max(needed + 0.1 * len(labels), 1.0))
        self.make_room(left=max(max(map(lettering.width, wrapped)) - 0.4, 0))
        self.legend()
        size = SIZE * min(self.size[1] / needed, 1)
        self.label_axes(x)
        ax.set(yticks=[], ylim=(len(labels) - 0.5, -0.5))
        place = self.shifted(ax.get_yaxis_transform(), right=-0.08)
        for row, text in enumerate(wrapped):
            self.write(0, row, text, size, transform=place, ha="right", va="center")
        return size

    def _arrange(self) -> None:
        inset = self._inset
        if self._page is not None:
            height = self._depth + inset.bottom + self._height + inset.top + _TOP
            self._page.set_size_inches(self._width, height)
            self._page.subplots_adjust(
                left=(_LEFT if self.ax.axison else _RIGHT) / self._width,
                right=1 - _RIGHT / self._width,
                bottom=self._depth / height,
                top=1 - _TOP / height,
            )
        self.ax.apply_aspect(inset(self.ax, None))


def _few_ticks(gaps: float) -> MaxNLocator:
    return MaxNLocator(max(int(gaps), 2), steps=[1, 2, 5, 10])


def with_unit(quantity: str, unit: str | None) -> str:
    """An axis label."""
    return f"{quantity} ({unit})" if unit else quantity
