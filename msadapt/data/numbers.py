"""Numbers and yes/no values, as they are typed."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from msadapt.arrays import Floats
from msadapt.data.table import Column
from msadapt.errors import Problem

_SPACES = "[ '’\xa0\u2009\u202f]"
_OTHER = {".": ",", ",": "."}
_YES_NO = {
    **dict.fromkeys(("true", "t", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n"), 0.0),
}


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{_OTHER[decimal]}]\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    digits = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return rf"[-+]?(?:{digits}|{grouped}(?:[{decimal}]\d*)?)"


def parse_numbers(column: Column, decimal: str) -> Floats:
    """The value of each cell, or NaN where it is no finite number."""
    text = column.text
    if decimal == "," and column.stored_as_number.any():
        text = pc.if_else(column.stored_as_number, pc.replace_substring(text, ".", ","), text)
    text = pc.if_else(pc.match_substring_regex(text, f"^{_pattern(decimal)}$"), text, None)
    grouping = f"{_SPACES}|[{_OTHER[decimal]}]"
    if pc.any(pc.match_substring_regex(text, grouping)).as_py():
        text = pc.replace_substring_regex(text, grouping, "")
    if decimal == ",":
        text = pc.replace_substring(text, ",", ".")
    values = text.cast("float64").to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan) + 0.0  # no negative zero


def decimal_mark(columns: Sequence[Column], delimiter: str | None) -> tuple[str, Problem | None]:
    """The decimal mark that these columns show, and a question if 1.234 could be 1234."""
    votes = dict.fromkeys(".,", 0)
    groups_thousands = dict.fromkeys(".,", False)
    doubtful: dict[str, tuple[Column, int]] = {}
    for column in columns:
        has = {mark: column.contains(mark) & ~column.stored_as_number for mark in ".,"}
        if not (has["."] | has[","]).any():
            continue
        fits = {mark: column.matches(_pattern(mark)) & (has["."] | has[","]) for mark in ".,"}
        for mark, other in _OTHER.items():
            only = fits[mark] & ~fits[other]
            votes[mark] += int(only.sum())
            groups_thousands[mark] |= bool((only & has[other]).any())
            either = fits[mark] & fits[other] & has[mark]
            if either.any():
                doubtful.setdefault(mark, (column, int(either.argmax())))
    decimal = "," if votes[","] > votes["."] else "."
    shown = votes[decimal] > 0 or delimiter == ","
    for mark, (column, cell) in doubtful.items():
        if not (shown if mark == decimal else groups_thousands[decimal]):
            text = column.text[cell].as_py()
            return decimal, Problem(
                f"'{text}' could be {text.replace(mark, '')} or a decimal fraction; state the "
                'decimal mark with decimal = "." or decimal = ","',
                row=int(column.rows[cell]),
                column=column.name,
            )
    return decimal, None


def parse_code(text: str) -> float:
    """A whole number that is not negative, however it is formatted; else NaN."""
    if not re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?", text):
        return np.nan
    value = float(text.replace(",", "."))
    return value if value.is_integer() else np.nan


def parse_flag(text: str) -> float:
    """1 for yes, 0 for no, and NaN for anything else."""
    value = _YES_NO.get(text.casefold(), parse_code(text))
    return value if value in (0, 1) else np.nan
