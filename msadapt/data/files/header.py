"""Find the row of column names, below any titles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from msadapt.data.names import plain_without_unit
from msadapt.errors import DataError

ROWS_SEARCHED = 100


class Header(NamedTuple):
    """A candidate for the header; the greatest is the best."""

    known: int
    filled: int
    position: int


def find_header(rows: Sequence[Sequence[str]], expected: set[str]) -> Header:
    """The first row with the most known names, or failing that the first of the fullest."""
    best = Header(0, 0, 0)
    for position, row in enumerate(rows[:ROWS_SEARCHED]):
        names = {plain_without_unit(cell) for cell in row}
        known = len(names & expected) + sum(name.endswith(("time", "status")) for name in names)
        filled = sum(bool(cell.strip()) for cell in row)
        if filled > 1 and (known > best.known or (not best.known and filled > best.filled)):
            best = Header(known, filled, position)
    return best


def refuse_records_above(rows: Sequence[Sequence[str]], header: Header) -> None:
    """Rows above the header are skipped as titles, so none may be a record."""
    for number, row in enumerate(rows[: header.position], 1):
        filled = [cell for cell in row if cell.strip()]
        figures = sum(bool(re.match(r'[\s"]*\d', cell)) for cell in filled)
        if figures >= 2 and len(filled) > header.filled / 2:
            raise DataError(
                f"row {number} looks like a record, but the column names are in row "
                f"{header.position + 1}; put the names above all records"
            )
