"""Our estimates beside those of lifelines, on the user's own data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from msadapt.arrays import Bools, Floats
from msadapt.data.patients import CENSORED, Patients
from msadapt.errors import DesignError
from msadapt.estimation.aalen_johansen import aalen_johansen
from msadapt.estimation.comparison import Comparison, Status, agree
from msadapt.estimation.ties import Ranked, rank_times
from msadapt.estimation.with_lifelines import Stays
from msadapt.result import Result

if TYPE_CHECKING:
    import pandas as pd

_HORIZONS = 5
_FIRST_STAYS = (
    "Patients can start in another state or return to this one, so both packages were given only "
    "the first stays of those who start in it."
)
_JITTER = (
    "Called directly, lifelines jitters tied causes at random and can differ. It was given them "
    "one after the other, which changes neither the estimate nor its variance."
)
_OTHER_ESTIMATOR = (
    "Kaplan-Meier OS is another estimator: it ignores the state in which a patient is censored "
    "or enters late, and Aalen-Johansen uses it."
)


@dataclass(frozen=True)
class Crosscheck(Result):
    """What `crosscheck` returns.

    Attributes
    ----------
    comparisons
        One for each arm and quantity, with both curves.
    skipped
        A sentence for each quantity that the data do not allow to be compared.
    lifelines_version
    """

    comparisons: tuple[Comparison, ...]
    skipped: tuple[str, ...]
    lifelines_version: str

    @property
    def ok(self) -> bool:
        """False if something disagrees that should not."""
        return all(row.status != "disagree" for row in self.comparisons)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each disagreement, and then what was skipped."""
        disagreements = (
            f"The {row.label} should equal lifelines', but differs by up to {row.difference:.3g}."
            for row in self.comparisons
            if row.status == "disagree"
        )
        return (*disagreements, *self.skipped)

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every comparison, as plain JSON and without the curves."""
        return {
            "ok": self.ok,
            "lifelines_version": self.lifelines_version,
            "comparisons": [row.to_dict() for row in self.comparisons],
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each comparison."""
        import pandas as pd

        return pd.DataFrame(row.to_dict() for row in self.comparisons)


def crosscheck(patients: Patients) -> Crosscheck:
    """Compare our estimates with lifelines' at every event time, in each arm.

    The quantities are every transition's Nelson–Aalen estimate, PFS and its restricted mean, the
    incidence of each way of leaving the initial state with its variance, and OS.
    """
    if not isinstance(patients, Patients):
        raise DesignError("should be what `msadapt.read` returns", "patients")
    arms = [_Arm(label, patients.arm(label)) for label in patients.arms] or [_Arm(None, patients)]
    rows = tuple(row for arm in arms for row in (*arm.hazards(), *arm.first_exit(), *arm.os()))
    skipped = tuple(sentence for arm in arms for sentence in arm.skipped)
    return Crosscheck(rows, skipped, version("lifelines"))


