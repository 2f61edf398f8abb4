"""Say what was understood of a patient file, and all that is wrong with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msadapt.data.patients import Patients
from msadapt.data.summary import NOTHING_UNDERSTOOD
from msadapt.errors import DataError, Problem
from msadapt.model.graph import Model
from msadapt.result import Result

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("subject", "row", "column", "message")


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
    """

    understood: Mapping[str, Any]
    problems: Sequence[Problem]
    patients: Patients | None = None

    def __repr__(self) -> str:
        return f"<DataCheck: {len(self.problems)} problems>"

    @property
    def ok(self) -> bool:
        """Whether `read` accepts the data."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        """What was understood, with `ok` and `problems`, as plain JSON."""
        return {"ok": self.ok, **self.understood, "problems": self._problem_rows()}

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
    from msadapt.data.interpret import interpret, open_source

    opened = open_source(source, model, time_unit, options)
    try:
        patients, problems = interpret(opened)
    except DataError as error:
        understood = NOTHING_UNDERSTOOD | {"file": opened.table.saved_as}
        return DataCheck(understood, (Problem(error.message), *error.problems))
    return DataCheck(patients.to_dict(), problems or (), None if problems else patients)
