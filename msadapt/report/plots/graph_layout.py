"""Where the boxes, arrows and counts of a state graph go. All lengths are in inches.

States sit on an ellipse, in the order in which patients pass through them. That suits any graph,
cycles included, and leaves the middle free for arrows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.model.graph import Model
from msadapt.report.plots import lettering

_ALONG = np.linspace(0, 1, 161)[:, None]
_BENDS = (0.0, 0.12, -0.12, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6)


class Boxes(NamedTuple):
    """Rectangles: `centres` and `halves` (of width and height) have shape (boxes, 2)."""

    centres: Floats
    halves: Floats

    def near(self, points: Floats, margin: Floats | float) -> Bools:
        """Whether each point is within `margin` of each box. Shape (points, boxes)."""
        return np.asarray((abs(points[:, None] - self.centres) < self.halves + margin).all(axis=2))


def place_states(model: Model, frame: Floats) -> tuple[Boxes, list[str], float]:
    """The boxes, their wrapped names, and the largest font size at which they stay apart."""
    count, position = len(model.states), np.argsort(_order(model))
    for size in np.arange(lettering.SIZE, 2.9, -0.5).tolist():
        em = size / 72
        room = min(frame[0] / (3.3 if count < 9 else 5), 14 * em)
        names = [lettering.wrap(state, room, size) for state in model.states]
        extents = [(lettering.width(name, size), lettering.height(name, size)) for name in names]
        halves = np.array(extents) / 2 + 0.55 * em
        centres = _ring(count, frame, halves.max(axis=0) + 0.03)[position]
        gaps = (abs(centres[:, None] - centres) - halves[:, None] - halves).max(axis=2)
        if gaps[np.triu_indices(count, 1)].min() > 2.6 * em:
            break
    return Boxes(centres, halves), names, size


def _order(model: Model) -> list[int]:
    """Every state after those that lead to it, as far as cycles allow."""
    import networkx as nx

    downstream = list(nx.dfs_postorder_nodes(model.graph))[::-1]
    initial = model.states[0]
    flow = sorted(downstream, key=lambda state: (state != initial, state in model.absorbing))
    return [model.states.index(state) for state in flow]


def _ring(count: int, frame: Floats, margin: Floats) -> Floats:
    """Clockwise from the left, with even gaps between boxes that are wider than high."""
    # A triangle stands on its base.
    first = np.pi * (7 / 6 if count == 3 else 1)
    angles = first - np.linspace(0, 2 * np.pi, 721)
    outline = np.column_stack([np.cos(angles), np.sin(angles)])
    steps = abs(np.diff(outline, axis=0)) * (frame - 2 * margin) / (2 * margin + 0.35)
    travelled = np.append(0, np.cumsum(steps.max(axis=1))) if count > 4 else np.arange(721)
    points = outline[np.searchsorted(travelled, travelled[-1] * np.arange(count) / count)]
    low, high = points.min(axis=0), points.max(axis=0)
    centred = (points - (low + high) / 2) / np.maximum(high - low, 1)
    return np.asarray(frame / 2 + centred * (frame - 2 * margin))


def route_arrows(model: Model, boxes: Boxes, frame: Floats) -> list[Floats]:
    """Each transition's path from box to box, bent as little as keeps it clear of the others."""
    pairs = list(zip(model.sources.tolist(), model.targets.tolist(), strict=True))
    paths = []
    for source, target in pairs:
        start, end = boxes.centres[[source, target]]
        sideways = (end - start)[::-1] * (-1, 1)
        # A transition and its reverse each keep to their own side.
        lane = 0.08 * sideways / np.hypot(*sideways) * ((target, source) in pairs)
        straight = start + lane + _ALONG * (end - start)
        best, fewest = straight, np.inf
        for bend in _BENDS:
            path = straight + 2 * bend * _ALONG * (1 - _ALONG) * sideways
            touches = boxes.near(path, 0.04)
            free = ~touches[:, [source, target]].any(axis=1)
            faults = touches[free].sum() + ((path < 0) | (path > frame)).sum()
            if faults < fewest and free.sum() > 1:
                best, fewest = path[free], faults
            if fewest == 0:
                break
        paths.append(best)
    return paths


def place_counts(
    counts: Sequence[str], size: float, paths: Sequence[Floats], boxes: Boxes, frame: Floats
) -> Floats:
    """A centre for each count: on its arrow if there is a clear spot, and else beside it."""
    centres = np.zeros((len(counts), 2))
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82])
    # Short arrows have the least choice, so they choose first.
    for index in np.argsort([np.hypot(*(path[-1] - path[0])) for path in paths]):
        path, text = paths[index], counts[index]
        half = np.array([lettering.width(text, size), lettering.height(text, size)]) / 2 + 0.015
        normal = (path[-1] - path[0])[::-1] * (-1, 1) / np.hypot(*(path[-1] - path[0]))
        aside = normal * (abs(normal) @ half + 0.03)
        on_path = path[(shares * (len(path) - 1)).astype(int)]
        spots = np.concatenate([on_path + step * aside for step in (0, 1, -1, 2, -2)])
        candidates = Boxes(spots, np.tile(half, (len(spots), 1)))
        others = [other[::2] for i, other in enumerate(paths) if i != index]
        cost = (
            1000 * boxes.near(spots, half).any(axis=1)
            + 1000 * ((spots < half) | (spots > frame - half)).any(axis=1)
            + 100 * candidates.near(path[[0, -1]], 0.07).any(axis=0)
            + 30 * candidates.near(np.concatenate([np.empty((0, 2)), *others]), 0.04).any(axis=0)
            + np.arange(len(spots))
        )
        centres[index] = spots[cost.argmin()]
        boxes = Boxes(np.vstack([boxes.centres, centres[index]]), np.vstack([boxes.halves, half]))
    return centres
