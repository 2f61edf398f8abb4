"""Spreadsheet workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook

from msadapt.data.files.signatures import other_type
from msadapt.data.files.table import (
    ROWS_SEARCHED,
    UNCALCULATED,
    Table,
    cell_text,
    find_header,
    limit_bytes,
    refuse_records_above,
)
from msadapt.data.options import DataOptions, expected_names, plain
from msadapt.errors import MAX_FILE_BYTES, DataError, suggest

# Calamine reads an error value, and a formula without a value, as empty cells.
_ERROR_CELL = re.compile(rb'<c( [^>]*\bt="e"[^>]*)>')
_FORMULA_CELL = re.compile(
    rb"<c( [^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>"
)
_FILLED_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_NEVER_CALCULATED = re.compile(rb'\bfullCalcOnLoad="(?:1|true)"')
_REFERENCE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_EXTENT = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
_BYTES_PER_CELL = 32


def read_workbook(data: bytes, options: DataOptions, is_adsl: bool) -> Table:
    """The table on the chosen sheet, or on the only sheet that has one."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive:
        limit_bytes(sum(part.file_size for part in archive.infolist()), ", once unpacked,")
        if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
            raise other_type("a zip archive or a document", "give the table itself, as CSV or xlsx")
        _limit_extent(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    expected = expected_names(options)
    found = {}
    for name in _sheets_to_try(book.sheet_names, options.sheet, is_adsl):
        sheet = book.get_sheet_by_name(name)
        first_rows = sheet.to_python(skip_empty_area=False, nrows=ROWS_SEARCHED)
        top = [[cell_text(cell) for cell in row] for row in first_rows]
        header = find_header(top, expected)
        if header.filled:
            found[name] = sheet, top, header
    if not found:
        raise DataError("the workbook has no sheet with a table")
    likely = [name for name, (*_, header) in found.items() if header.known >= 3] or list(found)
    if len(likely) > 1:
        raise DataError(
            f"the sheets {', '.join(likely)} each hold a table; choose one with the option `sheet`"
        )

    sheet, top, header = found[likely[0]]
    refuse_records_above(top, header)
    grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for row, column, text in _failed_cells(archive, likely[0]) if archive else ():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = text
    first = header.position + 1
    return Table(
        [name.strip() for name in top[header.position]],
        list(zip(*grid[first:], strict=True)),
        np.arange(first, len(grid)) + 1,
        {"type": "workbook", "sheet": likely[0], "header_row": first},
    )


def _sheets_to_try(names: list[str], chosen: str | None, is_adsl: bool) -> list[str]:
    if chosen is None or is_adsl:
        return [name for name in names if (plain(name) == "adsl") == is_adsl] or names
    if chosen in names:
        return [chosen]
    alike = [name for name in names if plain(name) == plain(chosen)]
    if not alike:
        raise DataError(f"the workbook has no `sheet` '{chosen}'; {suggest(chosen, names)}")
    return alike


def _failed_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and column, from 0, and a text for each cell of an xlsx sheet that has no value."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    book = archive.read("xl/workbook.xml")
    entries = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    entry = next(entry for entry in entries if entry.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in xml and b"<f" not in xml:
        return
    for cell in _ERROR_CELL.finditer(xml):
        if place := _REFERENCE.search(cell[1]):
            yield int(place[2]) - 1, _column_number(place[1]) - 1, "#ERROR!"
    formulas = [
        (int(place[2]) - 1, _column_number(place[1]) - 1, cell[2], b't="str"' in cell[1])
        for cell in _FORMULA_CELL.finditer(xml)
        if (place := _REFERENCE.search(cell[1]))
    ]
    # A program that cannot calculate stores 0 for each formula, and asks to have it done.
    pending = _NEVER_CALCULATED.search(book)
    calculated = {column for _, column, value, _ in formulas if value and value != b"0"}
    for row, column, value, is_text in formulas:
        if not (value or is_text) or (pending and column not in calculated):
            yield row, column, UNCALCULATED


def _limit_extent(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full grid, so one stray cell far away could exhaust the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                corner = _EXTENT.search(part.read(4096))
            if corner and _grid_bytes(corner[1], int(corner[2])) > MAX_FILE_BYTES:
                # The stated extent takes in cells that are only formatted, and the grid does not.
                column, row = b"A", 1
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    column, row = max(column, cell[1], key=_column_number), max(row, int(cell[2]))
                limit_bytes(_grid_bytes(column, row), f", with cells up to {column.decode()}{row},")


def _grid_bytes(last_column: bytes, last_row: int) -> int:
    return _column_number(last_column) * last_row * _BYTES_PER_CELL


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
