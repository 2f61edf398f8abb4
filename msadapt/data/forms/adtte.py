"""CDISC ADaM time-to-event data: one record for each subject and parameter."""

import numpy as np

from msadapt.arrays import Bools
from msadapt.data.files.table import distinct
from msadapt.data.forms.endpoints import Endpoint, endpoint_sojourns
from msadapt.data.forms.histories import RawSojourns
from msadapt.data.options import DataOptions, unit_in
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.parse.times import Clock
from msadapt.data.parse.values import parse_code
from msadapt.errors import DataError, DesignError, Problem
from msadapt.model.graph import Model
from msadapt.model.time import DAYS_PER_UNIT

_AGREEING = 0.9  # the share of records whose dates must agree with AVAL to count as evidence


def parameters(options: DataOptions) -> dict[str, str]:
    """The PARAMCD values to read, by option."""
    return {
        "pfs_parameter": options.pfs_parameter or "PFS",
        "os_parameter": options.os_parameter or "OS",
    }


def select_parameters(records: SubjectRows) -> None:
    """Keep the PFS and OS records."""
    wanted = parameters(records.options)
    if len({code.casefold() for code in wanted.values()}) == 1:
        raise DesignError("must differ from os_parameter", "pfs_parameter")
    found = {option: _has_code(records, code) for option, code in wanted.items()}
    absent = [
        Problem(f"no record has '{wanted[option]}'; choose with `{option}`", column="PARAMCD")
        for option, where in found.items()
        if not where.any()
    ]
    if absent:
        codes = ", ".join(sorted(distinct(records["PARAMCD"].text)[0])[:40])
        raise DataError(f"the parameters in the data are {codes}", absent)
    records.keep(found["pfs_parameter"] | found["os_parameter"], "without a PFS or OS record")


def study_time_conventions(records: SubjectRows, clock: Clock) -> dict[str, str]:
    """Set the clock's first day, and give the units that the records declare or show."""
    declared = clock.units_in("AVALU")
    for text in distinct(records["PARAM"].text)[0] if "PARAM" in records else ():
        if unit := unit_in(text):
            declared.setdefault(unit, f"column {records['PARAM'].name}")
    first_day = 1
    if "ADT" in records and "STARTDT" in records:
        elapsed = clock.plain_dates("ADT") - clock.plain_dates("STARTDT")
        values = clock.plain_numbers("AVAL")
        known = (elapsed >= 0) & (np.abs(values) < 1e9)
        elapsed, values = elapsed[known], values[known]
        telling = elapsed > 7  # in the first days, rounding hides the unit
        for unit, days in DAYS_PER_UNIT.items() if telling.any() else ():
            excess = values * days - elapsed
            # Wide enough for months of 30 days, and for values rounded to one decimal.
            close = np.abs(excess) <= 1 + 0.02 * elapsed + 0.05 * days
            if close[telling].mean() >= _AGREEING:
                declared.setdefault(unit, "ADT and STARTDT")
                first_day = int((np.abs(excess) < 0.25).mean() < _AGREEING)
                break
        if len(values) and (values == elapsed).all():
            first_day = 0
    if records.options.first_day is None:
        clock.first_day = first_day
    return declared


def adtte_sojourns(records: SubjectRows, clock: Clock, model: Model | None) -> RawSojourns:
    """Pair each subject's PFS record with the OS record."""
    times = clock.times("AVAL")
    censoring = records["CNSR"].map(parse_code, float)
    message = "'{}' is not a censoring code; 0 is an event, and a positive integer is censored"
    records.report_unreadable("CNSR", np.isnan(censoring), message)
    events = np.where(np.isnan(censoring), np.nan, censoring == 0)

    codes = list(parameters(records.options).values())
    record_of = np.full((2, len(records.ids)), -1)
    for row, code in zip(record_of, codes, strict=True):
        at = np.flatnonzero(_has_code(records, code))
        message = "a second {} record (`population` can name a flag that picks one); see row {}"
        records.refuse_repeats(at, "PARAMCD", message, code)
        row[records.subject[at]] = at
    for row, other, code in zip(record_of, record_of[::-1], codes, strict=True):
        records.report(row < 0, "PARAMCD", "the subject has no {} record", code, at=other)
    paired = (record_of >= 0).all(axis=0) & (np.bincount(records.subject) == 2)
    pfs_at, os_at = record_of[:, paired]
    pfs, os = (Endpoint(times[at], events[at]) for at in (pfs_at, os_at))
    return endpoint_sojourns(records, pfs_at, pfs, os, "AVAL", model)


def _has_code(records: SubjectRows, code: str) -> Bools:
    return records["PARAMCD"].map(lambda text: text.casefold() == code.casefold(), bool)
