"""An automatic check that a figure's text is whole and apart."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that a rendering really draws, with its box in pixels."""
    found, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_window_extent(renderer)

    FigureCanvasAgg(figure)
    Text.draw = recording
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    return [(text.get_text(), box) for text, box in found.items()]


def faults(figure):
    """A sentence for each text that leaves the figure or overlaps another."""
    texts, page = drawn_texts(figure), figure.bbox.padded(0.5)
    clipped = [
        f"{text!r} is clipped"
        for text, box in texts
        if not (page.contains(*box.min) and page.contains(*box.max))
    ]
    return clipped + [
        f"{one!r} overlaps {other!r}"
        for (one, first), (other, second) in combinations(texts, 2)
        if first.padded(-0.5).overlaps(second)
    ]
