"""The files of SAS, Stata and SPSS, with their labels, dates and special missing values."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msadapt.data.files.table import SINGLE_ROUNDING, Table, cell_text, limit_rows
from msadapt.data.files.typed import from_pandas
from msadapt.data.files.vendor_dates import with_dates
from msadapt.data.options import DataOptions
from msadapt.errors import MAX_ROWS, DataError
from msadapt.files import write_file

_VENDORS = {"xpt": "sas", "sas7bdat": "sas", "dta": "stata", "sav": "spss"}
_XPT_CARD_BYTES = 80
_XPT_RECORDS_BEGIN = re.compile(
    rb"HEADER RECORD\*{7}OBS(V8|  ) {3}HEADER RECORD!{7}(.{15}).{17}", re.S
)

Special = dict[str, dict[int, str]]  # by column and position, the text of a special missing value


def read_statistical(data: bytes, kind: str, options: DataOptions) -> Table:
    """The data set in an xpt, sas7bdat, dta or sav file."""
    import pyreadstat

    if kind == "xpt" and len(data) % _XPT_CARD_BYTES:
        raise DataError("the XPT file is cut short, or was altered in transfer")
    if kind == "xpt" and data.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("the XPT file holds several data sets; export one to a file")
    # Python's name for a code page is not always the one that iconv knows.
    encoding = options.encoding and options.encoding.replace("iso8859", "iso-8859")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"data.{kind}")
        write_file(path, data, fault=DataError)
        reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
        # pyreadstat knows only some date formats, and takes the seconds of DTDATE for days.
        reader = partial(reader, disable_datetime_conversion=True)
        read = partial(reader, str(path), encoding=encoding, row_limit=MAX_ROWS + 1)
        try:
            limit_rows(reader(str(path), metadataonly=True, encoding=encoding)[1].number_rows or 0)
            frame, meta = read() if kind == "xpt" else read(user_missing=True)
        except UnicodeError:
            raise DataError(
                'the text is not UTF-8; name its code page, as in encoding = "cp1252"'
            ) from None
        dated = partial(with_dates, formats=meta.original_variable_types, vendor=_VENDORS[kind])
        special: Special = {}
        if kind == "xpt":
            special = _special_in_xpt(_xpt_records(data, len(frame), meta), meta)
        elif meta.missing_ranges or meta.missing_user_values:
            coded, frame = frame, read()[0]
            special = _special_in(dated(coded), frame)

    frame = dated(frame)
    for name, cells in special.items():
        column = frame[name].to_numpy(object, copy=True)
        column[list(cells)] = list(cells.values())
        frame[name] = column
    return replace(
        from_pandas(frame, kind),
        descriptions={name: text for name, text in meta.column_names_to_labels.items() if text},
        value_labels={
            name: _labels_by_text(name, labels, dated)
            for name, labels in meta.variable_value_labels.items()
        },
        rounding=_rounding(kind, meta),
    )


def _labels_by_text(
    name: str, labels: dict[Any, str], dated: Callable[[Any], Any]
) -> dict[str, str]:
    """Give each label under its code, and under the date that the code may have become."""
    import pandas as pd

    codes = [code for code in labels if not isinstance(code, str)]
    dates = dated(pd.DataFrame({name: np.array(codes, float)}))[name]
    pairs = [*labels.items(), *zip(dates, (labels[code] for code in codes), strict=True)]
    return {cell_text(code): label.strip() for code, label in pairs if label}


def _rounding(kind: str, meta: Any) -> dict[str, float]:
    """Find the columns that are stored in under 64 bits, though pyreadstat widens them all."""
    types = meta.readstat_variable_types
    if _VENDORS[kind] != "sas":
        return {name: SINGLE_ROUNDING for name in types if types[name] == "float"}
    # SAS cuts bytes off a number. Its sign and exponent take 12 bits, or in XPT as good as 12.
    widths = meta.variable_storage_width.items()
    return {name: 2.0 ** (12 - 8 * n) for name, n in widths if n < 8 and types[name] != "string"}


def _special_in(coded: Any, blanked: Any) -> Special:
    """The cells that have a code in one reading of a file, and are empty in the other."""
    found: Special = {}
    for name in coded.columns:
        for at in np.flatnonzero(coded[name].notna() & blanked[name].isna()):
            code = cell_text(coded[name].iloc[at])
            text = f".{code}" if re.fullmatch("[A-Za-z_]", code) else f"missing ({code})"
            found.setdefault(name, {})[int(at)] = text
    return found


def _xpt_records(data: bytes, count: int, meta: Any) -> np.ndarray:
    """The bytes of each record. Only the padding of the last card may follow them."""
    header, width = _XPT_RECORDS_BEGIN.search(data), sum(meta.variable_storage_width.values())
    if header is None:
        raise DataError("the XPT file is cut short before its records")
    expected = int(header[2]) if header[1] == b"V8" and header[2].strip().isdigit() else 0
    rest = data[header.end() + count * width :]
    if rest.strip(b" \0") or (count < expected and len(rest) < (expected - count) * width):
        raise DataError(f"the XPT file is cut short after record {count:,}; transfer it again")
    return np.frombuffer(data, np.uint8, count * width, header.end()).reshape(count, width)


def _special_in_xpt(records: np.ndarray, meta: Any) -> Special:
    """pyreadstat reads .A to .Z and ._ as plain missing. Each is its letter, followed by zeros."""
    found: Special = {}
    begins = 0
    for name, width in meta.variable_storage_width.items():
        cells, begins = records[:, begins : begins + width], begins + width
        if meta.readstat_variable_types[name] != "string":
            lettered = np.isin(cells[:, 0], [*range(ord("A"), ord("Z") + 1), ord("_")])
            for at in np.flatnonzero(lettered & ~cells[:, 1:].any(axis=1)):
                found.setdefault(name, {})[int(at)] = f".{chr(cells[at, 0])}"
    return found
