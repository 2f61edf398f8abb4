"""The cells of an xlsx sheet, from its XML in any of the forms that the standard allows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

_ADDRESS = re.compile(r"\$?([A-Z]+)\$?(\d+)")
_CHUNK_BYTES = 1 << 16


@dataclass(slots=True)
class Cell:
    """A cell that holds something, with its row and column from 0."""

    row: int
    column: int
    type: str
    has_formula: bool = False
    value: str = ""


def filled_cells(xml: bytes) -> Iterator[Cell]:
    """Yield each cell that has content or is an error, and is not merely formatted."""
    sheet = _Sheet()
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = sheet.start, sheet.end
    parser.CharacterDataHandler = sheet.text
    for at in range(0, len(xml), _CHUNK_BYTES):
        parser.Parse(xml[at : at + _CHUNK_BYTES], at + _CHUNK_BYTES >= len(xml))
        yield from sheet.found
        sheet.found.clear()


class _Sheet:
    """A row or cell without an address follows the one before it."""

    def __init__(self) -> None:
        self.found: list[Cell] = []
        self._row = self._column = -1
        self._cell: Cell | None = None
        self._is_filled = self._in_value = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if self._cell:
            self._is_filled, self._in_value = True, name == "v"
            self._cell.has_formula |= name == "f"
        elif name == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
        elif name == "c":
            row, self._column = self._row, self._column + 1
            if address := _ADDRESS.fullmatch(attributes.get("r", "").upper()):
                row, self._column = int(address[2]) - 1, column_number(address[1]) - 1
            self._cell = Cell(row, self._column, attributes.get("t", "n"))
            self._is_filled = self._cell.type == "e"

    def text(self, text: str) -> None:
        if self._cell and self._in_value:
            self._cell.value += text

    def end(self, tag: str) -> None:
        self._in_value = False
        if self._cell and tag.rpartition(":")[2] == "c":
            if self._is_filled:
                self.found.append(self._cell)
            self._cell = None


def column_number(letters: str) -> int:
    """Return 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def column_letters(number: int) -> str:
    """Return the letters whose `column_number` this is."""
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)
