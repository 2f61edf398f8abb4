"""How patients were read, which a design must later agree with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Origin:
    """What was understood of a file. The default stands for patients who came from none."""

    form: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by role
    parameters: Mapping[str, str] = field(default_factory=dict)  # PARAMCD values, by option
    saved_as: Mapping[str, Any] = field(default_factory=dict)
    number_unit: str | None = None  # what the file's plain numbers were taken to be in
    convertible: bool = False  # the option `unit` has allowed their conversion
    dated_times: bool = False
    dated_enrolment: bool = False
    is_saved_table: bool = False  # written by `Patients.save`, so the column options do not apply
    settled: frozenset[str] = frozenset()  # options in which this reading overrides a design
