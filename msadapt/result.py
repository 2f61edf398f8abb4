"""What every result can do: print, display in a notebook, plot and write a report."""

from __future__ import annotations

import os
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _views() -> ModuleType:
    import msadapt.report.views

    return msadapt.report.views


class Result:
    """Base of all results. Each also has `to_dict()`, its JSON, and `to_frame()`."""

    def __str__(self) -> str:
        return str(_views().text(self))

    def _repr_html_(self) -> str:
        return str(_views().html(self))

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on new axes, and return them. An unknown `kind` lists the choices."""
        return _views().plot(self, kind, ax, **options)

    def write_report(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write one self-contained HTML page."""
        _views().write_report(self, path, **options)
