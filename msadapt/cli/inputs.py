"""Open a command's design, and notice a file that is given in another's place."""

from __future__ import annotations

import textwrap
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING

import msadapt as ms
from msadapt.errors import MAX_DOCUMENT_BYTES, DesignError, MsadaptError

if TYPE_CHECKING:
    from msadapt import Design

_DESIGN, _RECORD, _DATA = "a design", "an interim record", "patient data"
_DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".xlsx", ".xls", ".xpt", ".sas7bdat", ".parquet")


def open_design(path: Path, usage: str = "The argument is DESIGN, a TOML file.") -> Design:
    """The design, or an error that names the file. `usage` says where each file goes."""
    try:
        return ms.Design.from_toml(path)
    except DesignError as error:
        _refuse_other_than(_DESIGN, path, usage)
        if not any(key for key, _ in error.problems) and str(path) in str(error):
            raise
        faults = f"\n{textwrap.indent(str(error), '  ')}" if error.problems[1:] else f" {error}"
        raise MsadaptError(f"{path}:{faults}") from None


def require_data(path: Path, usage: str) -> None:
    """Refuse a design or a record where patients belong."""
    _refuse_other_than(_DATA, path, usage)


def _refuse_other_than(wanted: str, path: Path, usage: str) -> None:
    found = _kind(path.expanduser())
    if found not in (None, wanted):
        record = " A record goes after --interim." * (found == _RECORD)
        raise MsadaptError(f"{path} looks like {found}, not {wanted}. {usage}{record}")


def _kind(path: Path) -> str | None:
    if not path.is_file():  # reading would use up a pipe
        return None
    if path.suffix.lower() in _DATA_SUFFIXES:
        return _DATA
    with path.open("rb") as file:
        text = file.read(MAX_DOCUMENT_BYTES).decode("utf-8-sig", "replace")
    if text.lstrip().startswith("{") and "msadapt interim record" in text:
        return _RECORD
    try:
        return _DESIGN if "hypothesis" in tomllib.loads(text) else None
    except (ValueError, RecursionError):
        return None
