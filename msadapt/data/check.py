"""Say what was understood of a patient file, and all that is wrong with it."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.data.patients import Patients, follow_up
from msadapt.data.units import convert
from msadapt.errors import DataError, Problem
from msadapt.model.graph import Model
from msadapt.result import Result

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("subject", "row", "column", "message")
_DAYS_OF_GRACE = 31


@dataclass(frozen=True, eq=False, repr=False)
class DataCheck(Result):
    """What `check` found.

    Attributes
    ----------
    understood
        As `Patients.to_dict()`. Its counts leave out the subjects who have a problem.
    problems
        Every fault, by subject, row and column.
    patients
        What `read` returns, or None if there is a problem.
    warnings
        What is unlikely, though `read` accepts it.
    """

    understood: Mapping[str, Any]
    problems: Sequence[Problem]
    patients: Patients | None = None
    warnings: tuple[str, ...] = ()
    _leaves_out: bool = False

    def __repr__(self) -> str:
        return f"<DataCheck: {len(self.problems)} problems>"

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        """What was understood, with `ok`, `problems` and `warnings`, as plain JSON."""
        findings = {"problems": self._problem_rows(), "warnings": list(self.warnings)}
        return {"ok": self.ok, **self.understood, **findings}

    def to_frame(self) -> pd.DataFrame:
        """One row a problem."""
        import pandas as pd

        return pd.DataFrame(self._problem_rows(), columns=_FIELDS).astype({"row": "Int64"})

    def _problem_rows(self) -> list[dict[str, Any]]:
        return [{name: getattr(problem, name) for name in _FIELDS} for problem in self.problems]


def check(
    source: Any, *, model: Model | None = None, time_unit: str | None = None, **options: Any
) -> DataCheck:
    """Read as `read` does, but return the problems instead of raising them.

    Only an invalid option, or a source that cannot be opened as a table, raises an error.
    """
    from msadapt.data.pipeline import interpret, open_source

    opened = open_source(source, model, time_unit, options)
    try:
        patients, problems = interpret(opened)
    except DataError as error:
        none: Any = np.empty(0, np.int64)
        nobody = Patients(Model(), none, none, none, none, none, none).to_dict()
        understood = nobody | {"file": opened.table.saved_as, "states": [], "transitions": {}}
        return DataCheck(understood, (Problem(error.message), *error.problems))
    warnings = tuple(_past_today(patients))
    if not problems:
        return DataCheck(patients.to_dict(), (), patients, warnings)
    return DataCheck(patients.to_dict(), problems, None, warnings, problems.has_rows)


def leaves_out_subjects(result: DataCheck) -> bool:
    """Whether the counts in `understood` lack some subjects."""
    return result._leaves_out


def _past_today(patients: Patients) -> Iterator[str]:
    """Only `check` asks: an analysis may depend neither on today nor on data after its cut."""
    origin, start, unit = patients._origin, patients.start, patients.time_unit
    if not (origin.dated_enrolment and start and unit) or patients.enrolled is None:
        return
    ends = convert(patients.enrolled + follow_up(patients), unit, "days")
    ahead = ends - (datetime.date.today() - start).days
    if count := int((ahead > _DAYS_OF_GRACE).sum()):
        remedy = "Check the years of the dates."
        if not origin.dated_times:
            remedy = f"If the times are not in {origin.number_unit}, give the option `unit`."
        yield (
            f"Follow-up ends in the future for {count:,} of {len(patients):,} patients, by up to "
            f"{ahead.max() / 365.25:.3g} years (subject {patients.ids[ahead.argmax()]}). {remedy}"
        )
