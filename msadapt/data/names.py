"""The names by which columns are recognised, and how names are compared."""

import re
import unicodedata

from msadapt.data.options import DataOptions, Form

_RANDOMISED = ("randomised", "randomized", "randomisation", "randomization", "enrolment", "rand")


def _dated(*events: str) -> tuple[str, ...]:
    return tuple(name for event in events for name in (f"{event}_date", f"date_of_{event}"))


USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "id": ("id", "USUBJID", "subject_id", "patient_id", "SUBJID", "subject", "patient"),
    "arm": ("arm", "TRT01P", "TRTP"),
    "enrolled": ("enrolled", "RANDDT", *_dated(*_RANDOMISED, "enrollment"), *_RANDOMISED[:4]),
    "stratum": ("stratum",),
    "population": (),
    "pfs_time": ("pfs_time",),
    "pfs_event": ("pfs_event", "pfs_status"),
    "os_time": ("os_time",),
    "os_event": ("os_event", "os_status"),
    "progression_date": (*_dated("progression"), "progression"),
    "death_date": (*_dated("death"), "DTHDT", "death"),
    "last_contact_date": (*_dated("last_contact"), "LSTALVDT", "last_contact"),
    "last_assessment_date": (*_dated("last_assessment"), "last_assessment"),
    "from": ("from",),
    "to": ("to",),
    "entry": ("entry", "Tstart"),
    "exit": ("exit", "Tstop"),
    "status": ("status", "event"),
    **{name: (name,) for name in ("PARAMCD", "AVAL", "CNSR", "PARAM", "AVALU", "ADT", "STARTDT")},
    **{name: (name,) for name in ("time_unit", "trial_start", "trial_first_day")},
}
"""For each role, its names in order of preference."""

_ADTTE_NAMES = {
    "id": ("USUBJID", *USUAL_NAMES["id"]),
    "arm": ("TRT01P", "TRTP", "ARM"),
    "enrolled": ("enrolled", "STARTDT", "RANDDT"),
}

_UNIT_WORDS = {
    "hours": r"hours?|hrs?",
    "days": r"days?",
    "weeks": r"weeks?|wks?",
    "months": r"months?|mos?|mths?",
    "years": r"years?|yrs?",
}
_UNIT_LETTERS = {"h": "hours", "d": "days", "w": "weeks", "m": "months", "y": "years"}
_UNIT_SUFFIX = re.compile(
    rf"[\W_]+(?:in[\W_]+)?(?:{'|'.join(_UNIT_WORDS.values())})\W*$|[(\[][hdwmy][)\]]\s*$", re.I
)
# Spacing, a full stop, and what pasting leaves of HTML, Markdown or terminal colours.
_DECORATION = re.compile(r"[\s_]|\.$|\*\*|&nbsp;|</?[a-z]+/?>|\x1b\[[0-9;]*m")


def plain(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def plain_without_unit(name: str) -> str:
    """The same, and without a unit at the end, as in "OS time (months)"."""
    return plain(_UNIT_SUFFIX.sub("", name[:200]))


def spelling_key(label: str) -> str:
    """What two spellings of one label have in common."""
    return _DECORATION.sub("", unicodedata.normalize("NFKC", label).casefold())


def unit_in(text: str) -> str | None:
    """The unit of time that a name or description states, unless it counts it ("5 years")."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).casefold()
    for unit, spellings in _UNIT_WORDS.items():
        if re.search(rf"(?<!\d[ -])\b(?:{spellings})\W*$|[(\[](?:in )?(?:{spellings})[)\]]", words):
            return unit
    letter = re.search(r"[(\[]([hdwmy])[)\]]\s*$", words)
    return _UNIT_LETTERS[letter[1]] if letter else None


def named(role: str, options: DataOptions) -> str | None:
    """The column that the options give this role."""
    return getattr(options, "from_" if role == "from" else role, None)


def candidates(role: str, form: Form, options: DataOptions) -> tuple[str, ...]:
    """The names to look for, best first."""
    chosen = named(role, options)
    if chosen is not None:
        return (chosen,)
    return _ADTTE_NAMES[role] if form == "adtte" and role in _ADTTE_NAMES else USUAL_NAMES[role]


def expected_names(options: DataOptions) -> set[str]:
    """The plain names that mark a row as the header."""
    names = [name for usual in USUAL_NAMES.values() for name in usual]
    names += [named(role, options) or "" for role in USUAL_NAMES]
    names += [name for pair in (options.state_columns or {}).values() for name in pair]
    return {plain_without_unit(name) for name in names} - {""}
