"""Blocks as HTML: a fragment for a notebook, or a page that needs no other file."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2

from msadapt.report.blocks import Block, Figure, Indented, Table, printable

if TYPE_CHECKING:
    from msadapt.result import Result

_COLUMNS_ON_A_PAGE = 7


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("msadapt.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["printable"] = printable
    environment.tests["indented"] = lambda cell: isinstance(cell, Indented)
    return environment


def fragment(blocks: Iterable[Block]) -> str:
    """The blocks without figures, with a style that reaches nothing outside them."""
    parts = [(type(block).__name__, block) for block in blocks if not isinstance(block, Figure)]
    return _templates().get_template("summary.html").render(parts=parts)


def page(blocks: Iterable[Block], result: Result) -> str:
    """A whole document, titled by its first block. Its figures are drawn from `result`."""
    return _templates().get_template("page.html").render(parts=list(_parts(blocks, result)))


def _parts(blocks: Iterable[Block], result: Result) -> Iterator[tuple[str, Any]]:
    for number, block in enumerate(blocks):
        if isinstance(block, Table):
            yield from (("Table", part) for part in _page_wide(block))
        elif not isinstance(block, Figure):
            yield type(block).__name__, block
        elif drawing := _svg(block, result, f"figure {number}"):
            yield "Figure", {"svg": drawing, "caption": block.caption, "half": block.half}


def _page_wide(table: Table) -> Iterator[Table]:
    """A table too wide for paper, in parts that each repeat its first column."""
    for start in range(1, len(table.header) or 2, _COLUMNS_ON_A_PAGE):
        header, *rows = (
            (*row[:1], *row[start : start + _COLUMNS_ON_A_PAGE])
            for row in (table.header, *table.rows)
        )
        yield Table(header, rows, table.align)


def _svg(block: Figure, result: Result, salt: str) -> str | None:
    import matplotlib

    from msadapt.report import plots

    kinds = plots.kinds(result)
    if not kinds or (block.kind is not None and block.kind not in kinds):
        return None
    buffer = io.StringIO()
    # Text stays text, and a fixed salt gives the same ids, and so the same page, every time.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": salt}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser has fonts for the scripts that matplotlib's own lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = plots.figure(result, block.kind or kinds[0], block.half, **block.options)
        anonymous = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", metadata=anonymous)
    drawing = buffer.getvalue()
    # Every figure names its groups alike, and a page may use an id only once.
    return re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])
