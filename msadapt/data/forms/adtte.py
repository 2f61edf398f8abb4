"""CDISC ADaM time-to-event data: one record for each subject and parameter."""

import numpy as np

from msadapt.arrays import Bools, Ints
from msadapt.data.files.table import distinct
from msadapt.data.forms.endpoints import Endpoint, endpoint_sojourns, survival_sojourns
from msadapt.data.forms.histories import RawSojourns
from msadapt.data.options import DataOptions, unit_in
from msadapt.data.parse.events import event_flags
from msadapt.data.parse.rows import SubjectRows
from msadapt.data.parse.times import Clock
from msadapt.data.parse.witnesses import refuse_contradictions
from msadapt.data.survival import is_survival
from msadapt.data.vocabulary import PFS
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


def select_parameters(records: SubjectRows, model: Model | None) -> dict[str, str]:
    """Keep the OS records, and those of PFS if there are any to use. Gives their codes."""
    wanted = parameters(records.options)
    if len({code.casefold() for code in wanted.values()}) == 1:
        raise DesignError("must differ from os_parameter", "pfs_parameter")
    found = {option: _has_code(records, code) for option, code in wanted.items()}
    codes = sorted(distinct(records["PARAMCD"].text)[0])
    # PFS under another code, such as PFSINV, has to be chosen and is not passed over.
    has_pfs = records.options.pfs_parameter or any("PFS" in code.upper() for code in codes)
    if is_survival(model) or not has_pfs:
        del wanted["pfs_parameter"]
    absent = [
        Problem(f"no record has '{wanted[option]}'; choose with `{option}`", column="PARAMCD")
        for option in wanted
        if not found[option].any()
    ]
    if absent:
        raise DataError(f"the parameters in the data are {', '.join(codes[:40])}", absent)
    has_os = np.bincount(records.subject, found["os_parameter"])[records.subject] > 0
    # Where PFS is not used, it still shows a subject whose OS record is missing.
    pfs = found["pfs_parameter"] & (("pfs_parameter" in wanted) | ~has_os)
    records.keep(pfs | found["os_parameter"], "without a PFS or OS record")
    return wanted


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
    """Each subject's OS record, paired with the PFS record if PFS is read."""
    times, events = clock.times("AVAL"), event_flags(records, "CNSR", PFS)
    codes = list(parameters(records.options).values())
    if is_survival(model) or not _has_code(records, codes[0]).any():
        del codes[0]
    record_of = np.full((len(codes), len(records.ids)), -1)
    for row, code in zip(record_of, codes, strict=True):
        at = np.flatnonzero(_has_code(records, code))
        message = "a second {} record (`population` can name a flag that picks one); see row {}"
        records.refuse_repeats(at, "PARAMCD", message, code)
        row[records.subject[at]] = at
    for row, code in zip(record_of, codes, strict=True):
        records.report_missing(
            row[records.subject] < 0, "PARAMCD", "the subject has no {} record", code
        )
    whole = (record_of >= 0).all(axis=0) & (np.bincount(records.subject) == len(codes))
    pfs_at, os_at = record_of[0, whole], record_of[-1, whole]
    refuse_contradictions(records, "death", events[os_at], "CNSR", os_at)
    if "STARTDT" in records and not clock.dated_times:
        _refuse_other_origins(records, clock, pfs_at, os_at)
    pfs, os = (Endpoint(times[at], events[at]) for at in (pfs_at, os_at))
    if len(codes) == 1:
        return survival_sojourns(records, os_at, os, "AVAL", model)
    return endpoint_sojourns(records, pfs_at, pfs, os, "AVAL", model)


def _refuse_other_origins(records: SubjectRows, clock: Clock, pfs_at: Ints, os_at: Ints) -> None:
    """AVAL runs from STARTDT, so PFS, OS and enrolment must have that day in common."""
    start = records["STARTDT"]
    if records["enrolled"].name == start.name:  # its differences are refused already
        return
    remedy = "give times from one origin"
    if "ADT" in records and clock.dated_enrolment:
        remedy += ", or name AVAL in `ignore_columns` to count from enrolment to ADT"
    days = clock.plain_dates("STARTDT")
    apart = np.abs(days[pfs_at] - days[os_at]) > 0
    message = f"PFS starts on '{{}}', but OS on '{{}}'; {remedy}"
    texts = start.text.take(pfs_at), start.text.take(os_at)
    records.report(apart, "STARTDT", message, *texts, at=pfs_at)
    if clock.dated_enrolment:
        late = ~apart & (np.abs(days - clock.plain_dates("enrolled"))[os_at] > 0)
        message = f"times start on '{{}}', but {{}} is '{{}}'; make `enrolled` STARTDT, {remedy}"
        enrolled = records["enrolled"].take(os_at)
        records.report(late, "STARTDT", message, texts[1], enrolled.name, enrolled.text, at=os_at)


def _has_code(records: SubjectRows, code: str) -> Bools:
    return records["PARAMCD"].map(lambda text: text.casefold() == code.casefold(), bool)
