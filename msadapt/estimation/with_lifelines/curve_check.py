"""One of our curves beside the same curve from lifelines."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from msadapt.arrays import Floats

Status = Literal["agree", "expected difference", "disagree"]


def agree(ours: Floats, theirs: Floats) -> bool:
    """Whether two curves differ by no more than rounding. NaN agrees with nothing."""
    allowed = 1e-8 * np.abs(theirs).max(initial=0.0) + 1e-13
    return bool(np.all(np.abs(ours - theirs) <= allowed))


@dataclass(frozen=True, eq=False)
class CurveCheck:
    """One quantity in one arm.

    Attributes
    ----------
    arm
        None if the data have no arms.
    quantity
        "Nelson-Aalen", "PFS", "restricted mean", "incidence", "incidence variance", "OS",
        "log-rank chi-square" or "weighted log-rank chi-square".
    subject
        The transition or state that the quantity belongs to; empty for OS.
    status
        "agree", "expected difference" or "disagree".
    explanation
        Why a difference is expected, or how the comparison was made. May be empty.
    times, ours, theirs : (times,) array
        The two curves, at the event times; for the restricted mean, at a few horizons.
    """

    arm: str | None
    quantity: str
    subject: str
    status: Status
    explanation: str
    times: Floats = field(repr=False)
    ours: Floats = field(repr=False)
    theirs: Floats = field(repr=False)

    @property
    def label(self) -> str:
        """The quantity, its subject and the arm, in words."""
        text = f"{self.quantity} of {self.subject}" if self.subject else self.quantity
        return text if self.arm is None else f"{text} in arm {self.arm}"

    @property
    def difference(self) -> float:
        """The largest absolute difference."""
        return float(np.abs(self.ours - self.theirs).max())

    def to_dict(self) -> dict[str, Any]:
        """Both values at one time: the last if they agree, and else where they differ most."""
        shown = -1 if self.status == "agree" else np.abs(self.ours - self.theirs).argmax()
        figures = {
            "time": self.times[shown],
            "ours": self.ours[shown],
            "theirs": self.theirs[shown],
            "difference": self.difference,
        }
        return {
            "arm": self.arm,
            "quantity": self.quantity,
            "subject": self.subject,
            **{key: float(value) if np.isfinite(value) else None for key, value in figures.items()},
            "status": self.status,
            "explanation": self.explanation,
        }
