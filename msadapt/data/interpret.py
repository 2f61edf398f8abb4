"""The steps from a source to patients, which `read` and `check` share."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msadapt.data import subjects, units
from msadapt.data.clock import Clock
from msadapt.data.files.load import load
from msadapt.data.forms import adtte, by_state, endpoints, long
from msadapt.data.layout import Layout, options_of_other_forms, recognise
from msadapt.data.options import DataOptions
from msadapt.data.origin import Origin
from msadapt.data.patients import Irregular, Patients
from msadapt.data.problems import Problems
from msadapt.data.records import Records
from msadapt.data.remap import irregular_under_model, on_model
from msadapt.data.stays import Stays, settle
from msadapt.data.summary import is_saved_table
from msadapt.data.table import Table
from msadapt.errors import DataError, DesignError, Problem
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT, unit_name

_TIME_ROLES = (
    *("pfs_time", "os_time", "AVAL", "entry", "exit"),
    *("progression_date", "death_date", "last_contact_date", "last_assessment_date"),
)
_FORMS = {
    "wide": endpoints.wide_stays,
    "dates": endpoints.dates_stays,
    "adtte": adtte.adtte_stays,
    "long": long.long_stays,
    "mstate": long.mstate_stays,
}


class Opened(NamedTuple):
    """The tables to interpret, and the checked arguments."""

    table: Table
    adsl: Table | None
    options: DataOptions
    model: Model | None
    time_unit: str | None


def open_source(
    source: Any, model: Model | None, time_unit: str | None, keywords: dict[str, Any]
) -> Opened:
    """Check the arguments of `read`, and load the tables."""
    if model is not None and not isinstance(model, Model):
        raise DesignError(f"should be a Model, not {model!r:.60}", "model")
    time_unit = None if time_unit is None else unit_name(str(time_unit))
    subject_level = keywords.get("adsl")
    if not isinstance(subject_level, str | os.PathLike):  # a frame has no place in a design
        keywords = keywords | {"adsl": None}
    options = DataOptions(**keywords)
    table = load(source, options)
    if is_saved_table(table.names):
        options = _for_saved_table(options, table)
    try:
        adsl = None if subject_level is None else load(subject_level, options, is_adsl=True)
    except DataError as error:
        raise DataError(f"adsl: {error.message}", error.problems) from None
    return Opened(table, adsl, options, model, time_unit)


def _for_saved_table(options: DataOptions, table: Table) -> DataOptions:
    """A table from `Patients.save` has its own columns and unit, whatever other files have."""
    keys = {key: getattr(options, key) for key in options.model_fields_set}
    general = {"sheet", "encoding", "delimiter", "decimal", "date_order", "start", "first_day"}
    present = [*table.names, *table.column(table.names.index("time_unit")).text[:1].to_pylist()]
    return DataOptions(
        **{k: value for k, value in keys.items() if k in general or value in present}
    )


def interpret(opened: Opened) -> tuple[Patients, Problems]:
    """The patients whose records are sound, and the faults of all others."""
    table, adsl, options, model, time_unit = opened
    layout = recognise(table, adsl, options, model)
    records = Records(table, layout, options)
    if adsl is not None:
        subjects.join_adsl(records, adsl, layout.from_adsl)
    subjects.select_population(records)
    is_adtte = layout.form == "adtte"
    if is_adtte:
        adtte.select_parameters(records)
    roles = [role for role in _TIME_ROLES if role in records]
    clock = Clock(records, roles + [f"{state} time" for state in layout.states])
    clock.settle_unit(time_unit, adtte.study_time_conventions(records, clock) if is_adtte else {})

    arms, strata = subjects.groups(records, "arm"), subjects.groups(records, "stratum")
    enrolled = clock.enrolled()
    model, stays = settle(records, _stays(records, clock, model, layout))
    stays = stays.take(~records.faulty[stays.patient])
    if clock.unit_assumed and (doubt := units.too_long(stays.exit, clock.unit)):
        records.note(Problem(doubt))
    state, transition = on_model(stays.states, stays.source, stays.target, model)
    patients = Patients(
        model,
        records.ids,
        stays.patient,
        state,
        transition,
        stays.entry,
        stays.exit,
        enrolled,
        arms,
        strata,
        clock.unit,
        clock.start,
        clock.first_day,
        {kind: _by_patient(found) for kind, found in stays.irregular.items()},
        records.excluded,
        _origin=Origin(
            layout.form,
            {role: column.name for role, column in records.columns.items()},
            adtte.parameters(options) if is_adtte else {},
            records.saved_as,
            clock.number_unit,
            options.unit is not None,
            clock.dated_times,
            clock.dated_enrolment,
            is_saved_table(table.names),
            _settled(options),
        ),
    )
    if records.faulty.any():
        patients = patients._select(~records.faulty)
    return replace(patients, _irregular=irregular_under_model(patients)), records.problems


def _settled(options: DataOptions) -> frozenset[str]:
    """What the caller said of this delivery, and what a stated form makes irrelevant."""
    stated = frozenset(key for key in options.FILE_KEYS if options.value(key) is not None)
    return stated | (options_of_other_forms(options.form) if options.form else set())


def _stays(records: Records, clock: Clock, model: Model | None, layout: Layout) -> Stays:
    if layout.form == "states":
        return by_state.by_state_stays(records, clock, model, layout.states)
    return _FORMS[layout.form](records, clock, model)


def _by_patient(found: Irregular) -> Irregular:
    order = np.argsort(found.patient)
    return Irregular(found.patient[order], np.maximum(found.time[order], INSTANT))