class _Arm:
    """The comparisons of one arm."""

    def __init__(self, label: str | None, patients: Patients) -> None:
        self.label, self.patients, self.model = label, patients, patients.model
        self.ours, self.ranked = aalen_johansen(patients), rank_times(patients)
        self.is_first = np.diff(patients._patient, prepend=-1) != 0
        self.skipped: list[str] = []

    def hazards(self) -> Iterator[Comparison]:
        patients = self.patients
        for index, name in enumerate(self.model.transition_names):
            in_state = patients._state == self.model.sources[index]
            stays = Stays.of(self.ranked, patients._transition, in_state)
            if self._has_events(stays, f"Nelson-Aalen of {name}"):
                ours = self.ours.cumulative_hazard(stays.times).estimate[:, index].copy()
                yield self._row(
                    "Nelson-Aalen", name, stays.times, ours, stays.cumulative_hazard(index)
                )

    def first_exit(self) -> Iterator[Comparison]:
        """The ways of leaving the initial state are competing risks, on any graph."""
        state, in_state = self.model.states[0], self.patients._state == 0
        first = _only(self.patients, self.is_first & in_state)
        stays = Stays.of(rank_times(first), first._transition)
        if not self._has_events(stays, "PFS, its restricted mean and the incidences"):
            return
        times, competing = stays.times, aalen_johansen(first)

        # Where PFS is a survival curve, check the very estimate that users get.
        if np.array_equal(in_state, self.is_first):
            ours, pfs, note = (
                self.ours,
                Stays.of(self.ranked, self.patients._transition, in_state),
                "",
            )
        else:
            ours, pfs, note = competing, stays, _FIRST_STAYS
        yield self._row("PFS", state, pfs.times, ours.pfs(pfs.times).estimate, pfs.survival(), note)
        horizons = pfs.times[-1] * np.arange(1, _HORIZONS + 1) / _HORIZONS
        mean = ours.restricted_mean(horizons, {state: 1}).estimate
        yield self._row(
            "restricted mean", state, horizons, mean, pfs.restricted_mean(horizons), note
        )

        occupation = competing.occupation(times)
        for index in np.flatnonzero(self.model.sources == 0).tolist():
            name, target = self.model.transition_names[index], self.model.targets[index]
            notes = f"{note} {_JITTER if stays.tied_with(index) else ''}".strip()
            estimate, variance = stays.incidence(index)
            yield self._row(
                "incidence", name, times, occupation.estimate[:, target], estimate, notes
            )
            # lifelines divides by zero at an event time that leaves nobody in the state.
            kept = np.isfinite(variance) | (occupation.estimate[:, 0] > 1e-12)
            if kept.any():
                curves = times[kept], occupation.variance[kept, target], variance[kept]
                yield self._row("incidence variance", name, *curves, notes)

    def os(self) -> Iterator[Comparison]:
        is_last = np.append(self.is_first[1:], True)
        transition = self.patients._transition[is_last]
        is_final = ~np.isin(self.model.targets, self.model.sources)
        died = np.isin(transition, np.flatnonzero(is_final))
        times, entry, exit = self.ranked
        lives = Ranked(times, entry[self.is_first], exit[is_last])
        stays = Stays.of(lives, np.where(died, 0, CENSORED))
        if not self._has_events(stays, "OS"):
            return
        ours, theirs = self.ours.os(stays.times).estimate, stays.survival()

        # The estimators coincide with one living state, and while everybody is being followed.
        same = np.full(len(stays.times), len(np.unique(self.model.sources)) == 1)
        if not self.patients._entry[self.is_first].any():
            two_moves_at_once = ~self.is_first & (entry < np.roll(exit, 1))
            steps = np.r_[lives.exit[~died], entry[two_moves_at_once]].min(initial=len(times))
            same |= np.searchsorted(times, stays.times) < steps
        row = self._row("OS", "", stays.times, ours, theirs)
        if row.status != "agree" and np.isfinite(ours).all() and agree(ours[same], theirs[same]):
            row = replace(row, status="expected difference", explanation=_OTHER_ESTIMATOR)
        yield row

    def _has_events(self, stays: Stays, quantity: str) -> bool:
        if not len(stays.times):
            where = "" if self.label is None else f" in arm {self.label}"
            self.skipped.append(f"Not compared{where}, for lack of events: {quantity}.")
        return len(stays.times) > 0

    def _row(
        self,
        quantity: str,
        subject: str,
        times: Floats,
        ours: Floats,
        theirs: Floats,
        note: str = "",
    ) -> Comparison:
        status: Status = "agree" if agree(ours, theirs) else "disagree"
        return Comparison(self.label, quantity, subject, status, note, times, ours, theirs)


def _only(patients: Patients, rows: Bools) -> Patients:
    """These sojourns alone, at most one for each patient."""
    return Patients(
        patients.model,
        patients.ids[patients._patient[rows]],
        np.arange(np.count_nonzero(rows)),
        patients._state[rows],
        patients._transition[rows],
        patients._entry[rows],
        patients._exit[rows],
    )
