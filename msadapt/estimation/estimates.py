"""Aalen–Johansen estimates at chosen times, for all patients or by arm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from msadapt.data.patients import (
    Patients,
    sojourn_columns,
)
from msadapt.errors import DataError, DesignError
from msadapt.estimation.aalen_johansen import AalenJohansen, aalen_johansen
from msadapt.model.time import just_after
from msadapt.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    """What `estimate` returns. `groups` has the key "all", or one key for each arm."""

    patients: Patients
    times: tuple[float, ...]
    start: float
    groups: dict[str, AalenJohansen]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt estimate`."""
        return {
            "states": list(self.patients.model.states),
            "start": self.start,
            "groups": {name: group.to_dict(self.times) for name, group in self.groups.items()},
            "irregular": {kind: len(ids) for kind, ids in self.patients.irregular.items()},
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each group, time and element of P(start, t)."""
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
    """Transition probabilities and state occupation at `times`, with Greenwood variances."""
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
    warnings = tuple(
        f"Follow-up in '{name}' ends at {end:g}: later estimates repeat the last."
        for name, end in ends.items()
        if max(checked) > just_after(end)
    )
    return Estimates(patients, checked, float(start), groups, warnings)
