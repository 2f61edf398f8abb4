"""Spreadsheet workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook

from msadapt.data.files.table import (
    ROWS_SEARCHED,
    Table,
    cell_text,
    find_header,
    limit_bytes,
    refuse_records_above,
)
from msadapt.data.options import DataOptions, expected_names, plain
from msadapt.errors import DataError, suggest

# An error value, or a formula that was never calculated. Calamine reads both as empty cells.
_FAILED_CELL = re.compile(
    rb'<c( [^>]*\bt="e"[^>]*)>'
    rb'|<c((?![^>]*\bt="str") [^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_REFERENCE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_EXTENT = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
_BYTES_PER_CELL = 32


def read_workbook(data: bytes, options: DataOptions, is_adsl: bool) -> Table:
    """The table on the chosen sheet, or on the only sheet that has one."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive:
        limit_bytes(sum(part.file_size for part in archive.infolist()), ", once unpacked,")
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
    for row, column in _failed_cells(archive, likely[0]) if archive else ():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = "#ERROR!"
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


def _failed_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int]]:
    """The row and column, from 0, of each cell of an xlsx sheet that has no value to give."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(entry for entry in entries if entry.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in xml and b"<f" not in xml:
        return
    for cell in _FAILED_CELL.finditer(xml):
        if reference := _REFERENCE.search(cell[1] or cell[2]):
            yield int(reference[2]) - 1, _column_number(reference[1]) - 1


def _limit_extent(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full grid, so one stray cell far away could exhaust the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                corner = _EXTENT.search(part.read(4096))
            if corner:
                size = _column_number(corner[1]) * int(corner[2]) * _BYTES_PER_CELL
                limit_bytes(size, f", with cells up to {(corner[1] + corner[2]).decode()},")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
