"""Numbers that are dates, by the display formats of SAS, SPSS and Stata."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.files.table import cell_text


class _Count(NamedTuple):
    """A date is stored as so many steps a day since `origin`."""

    origin: str
    per_day: int


_DAYS = _Count("1960-01-01", 1)
_WIDTH = r"\d*(?:\.\d*)?"
_SAS_DATETIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM[A-Z]*"
    r"|(?:[BE]|IS|ND)8601(?:D[NTXZ]|LX)|[A-Z]{3}DFDT|JDATEYTW?|JNENGOTW?"
)
# A last letter chooses the separator, and three letters before DF choose the language.
_SAS_DATES = (
    r"(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|YYMON|(?:YY)?WEEK[UVW]"
    r"|DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|WEEKDAY"
    r"|(?:WEEK|WORD)DAT[EX]|(?:[BE]|IS|ND)8601DA|NLDATE[A-Z]*|H(?:EB)?DATE|MINGUO|J?NENGOW?"
    r"|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|JDATE(?:MDW|MON|QRW|QTR|SEM|SMW|WK|YDW|YM[DW]?)"
)
# SPSS's WKDAY and MONTH are not among these: they hold 1 to 7 and 1 to 12.
_SPSS_DATES = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
_FORMATS = {
    "sas": {
        f"(?i:{_SAS_DATETIMES}){_WIDTH}": _Count("1960-01-01", 86_400),
        f"(?i:{_SAS_DATES}){_WIDTH}": _DAYS,
    },
    "spss": {f"(?i:{_SPSS_DATES}){_WIDTH}": _Count("1582-10-14", 86_400)},
    "stata": {r"%-?t?d.*": _DAYS, r"%-?t[cC].*": _Count("1960-01-01", 86_400_000)},
}
_CLOCK_TIMES = {
    "sas": r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM(?:E|AP)|(?:[BE]|IS|ND)8601(?:T[MXZ]|LZ)",
    "spss": r"[DM]?TIME",
}
# pyreadstat gives a column of integers with gaps as objects, so its dtype does not tell.
_NUMERIC = "floating", "integer", "integer-na", "mixed-integer-float"
_STATA_PERIOD = re.compile(r"%-?t([wmqhyb]).*")
_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}

# Flags, codes and durations lie near 0, which as a SAS date is 1960, and trials do not.
_NAMED_DAYS = 5 * 365, 100_000
_MOST_DAYS = 3_000_000  # which takes in the placeholder 31 December 9999


def with_dates(frame: Any, formats: Mapping[str, str | None], vendor: str) -> Any:
    """Put dates in place of the numbers of each column that is formatted as dates."""
    from pandas.api.types import infer_dtype

    for name in frame.columns:
        if infer_dtype(frame[name]) not in _NUMERIC:
            continue
        numbers, shown = frame[name].to_numpy(float), (formats.get(name) or "").strip()
        counts = [count for form, count in _FORMATS[vendor].items() if re.fullmatch(form, shown)]
        if counts:
            frame[name] = _dates(numbers, counts[0])
        elif vendor in _CLOCK_TIMES and re.fullmatch(f"(?i:{_CLOCK_TIMES[vendor]}){_WIDTH}", shown):
            frame[name] = [_clock_time(number) for number in numbers]
        elif vendor == "stata" and (period := _STATA_PERIOD.fullmatch(shown)):
            frame[name] = [_period(number, period[1]) for number in numbers]
        elif vendor == "sas" and _is_adam_date(name, numbers):
            frame[name] = _dates(numbers, _DAYS)
    return frame


def _is_adam_date(name: str, numbers: Floats) -> bool:
    """ADaM's *DT variables are dates even where the format was lost, but PRIORADT is a therapy."""
    sizes, (least, most) = np.abs(numbers[~np.isnan(numbers)]), _NAMED_DAYS
    if not name.upper().endswith("DT") or not len(sizes):
        return False
    return bool(np.median(sizes) > least and sizes.max() < most)


def _dates(numbers: Floats, count: _Count) -> np.ndarray:
    """Return ISO dates as text, so that a value off the calendar matters only if it is read."""
    days = np.floor(numbers / count.per_day)
    valid = np.abs(days) < _MOST_DAYS
    text = np.full(len(days), None, object)
    text[valid] = (np.datetime64(count.origin) + days[valid].astype("timedelta64[D]")).astype(str)
    for at in np.flatnonzero(~valid & ~np.isnan(days)):
        text[at] = f"{numbers[at]:g} as a date"
    return text


def _clock_time(seconds: float) -> str | None:
    """Write hours, minutes and seconds, lest the seconds pass for a time in the file's unit."""
    if not np.isfinite(seconds):
        return None
    minutes, rest = divmod(int(abs(seconds)), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


def _period(number: float, letter: str) -> str | None:
    """Write a week, month or longer period as Stata does. It names no day, so it is no time."""
    if not np.isfinite(number):
        return None
    if letter not in _PERIODS_A_YEAR:
        return f"business day {number:g}" if letter == "b" else cell_text(number)
    years, within = divmod(int(np.floor(number)), _PERIODS_A_YEAR[letter])
    return f"{1960 + years}{letter}{within + 1}"
