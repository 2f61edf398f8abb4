"""Faults in patient data, collected a column at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import pyarrow as pa

from msadapt.arrays import Ints
from msadapt.errors import Problem

_LONGEST_QUOTE = 80


@dataclass(frozen=True)
class Faults:
    """One kind of fault, in many rows. Each of `values` is an array, or one text for all."""

    template: str
    values: tuple[Any, ...]
    subjects: Any
    rows: Ints
    column: str | None

    def problem(self, index: int) -> Problem:
        """The fault in one of the rows."""
        shown = (item if isinstance(item, str) else _show(item[index]) for item in self.values)
        subject = None if self.subjects is None else self.subjects[index]
        return Problem(self.template.format(*shown), subject, int(self.rows[index]), self.column)


class Problems(Sequence[Problem]):
    """Faults of the whole file, then the others by row. Millions are worded only if asked for."""

    def __init__(self, general: Sequence[Problem], faults: Sequence[Faults]) -> None:
        self._general = tuple(general)
        self._faults = tuple(faults)
        self._starts = np.cumsum([0, *(len(kind.rows) for kind in faults)])

    @property
    def has_rows(self) -> bool:
        """Whether any fault lies in a record, and not in the file as a whole."""
        return bool(self._starts[-1])

    @cached_property
    def _by_row(self) -> Ints:
        return np.argsort(np.concatenate([kind.rows for kind in self._faults]), kind="stable")

    def __len__(self) -> int:
        return len(self._general) + int(self._starts[-1])

    def __repr__(self) -> str:
        return f"<{len(self)} problems>"

    @overload
    def __getitem__(self, index: int) -> Problem: ...
    @overload
    def __getitem__(self, index: slice) -> list[Problem]: ...
    def __getitem__(self, index: int | slice) -> Problem | list[Problem]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[position] for position in chosen]
        if chosen < len(self._general):
            return self._general[chosen]
        position = self._by_row[chosen - len(self._general)]
        kind = int(self._starts.searchsorted(position, side="right")) - 1
        return self._faults[kind].problem(position - self._starts[kind])


def _show(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value.as_py() if isinstance(value, pa.Scalar) else value)
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:200])
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."
