"""Aalen–Johansen estimates at chosen times, for all patients or by arm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np

from msadapt.data.groups import excluded
from msadapt.data.patients import (
    Patients,
    require_patients,
    sojourn_columns,
)
from msadapt.errors import DataError, DesignError
from msadapt.estimation.aalen_johansen import AalenJohansen, aalen_johansen
from msadapt.estimation.robust import Landmark, Robust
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
    robust : dict of str to Robust
        If asked for, by group: the `occupation` of each state and the mean `time_in_state`. Each
        has an `estimate`, a `variance` and `lower` and `upper` limits, of shape (times, states).
    differences : dict of (str, str) to Robust
        The same for the first of each pair of arms, less the second.
    landmark : dict of str to Landmark
        If asked for, by group: the `probabilities` from each state's sample of `patients`.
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
    robust: dict[str, Robust] = field(default_factory=dict)
    landmark: dict[str, Landmark] = field(default_factory=dict)

    @property
    def differences(self) -> dict[tuple[str, str], Robust]:
        """The `robust` estimates of each arm less those of each later one."""
        return {
            (a, b): self.robust[a].minus(self.robust[b]) for a, b in combinations(self.robust, 2)
        }

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt estimate`.

        Returns
        -------
        dict
            "states", "start", "variance_formula", "irregular", "left_out", "warnings", "notices",
            and under "groups" each group's `AalenJohansen.to_dict`.
        """
        groups = {name: group.to_dict(self.times) for name, group in self.groups.items()}
        for name, robust in self.robust.items():
            groups[name] |= robust.to_dict()
        for name, landmark in self.landmark.items():
            groups[name] |= landmark.to_dict()
        differences = [
            {"arms": list(arms), **own.to_dict()} for arms, own in self.differences.items()
        ]
        formula = (
            "jackknife" if self.landmark else next(iter(self.groups.values())).variance_formula
        )
        return {
            "states": list(self.patients.model.states),
            "start": self.start,
            "variance_formula": formula,
            "groups": groups,
            "differences": differences,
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
            They are the landmark ones, if those were asked for.
        """
        import pandas as pd

        frames = {name: group.to_frame(self.times) for name, group in self.groups.items()}
        for name, own in self.landmark.items():
            for column, values in own.probabilities._asdict().items():
                frames[name][column] = values.ravel()
        return pd.concat(frames, names=["group", None]).reset_index(0).reset_index(drop=True)


def estimate(
    patients: Patients,
    times: Sequence[float],
    *,
    start: float = 0.0,
    by: Literal["arm"] | None = None,
    robust: bool = False,
    landmark: bool = False,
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
    robust : bool, default False
        Also give each state's occupation and mean time, with variances that need no Markov
        property, and their differences between arms.
    landmark : bool, default False
        Estimate P(start, t) from those who hold each state at `start`, which needs none either.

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
    at = np.array(checked)
    jackknifed = {name: Robust.of(group, at) for name, group in members.items() if robust}
    landmarks = {name: Landmark.of(group, start, at) for name, group in members.items() if landmark}
    return Estimates(patients, checked, float(start), groups, notices, jackknifed, landmarks)
