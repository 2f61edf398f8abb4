"""Calendar dates in their usual spellings, as days since 1 January 1970."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from msadapt.arrays import Floats
from msadapt.data.table import Column, distinct
from msadapt.errors import Problem

YEARS = range(1901, 2200)
"""Others, such as 1900 and 9999, are typing errors or placeholders for an unknown date."""

_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME_OF_DAY = (
    r"(?i)(?:T|,? +|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[-+][\d:]+)?$"
)
_FIGURES = r"([0-9]{1,4})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{1,4})\.?"
_COMPACT = r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])"
_DAY = r"(?:st|nd|rd|th)?"
_NAME_BETWEEN = rf"([0-9]{{1,4}}){_DAY}[-/. ]*([a-z]{{3,9}})[-/., ]*([0-9]{{1,4}})"
_NAME_FIRST = rf"([a-z]{{3,9}})[-/. ]*([0-9]{{1,2}}){_DAY}[-/., ]+([0-9]{{4}})"
_LOOKS_LIKE_DATE = rf"(?i)(?:{_FIGURES}|{_COMPACT}|{_NAME_BETWEEN}|{_NAME_FIRST})(?:[T :,].*)?"
_ORDERS = ("dmy", "mdy", "ymd")


def day_number(date: datetime.date) -> int:
    """Days since 1 January 1970."""
    return date.toordinal() - _EPOCH.toordinal()


def date_of(day: float) -> datetime.date:
    """The inverse of `day_number`."""
    return _EPOCH + datetime.timedelta(days=int(day))


def holds_dates(column: Column) -> bool:
    """Whether most of the filled cells are written as dates."""
    dated = int(column.matches(_LOOKS_LIKE_DATE).sum())
    return dated > 0 and 2 * dated > int((~column.missing).sum())


def parse_dates(column: Column, order: str) -> Floats:
    """The day of each cell, or NaN. A time of day is ignored."""
    values, codes = distinct(pc.replace_substring_regex(column.text, _TIME_OF_DAY, ""))
    return np.array([_parse(value, order) for value in values], float)[codes]


def years(column: Column, order: str) -> Floats:
    """The year of each cell that is written as a full date, valid or not; otherwise NaN."""
    values, codes = distinct(pc.replace_substring_regex(column.text, _TIME_OF_DAY, ""))
    found = (_parts(value, order) for value in values)
    return np.array([parts[0] if parts else np.nan for parts in found], float)[codes]


def date_order(columns: Sequence[Column]) -> tuple[str, Problem | None]:
    """The order that fits most dates, and a question if another fits as many but differs."""
    days = {order: [parse_dates(column, order) for column in columns] for order in _ORDERS}
    fitted = {order: sum(np.isfinite(part).sum() for part in days[order]) for order in _ORDERS}
    best, *rivals = (order for order in _ORDERS if fitted[order] == max(fitted.values()))
    for rival in rivals:
        for column, one, other in zip(columns, days[best], days[rival], strict=True):
            differs = np.abs(one - other) > 0
            if differs.any():
                cell = int(differs.argmax())
                return best, Problem(
                    f"'{column.text[cell]}' could be {date_of(one[cell])} or "
                    f'{date_of(other[cell])}; set date_order = "{best}" or "{rival}"',
                    row=int(column.rows[cell]),
                    column=column.name,
                )
    return best, None


def _parse(text: str, order: str) -> float:
    parts = _parts(text, order)
    if parts is None or parts[0] not in YEARS:
        return np.nan
    try:
        return day_number(datetime.date(*parts))
    except ValueError:
        return np.nan


def _parts(text: str, order: str) -> tuple[int, int, int] | None:
    """The year, month and day as they are written."""
    text = text.casefold()
    if found := re.fullmatch(_FIGURES, text) or re.fullmatch(_COMPACT, text):
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.groups(), strict=True))
        year, month, day = parts["y"], int(parts["m"]), parts["d"]
    elif found := re.fullmatch(_NAME_BETWEEN, text):
        day, month, year = found[1], _month(found[2]), found[3]
        if len(day) == 4:
            day, year = year, day
        elif order == "ymd" and len(year) == 2:
            return None  # 14-Jan-02 is only ever read day first
    elif found := re.fullmatch(_NAME_FIRST, text):
        month, day, year = _month(found[1]), found[2], found[3]
    else:
        return None
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year
    return (int(year), month, int(day)) if month and len(year) == 4 else None


def _month(name: str) -> int:
    return next((number for number, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0)
