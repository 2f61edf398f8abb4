"""Write tables that a spreadsheet opens without altering or running their text."""

from __future__ import annotations

import csv
import datetime
import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msadapt.errors import DataError
from msadapt.files import write_file

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
_SHEET_ROWS = 1_048_575
# Apostrophes already there are escaped too, so that reading can take exactly one away.
_FORMULA = re.compile(r"(?![-+][0-9.]+$)'*[-=+@]|[\t\r]")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns of `frame` as CSV, TSV, xlsx or Parquet, by the suffix of `path`.

    Text stays text and numbers keep every digit. The file appears whole or not at all.
    """
    target = Path(path).expanduser()
    suffix = next((end for end in TABLE_SUFFIXES if target.name.lower().endswith(end)), None)
    if suffix is None:
        raise DataError(
            f"cannot write {target}: end its name in one of {', '.join(TABLE_SUFFIXES)}"
        )
    if suffix == ".xlsx" and len(frame) > _SHEET_ROWS:
        raise DataError(f"cannot write {target}: a sheet holds {_SHEET_ROWS:,} rows; use CSV")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    content = io.BytesIO()
    if suffix == ".parquet":
        frame.to_parquet(content, index=False)
    elif suffix == ".xlsx":
        try:
            _write_workbook(frame, content)
        except OSError as error:  # its rows wait in a temporary file
            raise DataError(f"cannot write {target}: {error.strerror or error}") from None
    else:
        _write_text(frame, content, suffix)
    write_file(target, content.getvalue(), fault=DataError)


def _disarm(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_text(frame: pd.DataFrame, content: io.BytesIO, suffix: str) -> None:
    frame = frame.rename(columns=_disarm)
    plain_ascii = all(str(name).isascii() for name in frame.columns)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, position].astype(object)
            texts = [value for value in cells.unique() if isinstance(value, str)]
            plain_ascii &= all(map(str.isascii, texts))
            if any(map(_FORMULA.match, texts)):
                frame.isetitem(position, cells.map(_disarm))
    frame.to_csv(
        content,
        sep="\t" if suffix.startswith(".tsv") else ",",
        compression="gzip" if suffix.endswith(".gz") else None,
        index=False,
        quoting=csv.QUOTE_NONNUMERIC,
        lineterminator="\n",
        encoding="utf-8" if plain_ascii else "utf-8-sig",  # Excel needs the mark to see UTF-8
    )


class _EveryDigit(float):
    """XlsxWriter formats numbers to 16 digits, and some doubles need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).upper()


def _write_workbook(frame: pd.DataFrame, content: io.BytesIO) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(content, {"constant_memory": True, "remove_timezone": True}) as book:
        sheet = book.add_worksheet()
        as_text = book.add_format({"num_format": "@"})
        as_date = book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.set_column(0, max(frame.shape[1] - 1, 0), 14)
        sheet.freeze_panes(1, 0)

        def write(row: int, column: int, value: Any) -> None:
            if isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, int | float) and abs(value) != float("inf"):
                sheet.write_number(row, column, _EveryDigit(value))
            elif isinstance(value, datetime.date):
                sheet.write_datetime(row, column, value, as_date)
            elif value is not None:
                sheet.write_string(row, column, str(value), as_text)

        for column, name in enumerate(frame.columns):
            write(0, column, str(name))
        cells = frame.astype(object).where(frame.notna(), None)
        for row, values in enumerate(cells.itertuples(index=False, name=None), 1):
            for column, value in enumerate(values):
                write(row, column, value)
