"""What every result can do: print, display in a notebook, plot and write a report."""

from __future__ import annotations

import os
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DataFrame: TypeAlias = "pd.DataFrame"


def data_frame(data: Any, index: Any = None, columns: Any = None) -> DataFrame:
    """pandas is slow to import, so it is imported here, on first use."""
    import pandas as pd

    return pd.DataFrame(data, index, columns)


def _views() -> ModuleType:
    import msadapt.report.views

    return msadapt.report.views


class Result:
    """Base of all results. Each also has `to_dict()`, its JSON, and `to_frame()`."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each of the result's `notices`."""
        return tuple(notice.text for notice in getattr(self, "notices", ()))

    def __str__(self) -> str:
        return str(_views().text(self))

    def _repr_html_(self) -> str:
        return str(_views().html(self))

    def to_text(self, details: bool = False) -> str:
        """The summary that `print` shows.

        Parameters
        ----------
        details : bool, default False
            Also what does not fit one screen, such as each stage's own figures.

        Returns
        -------
        str
            At most 80 columns wide.
        """
        return str(_views().text(self, details))

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of the result's plots.

        Parameters
        ----------
        kind : str, optional
            Which plot. Each type of result has a default, and an unknown kind lists the choices.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new pyplot figure.
        **options
            Those of that kind of plot. An unknown one lists the choices.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Raises
        ------
        DesignError
            If the result has no such plot, or the plot no such option.

        Examples
        --------
        >>> import msadapt as ms
        >>> from matplotlib.figure import Figure
        >>> ax = ms.read("colon_trial.csv").plot("graph", Figure().add_subplot())
        >>> ax.figure.savefig("transitions.png")
        """
        return _views().plot(self, kind, ax, **options)

    def write_report(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write the result in full, as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file to write.
        **options
            ``note="..."`` adds a line under the title. For an interim, ``blinded=True`` gives the
            decision and the plan, and no results by arm.

        Examples
        --------
        >>> import msadapt as ms
        >>> ms.read("colon_trial.csv").write_report("patients.html", note="First delivery")
        """
        _views().write_report(self, path, **options)
