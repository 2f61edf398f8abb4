"""Okabe and Ito's colours, each with a line style, a marker and a hatch for print in grey."""

from typing import Any

from matplotlib.colors import to_rgb

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY = "#000000", "#777777"

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW)
_LINES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "osD^vP"
_HATCHES = ("", "//", "\\\\", "..", "xx", "||", "--", "++")


def colour(index: int) -> str:
    """The colour of a series."""
    return _COLOURS[index % len(_COLOURS)]


def line(index: int, **changes: Any) -> dict[str, Any]:
    """The keywords of a series drawn as a line."""
    dashes = _LINES[index % len(_LINES)]
    return {"color": colour(index), "linestyle": dashes, "linewidth": 1.6, **changes}


def points(index: int, **changes: Any) -> dict[str, Any]:
    """The keywords of a series drawn as points."""
    shape = _MARKERS[index % len(_MARKERS)]
    return {"color": colour(index), "marker": shape, "linestyle": "", **changes}


def observed(index: int = 0, **changes: Any) -> dict[str, Any]:
    """The keywords of a value from the data, drawn over all else."""
    face = "white" if index else INK
    return points(index, color=INK, markersize=7, markerfacecolor=face, zorder=5, **changes)


def guide(linestyle: str = ":", base: str = GREY) -> dict[str, Any]:
    """The keywords of a line that marks a value."""
    return {"color": base, "linestyle": linestyle, "linewidth": 1.0}


def tint(base: str, strength: float) -> tuple[float, ...]:
    """A colour thinned with white."""
    return tuple(1 - strength * (1 - part) for part in to_rgb(base))


def shade(base: str, hatch: str = "", strength: float = 0.25) -> dict[str, Any]:
    """The keywords of an area that is light enough to draw on."""
    return {
        "facecolor": tint(base, strength),
        "edgecolor": tint(base, min(2 * strength, 1)),
        "hatch": hatch or None,
        "linewidth": 0,
    }


def area(index: int, strength: float = 0.45) -> dict[str, Any]:
    """The keywords of a series drawn as an area."""
    return shade(colour(index), _HATCHES[index % len(_HATCHES)], strength)
