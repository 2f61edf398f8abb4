"""Recognise a table's form, and which column plays each role."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from msadapt.data.files.table import Column, Table
from msadapt.data.options import (
    USUAL_NAMES,
    DataOptions,
    Form,
    candidates,
    plain,
    plain_without_unit,
)
from msadapt.errors import DataError, Problem
from msadapt.model.graph import Model

SUBJECT_ROLES = ("arm", "enrolled", "stratum", "population")
CENSORED_WORDS = r"(?i)-|none|\(?cens(?:or|ored|oring)?\)?"
ENCODING_HINT = 'name the code page, as in encoding = "cp1252", or save the file as UTF-8'

_REQUIRED: dict[Form, tuple[str, ...]] = {
    "wide": ("pfs_time", "pfs_event", "os_time", "os_event"),
    "long": ("from", "to", "entry", "exit"),
    "mstate": ("from", "to", "entry", "exit", "status"),
    "adtte": ("PARAMCD", "AVAL", "CNSR"),
    "dates": ("progression_date", "death_date", "last_contact_date"),
    "states": (),
}
_OPTIONAL: dict[Form, tuple[str, ...]] = {
    "adtte": ("PARAM", "AVALU", "ADT", "STARTDT"),
    "dates": ("last_assessment_date",),
}
_OWN_OPTIONS: dict[Form, tuple[str, ...]] = {
    "adtte": ("pfs_parameter", "os_parameter"),
    "states": ("state_columns",),
}
_SETTING_ROLES = ("time_unit", "trial_start", "trial_first_day")


class Layout(NamedTuple):
    """A form and its columns. The states form has the roles "STATE time" and "STATE status"."""

    form: Form
    columns: dict[str, Column]
    from_adsl: dict[str, Column]
    states: tuple[str, ...]


def find_column(table: Table, name: str) -> int | None:
    """The position of the one column with this name, whatever its case, spacing or unit."""
    alike = [at for at, found in enumerate(table.names) if plain(found) == plain(name) != ""]
    alike = alike or [
        at
        for at, found in enumerate(table.names)
        if found == name or plain_without_unit(found) == plain(name) != ""
    ]
    exact = [at for at in alike if table.names[at] == name]
    if len(alike) > 1 and len(exact) != 1:
        listed = " and ".join(f"'{table.names[at]}'" for at in alike)
        raise DataError(f"the columns {listed} could each be {name}; name or keep only one")
    return next(iter(exact or alike), None)


def first_column(table: Table, names: Sequence[str]) -> int | None:
    """The position of the column with the first of these names that the table has."""
    return next((at for name in names if (at := find_column(table, name)) is not None), None)


def recognise(
    table: Table, adsl: Table | None, options: DataOptions, model: Model | None
) -> Layout:
    """The layout of `table`, or a `DataError` that names each column it lacks."""
    pairs = options.state_columns or _state_pairs(table, model)
    form = options.form or _choose_form(table, options, bool(pairs))
    if form == "states" and not pairs:
        raise DataError("name each state's time and status column with the option `state_columns`")
    required = {role: candidates(role, form, options) for role in ("id", *_REQUIRED[form])}
    for state, (time, status) in pairs.items() if form == "states" else ():
        required |= {f"{state} time": (time,), f"{state} status": (status,)}
    optional = (*SUBJECT_ROLES, *_OPTIONAL.get(form, ()), *_SETTING_ROLES)
    wanted = required | {role: candidates(role, form, options) for role in optional}

    columns: dict[str, Column] = {}
    from_adsl: dict[str, Column] = {}
    lacking = []
    for role, names in wanted.items():
        needed = role in required or options.value(role) is not None
        needed |= (role, form) == ("enrolled", "dates")
        homes = [(table, columns), *([(adsl, from_adsl)] if adsl and role in SUBJECT_ROLES else [])]
        for name, (home, found) in ((name, home) for name in names for home in homes):
            position = find_column(home, name)
            column = None if position is None else home.column(position)
            if column and (needed or not column.missing.all()):
                found[role] = column
                break
        else:
            if needed:
                lacking.append(_lacks(role, names[0], table))
    if lacking:
        doubtful = any(role not in columns for role in _REQUIRED[form])
        raise DataError(_lacking_message(form, table, doubtful), lacking)
    return Layout(form, columns, from_adsl, tuple(pairs) if form == "states" else ())


def options_of_other_forms(form: Form) -> set[str]:
    """The options that have no bearing on a file in this form."""
    return {key for other in _REQUIRED for key in _keys(other)} - _keys(form)


def _keys(form: Form) -> set[str]:
    return {*_REQUIRED[form], *_OPTIONAL.get(form, ()), *_OWN_OPTIONS.get(form, ())}


def _choose_form(table: Table, options: DataOptions, has_state_pairs: bool) -> Form:
    def position(role: str, form: Form) -> int | None:
        return first_column(table, candidates(role, form, options))

    def options_given(form: Form) -> int:
        return sum(options.value(key) is not None for key in _keys(form))

    most = max(map(options_given, _REQUIRED))
    forms = [form for form in _REQUIRED if options_given(form) == most]
    present = {
        form: sum(position(role, form) is not None for role in _REQUIRED[form]) for form in forms
    }
    complete = [form for form in forms if present[form] == len(_REQUIRED[form]) > 0]
    if "long" in complete and "mstate" in complete:
        # Where `to` is always filled, only the status can say who was censored.
        targets = table.column(position("to", "long") or 0)
        marks_censoring = (targets.missing | targets.matches(CENSORED_WORDS)).any()
        complete.remove("mstate" if marks_censoring else "long")
    if len(complete) > 1 and "dates" in complete:
        complete.remove("dates")
    if len(complete) > 1:
        raise DataError(
            f"the columns fit the forms {' and '.join(complete)}; choose with the option `form`"
        )
    if complete:
        return complete[0]
    if "states" in forms and has_state_pairs and not present.get("wide"):
        return "states"
    return max(forms, key=present.__getitem__)


def _state_pairs(table: Table, model: Model | None) -> dict[str, tuple[str, str]]:
    """The columns named STATE_time and STATE_status, for the model's states or the default's."""
    pairs = {}
    for name in table.names:
        if found := re.match(r"(?i)(.+?)[\W_]+(?:status|event)$", name):
            time = f"{found[1]}_time"
            if find_column(table, time) is not None:
                pairs[found[1]] = (time, name)
    states = {plain(state) for state in (model or Model()).states}
    # Without a model, any pair could be an endpoint rather than a state, so none is guessed.
    if model is None and {plain(state) for state in pairs} != states - {"eventfree"}:
        return {}
    return {state: pair for state, pair in pairs.items() if plain(state) in states}


def _lacks(role: str, name: str, table: Table) -> Problem:
    by_plain_name = {plain(found): found for found in table.names}
    nearest = get_close_matches(plain(name), by_plain_name, n=1, cutoff=0.75)
    hint = f" (is it '{by_plain_name[nearest[0]]}'?)" if nearest else ""
    option = role if role in USUAL_NAMES else "state_columns"
    remedy = "" if role.isupper() else f"; name it with the option `{option}`"
    return Problem(f"is not in the data{hint}{remedy}", column=name)


def _lacking_message(form: Form, table: Table, form_in_doubt: bool) -> str:
    shown = ", ".join(f"{name:.40}" for name in table.names[:40] if name)
    message = f"the data lack columns of the {form} form; they have {shown}"
    message += ", ..." * (len(table.names) > 40)
    if table.undecoded and "\ufffd" in "".join(table.names):
        return f"{message}; {ENCODING_HINT}"
    return message + " (the options form and state_columns choose another form)" * form_in_doubt
