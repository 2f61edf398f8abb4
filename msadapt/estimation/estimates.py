"""Aalen–Johansen estimates at chosen times, for all patients or by arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from msadapt.data.groups import excluded
from msadapt.data.patients import (
    Patients,
    require_patients,
    sojourn_columns,
)
from msadapt.errors import DataError, DesignError
from msadapt.estimation.aalen_johansen import AalenJohansen, aalen_johansen
from msadapt.model.time import just_after
from msadapt.notices import Notice, as_json
from msadapt.result import DataFrame, Result


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    """What `estimate` returns.

    Attributes
    ----------
    patients : Patients
        All groups together.
    times : tuple of float
        The study times that were asked for.
    start : float
        The study time at which the transition probabilities begin.
    groups : dict of str to AalenJohansen
        Under the key "all", or one for each arm.
    warnings : tuple of str
        Those of the patients, and one for each group whose follow-up ends before the last time.
    notices : tuple of Notice
        The same warnings, each with a stable `kind` beside its `text`.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> result = ms.estimate(patients, [365, 1825])
    >>> list(result.groups), result.times
    (['all'], (365.0, 1825.0))
    >>> result.to_frame().shape
    (18, 8)
    """

    patients: Patients
    times: tuple[float, ...]
    start: float
    groups: dict[str, AalenJohansen]
    notices: tuple[Notice, ...]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt estimate`.

        Returns
        -------
        dict
            "states", "start", "variance_formula", "irregular", "left_out", "warnings", "notices",
            and under "groups" each group's `AalenJohansen.to_dict`.
        """
        return {
            "states": list(self.patients.model.states),
            "start": self.start,
            "variance_formula": next(iter(self.groups.values())).variance_formula,
            "groups": {name: group.to_dict(self.times) for name, group in self.groups.items()},
            "irregular": {kind: len(ids) for kind, ids in self.patients.irregular.items()},
            "left_out": dict(excluded(self.patients)),
            **as_json(self.notices),
        }

    def to_frame(self) -> DataFrame:
        """The transition probabilities as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each group, time, from and to, with estimate, variance and 95% limits.
        """
        import pandas as pd

        frames = {name: group.to_frame(self.times) for name, group in self.groups.items()}
        return pd.concat(frames, names=["group", None]).reset_index(0).reset_index(drop=True)


def estimate(
    patients: Patients,
    times: Sequence[float],
    *,
    start: float = 0.0,
    by: Literal["arm"] | None = None,
) -> Estimates:
    """Estimate transition probabilities and state occupation at chosen times.

    These are Aalen–Johansen estimates [1]_, with Greenwood variances [2]_.

    Parameters
    ----------
    patients : Patients
        From `read`.
    times : sequence of float
        Study times, not before `start`.
    start : float, default 0
        The study time at which the transition probabilities begin.
    by : {None, "arm"}, optional
        "arm" estimates each arm on its own. Default: all patients together.

    Returns
    -------
    Estimates
        One `AalenJohansen` for each group. It prints as tables at `times`.

    Raises
    ------
    DataError
        If `by` is "arm" and the data have no arms.
    DesignError
        If `patients` is not what `read` returns, `times` is empty, or
        a time, `start` or `by` is invalid.

    References
    ----------
    .. [1] Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for
       non-homogeneous Markov chains based on censored observations. Scandinavian Journal of
       Statistics 5, 141-150.
    .. [2] Andersen, P. K., Borgan, Ø., Gill, R. D. and Keiding, N. (1993). Statistical Models
       Based on Counting Processes. Springer.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> result = ms.estimate(patients, [1825], by="arm")
    >>> for arm, fit in result.groups.items():
    ...     print(arm, fit.os(result.times).estimate.round(3))
    Lev+5FU [0.635]
    Obs [0.526]
    """
    require_patients(patients)
    if by not in (None, "arm"):
        raise DesignError(f"should be 'arm', not {by!r}", "by")
    if by and not patients.arms:
        raise DataError("the data have no arm column; name one with the option `arm`")
    members = {arm: patients.arm(arm) for arm in patients.arms} if by else {"all": patients}
    groups = {name: aalen_johansen(group, start=start) for name, group in members.items()}
    checked = tuple(next(iter(groups.values()))._checked(times, start).tolist())
    if not checked:
        raise DesignError("give at least one", "times")
    ends = {name: sojourn_columns(group).exit.max() for name, group in members.items()}
    notices = patients.notices + tuple(
        Notice(
            "past_follow_up",
            f"Follow-up in '{name}' ends at {end:g}: later estimates repeat the last.",
        )
        for name, end in ends.items()
        if max(checked) > just_after(end)
    )
    return Estimates(patients, checked, float(start), groups, notices)
