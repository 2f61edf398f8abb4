"""What `Result` hands over to: text, HTML, plots and reports."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from msadapt.files import write_file
from msadapt.report import terminal
from msadapt.report.blocks import Note
from msadapt.report.describe import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msadapt.result import Result


def text(result: Result, details: bool = False) -> str:
    """The summary, 80 columns wide."""
    return terminal.render(describe(result, details=details))


def html(result: Result) -> str:
    """The summary for a notebook."""
    from msadapt.report.page import fragment

    return fragment(describe(result, details=True))


def plot(result: Result, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """One of the result's plots."""
    from msadapt.report import plots

    return plots.plot(result, kind, ax, **options)


def report(result: Result, *, blinded: bool = False, note: str | None = None) -> str:
    """The result in full, as one page.

    Parameters
    ----------
    blinded
        For an interim: give the decision, the plan and pooled counts, and no results by arm.
    note
        Shown under the title, such as the source of the data.
    """
    from msadapt.report.page import page

    if blinded:
        from msadapt.report.describe.analysis import blinded_interim

        title, *blocks = blinded_interim(result)
    else:
        title, *blocks = describe(result, full=True)
    return page([title, *([Note(note)] if note else []), *blocks], result)


def write_report(result: Result, path: str | os.PathLike[str], **options: Any) -> None:
    """Write `report(result, **options)` to a file."""
    write_file(path, report(result, **options))
