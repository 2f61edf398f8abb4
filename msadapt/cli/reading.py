"""From a command's flags to the library's reader."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msadapt as ms
from msadapt.errors import DataError, DesignError, MsadaptError, keyed

if TYPE_CHECKING:
    from msadapt import DataCheck, Design, Patients

# Every other reading option is text, even where it looks like a number.
_TOML_VALUES = {"first_day": "0 or 1", "state_columns": '{ STATE = ["TIME", "STATUS"], ... }'}


@dataclass(frozen=True)
class Source:
    """A patient file, and how to read it.

    Attributes
    ----------
    keywords
        Of `read` and `check`.
    files
        Every file that the command reads for it.
    recorded
        Whether the design is that of an analysis, which flags may not alter.
    """

    data: Path
    design: Design | None
    keywords: dict[str, Any]
    files: tuple[Path | None, ...]
    recorded: bool

    @classmethod
    def of(
        cls,
        data: Path,
        design_file: Path | None,
        settings: Sequence[str] | None,
        time_unit: str | None = None,
        *,
        recorded: bool = False,
    ) -> Source:
        """Flags win over the design's [data] table."""
        keywords, design = _options(settings or (), recorded), None
        if design_file is not None:
            if time_unit is not None:
                raise DesignError("comes from the design; give one of the two", "--time-unit")
            design = ms.Design.from_toml(design_file)
            own = {key: getattr(design.data, key) for key in design.data.model_fields_set}
            keywords = own | keywords | {"model": design.model}
            time_unit = design.time_unit
        adsl = Path(keywords["adsl"]) if keywords.get("adsl") else None
        files = data, design_file, adsl
        return cls(data, design, keywords | {"time_unit": time_unit}, files, recorded)

    def read(self) -> Patients:
        """The patients, or an error."""
        with self.explained():
            return ms.read(self.data, **self.keywords)

    def check(self) -> DataCheck:
        """What was understood, and every problem."""
        with self.explained():
            return ms.check(self.data, **self.keywords)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Add to a message that names a reading option how a command takes it."""
        try:
            yield
        except DataError as error:
            if advice := self.advice(str(error)):
                raise MsadaptError(f"{error}\n{advice}") from None
            raise

    def advice(self, message: str) -> str:
        """How to give each option that a message names."""
        from msadapt.data.options import DataOptions

        known = {field.alias or name for name, field in DataOptions.model_fields.items()}
        named = [key for key in dict.fromkeys(re.findall(r"`(\w+)", message)) if key in known]
        ways = [
            f"{key} in the design's [data] table"
            if self.recorded and key not in DataOptions.FILE_KEYS
            else f"--set {key}=VALUE"
            for key in named
        ]
        return f"Give {', or '.join(ways)}." if ways else ""


def _options(settings: Sequence[str], recorded: bool) -> dict[str, Any]:
    from msadapt.data.options import DataOptions

    given: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or not key:
            raise DesignError(f"should be KEY=VALUE, not {setting!r}", "--set")
        if key in given:
            raise DesignError("is given twice", f"--set {key}")
        given[key] = _toml_value(key, text) if key in _TOML_VALUES else text
    try:
        options = DataOptions(**given)
    except DesignError as error:
        raise DesignError((f"--set {key}", text) for key, text in error.problems) from None
    if recorded and (fixed := [key for key in given if key not in DataOptions.FILE_KEYS]):
        message = "is part of the recorded design; put it in the design's [data] table"
        raise DesignError((f"--set {key}", message) for key in fixed)
    return {key: getattr(options, key) for key in options.model_fields_set}


def _toml_value(key: str, text: str) -> Any:
    with keyed(f"--set {key}"):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            raise DesignError(f"should be {_TOML_VALUES[key]}, not {text!r}") from None
