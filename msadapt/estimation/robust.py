"""The estimates of one group that need no Markov property, with their intervals."""

from typing import Any, NamedTuple

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.patients import Patients, sojourn_columns
from msadapt.estimation.aalen_johansen import Curve, probability_curve, symmetric_curve
from msadapt.estimation.jackknife import Jackknife, landmark_sample

_LEVEL = 0.95


class Robust(NamedTuple):
    """These are the share in each state and the mean time there. Shapes are (times, states)."""

    occupation: Curve
    time_in_state: Curve

    @classmethod
    def of(cls, patients: Patients, times: Floats) -> "Robust":
        """Estimate both quantities, with variances by the infinitesimal jackknife."""
        jackknife = Jackknife(patients.model, sojourn_columns(patients))
        occupation = probability_curve(*jackknife.occupation(times), _LEVEL)
        return cls(occupation, symmetric_curve(*jackknife.time_in_state(times), _LEVEL))

    def minus(self, other: "Robust") -> "Robust":
        """Return the difference from a group of other patients."""
        pairs = zip(self, other, strict=True)
        return Robust(
            *(
                symmetric_curve(a.estimate - b.estimate, a.variance + b.variance, _LEVEL)
                for a, b in pairs
            )
        )

    def to_dict(self) -> dict[str, Any]:
        """Return both quantities with their variances and limits, as plain JSON values."""
        return {
            name if part == "estimate" else f"{name}_{part}": values.tolist()
            for name, curve in self._asdict().items()
            for part, values in curve._asdict().items()
        }


class Landmark(NamedTuple):
    """This is P(start, t) from those who hold each state at the start.

    `probabilities` has shape (times, from, to), and is NaN from a state that nobody holds.
    `patients` has the size of each state's sample.
    """

    probabilities: Curve
    patients: tuple[int, ...]

    @classmethod
    def of(cls, patients: Patients, start: float, times: Floats) -> "Landmark":
        """Estimate P(start, t) at each time, with variances by the infinitesimal jackknife."""
        model, rows, sizes = patients.model, sojourn_columns(patients), []
        found = np.full((2, len(times), len(model.states), len(model.states)), np.nan)
        for origin, state in enumerate(model.states):
            sample = landmark_sample(model, rows, start, origin)
            sizes.append(sample.patients if sample else 0)
            if sample:
                found[:, :, origin] = sample.occupation(times)
            elif state in model.absorbing:
                found[0, :, origin], found[1, :, origin] = np.eye(len(model.states))[origin], 0
        return cls(probability_curve(found[0], found[1], _LEVEL), tuple(sizes))

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that take the place of the Markov estimate's in JSON."""
        parts = (
            np.where(np.isnan(part), np.array(None), part).tolist() for part in self.probabilities
        )
        named = dict(zip(("P", "variance", "lower", "upper"), parts, strict=True))
        return named | {"landmark_patients": list(self.patients)}
