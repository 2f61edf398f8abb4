"""Blocks as plain text of a given width. Nothing is ever cut off."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from msadapt.report.blocks import (
    Block,
    Caution,
    Code,
    Figure,
    Heading,
    Indented,
    Item,
    Row,
    Table,
    Text,
    Title,
    printable,
)

WIDTH = 80
_GAP = "  "
_LONGEST_WORD = 26
_NARROWEST_TEXT = 18


def render(blocks: Iterable[Block], width: int = WIDTH) -> str:
    """The text, without a final newline."""
    lines: list[str] = []
    previous: Block | None = None
    for block in blocks:
        if isinstance(block, Figure):
            continue
        in_list = isinstance(block, Item) and isinstance(previous, Item)
        if previous is not None and not in_list and not isinstance(previous, Heading):
            lines.append("")
        lines.extend(_lines(block, width))
        previous = block
    return "\n".join(line.rstrip() for line in lines)


def _lines(block: Text | Table, width: int) -> Iterable[str]:
    match block:
        case Table():
            return _table(block, width)
        case Title(text) | Heading(text):
            lines = wrap(text, width)
            return [*lines, ("=" if isinstance(block, Title) else "-") * max(map(cell_len, lines))]
        case Code(text):
            return [printable(line) for line in text.rstrip("\n").split("\n")]
        case Caution(text):
            return wrap(text, width, "Warning: ", "  ")
        case Item(text):
            return wrap(text, width, "- ", "  ")
    return wrap(block.text, width)


def wrap(text: str, width: int, first: str = "", later: str = "") -> list[str]:
    """Lines broken at spaces, with a prefix on the first and on later ones."""
    lines, line, empty = [], first, True
    for word in printable(text).split(" "):
        for piece in chop_cells(word, max(width - len(later), 2)) or [""]:
            if not empty and cell_len(line) + 1 + cell_len(piece) > width:
                lines.append(line)
                line, empty = later, True
            line, empty = line + ("" if empty else " ") + piece, False
    return [*lines, line]


def _indent(cell: str) -> str:
    return "  " if isinstance(cell, Indented) else ""


def _table(table: Table, width: int) -> Iterator[str]:
    rows = [row for row in (table.header, *table.rows) if len(row) > 1]
    columns = list(zip(*rows, strict=True))
    wanted = [max(cell_len(_indent(c) + printable(c)) for c in cells) for cells in columns]
    least = [
        min(most, max(*map(_longest_word, cells), 0 if table.is_numeric(i) else _NARROWEST_TEXT))
        for i, (most, cells) in enumerate(zip(wanted, columns, strict=True))
    ]
    for number, shown in enumerate(_parts(least, width)):
        widths = {column: wanted[column] for column in shown}
        while sum(widths.values()) + len(_GAP) * (len(shown) - 1) > width:
            slack = [column for column in shown if widths[column] > least[column]]
            widths[max(slack or shown, key=widths.__getitem__)] -= 1
        if number:
            yield ""
        if table.header:
            yield from _row(table, table.header, widths)
            yield _GAP.join("-" * size for size in widths.values())
        for row in table.rows:
            yield from wrap(row[0], width) if len(row) == 1 else _row(table, row, widths)


def _longest_word(cell: str) -> int:
    longest = max(map(cell_len, printable(cell).split(" ")))
    return min(longest + len(_indent(cell)), _LONGEST_WORD)


def _parts(least: Sequence[int], width: int) -> Iterator[list[int]]:
    """Columns that fit side by side. Each part of a table repeats its first column."""
    part = [0]
    for column in range(1, len(least)):
        needed = sum(least[other] + len(_GAP) for other in part) + least[column]
        if needed > width and len(part) > 1:
            yield part
            part = [0]
        part.append(column)
    if least:
        yield part


def _row(table: Table, row: Row, widths: dict[int, int]) -> Iterator[str]:
    cells = [wrap(row[i], size, _indent(row[i]), _indent(row[i])) for i, size in widths.items()]
    for pieces in zip_longest(*cells, fillvalue=""):
        padded = []
        for (column, size), piece in zip(widths.items(), pieces, strict=True):
            space = " " * (size - cell_len(piece))
            padded.append(space + piece if table.is_numeric(column) else piece + space)
        yield _GAP.join(padded)
