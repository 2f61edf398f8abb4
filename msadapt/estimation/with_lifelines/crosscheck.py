"""Our estimates beside those of lifelines, on the user's own data."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import combinations
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.groups import excluded
from msadapt.data.patients import (
    CENSORED,
    Patients,
    SojournColumns,
    require_patients,
    sojourn_columns,
)
from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.aalen_johansen import aalen_johansen
from msadapt.estimation.endpoint import TWO_STATES, count_endpoint, first_entry
from msadapt.estimation.jackknife import Jackknife
from msadapt.estimation.ties import Ranked, rank_times
from msadapt.estimation.with_lifelines.competing_risks import CompetingRisks, log_rank_chi_square
from msadapt.estimation.with_lifelines.curve_check import CurveCheck, Status, agree
from msadapt.notices import Notice, as_json
from msadapt.result import DataFrame, Result, data_frame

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
    comparisons : tuple of CurveCheck
        One for each arm and quantity, with both curves and a `status`.
    skipped : tuple of str
        A sentence for each quantity that the data do not allow to be compared.
    lifelines_version : str
        The release that was compared with.
    left_out : dict of str to int
        How many subjects were left out on reading, by reason.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> first = ms.crosscheck(patients.arm("Obs")).comparisons[0]
    >>> first.label, first.status
    ('Nelson-Aalen of event_free->progressed in arm Obs', 'agree')
    """

    comparisons: tuple[CurveCheck, ...]
    skipped: tuple[str, ...]
    lifelines_version: str
    _of_patients: tuple[Notice, ...] = field(default=(), repr=False)
    left_out: dict[str, int] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """False if something disagrees that should not."""
        return all(row.status != "disagree" for row in self.comparisons)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those of the patients, each disagreement, and then what was skipped."""
        disagreements = (
            Notice(
                "crosscheck_disagrees",
                f"The {row.label} should equal lifelines', but differs by up to "
                f"{row.difference:.3g}.",
            )
            for row in self.comparisons
            if row.status == "disagree"
        )
        skipped = (Notice("crosscheck_skipped", text) for text in self.skipped)
        return (*self._of_patients, *disagreements, *skipped)

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every comparison, as plain JSON and without the curves.

        Returns
        -------
        dict
            "ok", "lifelines_version", "comparisons", "left_out", "warnings" and "notices".
        """
        return {
            "ok": self.ok,
            "lifelines_version": self.lifelines_version,
            "comparisons": [row.to_dict() for row in self.comparisons],
            "left_out": self.left_out,
            **as_json(self.notices),
        }

    def to_frame(self) -> DataFrame:
        """The comparisons as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each, with both values at one time and the largest difference.
        """
        return data_frame(row.to_dict() for row in self.comparisons)


def crosscheck(patients: Patients) -> Crosscheck:
    """Compare our estimates with those of lifelines [1]_ at every event time, in each arm.

    The quantities are every transition's Nelson–Aalen estimate, PFS and its restricted mean, the
    incidence of each way of leaving the initial state with its variance, and OS with its restricted
    mean. Each pair of arms adds plain and weighted log-rank tests of PFS and of OS.

    Parameters
    ----------
    patients : Patients
        From `read`.

    Returns
    -------
    Crosscheck
        Every comparison. `ok` is false if something disagrees that should not.

    Raises
    ------
    DesignError
        If `patients` is not what `read` returns.

    References
    ----------
    .. [1] Davidson-Pilon, C. (2019). lifelines: survival analysis in Python. Journal of Open
       Source Software 4(40), 1317.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> ms.crosscheck(patients.arm("Obs")).ok
    True
    """
    require_patients(patients)
    arms = [_Arm(label, patients.arm(label)) for label in patients.arms] or [_Arm(None, patients)]
    rows = tuple(row for arm in arms for row in (*arm.hazards(), *arm.first_exit(), *arm.os()))
    skipped = tuple(sentence for arm in arms for sentence in arm.skipped)
    if len(arms) > 1 and (whole := sojourn_columns(patients)).entry[whole.first].any():
        skipped += ("Not compared, as lifelines takes no late entry there: the log-rank test.",)
    else:
        rows += tuple(row for pair in combinations(arms, 2) for row in _log_rank(*pair))
    return Crosscheck(
        rows, skipped, version("lifelines"), patients.notices, dict(excluded(patients))
    )


def _log_rank(first: "_Arm", second: "_Arm") -> Iterator[CurveCheck]:
    """The test's chi-square for PFS and OS."""
    model, both = first.model, Sojourns.of([first.patients, second.patients])
    for name, states in {"PFS": model.states[1:], "OS": model.absorbing}.items():
        rows = first_entry(both, states)
        one, other = count_endpoint(rows, Window(), (0, 1))
        # lifelines ties only equal times, so it is given their order. That starts from 1, because
        # its weighted test fails on a time of 0.
        order, split = rank_times(rows).exit + 1.0, rows.bounds[0, 1:2]
        times, events = np.split(order, split), np.split(rows.transition >= 0, split)
        survival = one.pooled_survival(other)
        for powers in (None, (1, 0), (0, 1)):
            weights = survival ** powers[0] * (1 - survival) ** powers[1] if powers else None
            score, variance = one.log_rank(other, weights=weights)
            if variance[0] > 0:
                theirs = log_rank_chi_square(times, events, powers)
                curves = rows.exit.max(keepdims=True), score**2 / variance, np.array([theirs])
                quantity = "weighted log-rank chi-square" if powers else "log-rank chi-square"
                subject = f"{name} against {second.label}" + (
                    f", with powers {powers}" if powers else ""
                )
                yield first.row(quantity, subject, *curves)


class _Arm:
    """The comparisons of one arm."""

    def __init__(self, label: str | None, patients: Patients) -> None:
        self.label, self.patients, self.model = label, patients, patients.model
        self.sojourns = sojourn_columns(patients)
        self.ours, self.ranked = aalen_johansen(patients), rank_times(self.sojourns)
        self.skipped: list[str] = []

    def hazards(self) -> Iterator[CurveCheck]:
        for index, name in enumerate(self.model.transition_names):
            risks = self._in_state(self.model.sources[index])
            if self._has_events(risks, f"Nelson-Aalen of {name}"):
                ours = self.ours.cumulative_hazard(risks.times).estimate[:, index].copy()
                theirs = risks.cumulative_hazard(index)
                yield self.row("Nelson-Aalen", name, risks.times, ours, theirs)

    def first_exit(self) -> Iterator[CurveCheck]:
        """The ways of leaving the initial state are competing risks, on any graph."""
        state, in_state = self.model.states[0], self.sojourns.state == 0
        rows = self.sojourns.first & in_state
        first = SojournColumns(*(column[rows] for column in self.sojourns))
        risks = CompetingRisks.of(rank_times(first), first.transition)
        if not self._has_events(risks, "PFS, its restricted mean and the incidences"):
            return
        times, ids = risks.times, self.patients.ids[first.patient]
        competing = aalen_johansen(Patients(self.model, ids, np.arange(len(ids)), *first[1:]))

        # Where PFS is a survival curve, check the very estimate that users get.
        if np.array_equal(in_state, self.sojourns.first):
            ours, pfs, note = self.ours, self._in_state(0), ""
        else:
            ours, pfs, note = competing, risks, _FIRST_STAYS
        yield self.row("PFS", state, pfs.times, ours.pfs(pfs.times).estimate, pfs.survival(), note)
        horizons = pfs.times[-1] * np.arange(1, _HORIZONS + 1) / _HORIZONS
        mean = ours.restricted_mean(horizons, {state: 1}).estimate
        theirs = pfs.restricted_mean(horizons)
        yield self.row("restricted mean", state, horizons, mean, theirs, note)

        occupation = competing.occupation(times)
        for index in np.flatnonzero(self.model.sources == 0).tolist():
            name, target = self.model.transition_names[index], self.model.targets[index]
            notes = f"{note} {_JITTER if risks.tied_with(index) else ''}".strip()
            estimate, variance = risks.incidence(index)
            incidence = occupation.estimate[:, target]
            yield self.row("incidence", name, times, incidence, estimate, notes)
            # lifelines divides by zero at an event time that leaves nobody in the state.
            kept = np.isfinite(variance) | (occupation.estimate[:, 0] > 1e-12)
            if kept.any():
                curves = times[kept], occupation.variance[kept, target], variance[kept]
                yield self.row("incidence variance", name, *curves, notes)

    def os(self) -> Iterator[CurveCheck]:
        is_first = self.sojourns.first
        is_last = np.append(is_first[1:], True)
        transition = self.sojourns.transition[is_last]
        is_final = ~np.isin(self.model.targets, self.model.sources)
        died = np.isin(transition, np.flatnonzero(is_final))
        times, entry, exit = self.ranked
        lives = Ranked(times, entry[is_first], exit[is_last])
        risks = CompetingRisks.of(lives, np.where(died, 0, CENSORED))
        if not self._has_events(risks, "OS"):
            return
        ours, theirs = self.ours.os(risks.times).estimate, risks.survival()

        # The estimators coincide with one living state, and while everybody is being followed.
        same = np.full(len(risks.times), len(np.unique(self.model.sources)) == 1)
        if not self.sojourns.entry[is_first].any():
            two_moves_at_once = ~is_first & (entry < np.roll(exit, 1))
            steps = np.r_[lives.exit[~died], entry[two_moves_at_once]].min(initial=len(times))
            same |= np.searchsorted(times, risks.times) < steps
        row = self.row("OS", "", risks.times, ours, theirs)
        if row.status != "agree" and np.isfinite(ours).all() and agree(ours[same], theirs[same]):
            row = replace(row, status="expected difference", explanation=_OTHER_ESTIMATOR)
        yield row
        yield self._mean_survival(risks, np.where(died, 0, CENSORED), is_first, is_last)

    def _mean_survival(
        self, risks: CompetingRisks, cause: Ints, is_first: Bools, is_last: Bools
    ) -> CurveCheck:
        """Compare the robust estimator's mean time alive, from each patient's OS alone."""
        patient = np.arange(len(cause))
        lives = SojournColumns(
            patient, 0 * patient, cause, self.sojourns.entry[is_first], self.sojourns.exit[is_last]
        )
        horizons = risks.times[-1] * np.arange(1, _HORIZONS + 1) / _HORIZONS
        ours = Jackknife(TWO_STATES, lives).time_in_state(horizons).estimate[:, 0]
        return self.row("restricted mean", "OS", horizons, ours, risks.restricted_mean(horizons))

    def _in_state(self, state: int) -> CompetingRisks:
        rows = self.sojourns.state == state
        return CompetingRisks.of(self.ranked, self.sojourns.transition, rows)

    def _has_events(self, risks: CompetingRisks, quantity: str) -> bool:
        if not len(risks.times):
            where = "" if self.label is None else f" in arm {self.label}"
            self.skipped.append(f"Not compared{where}, for lack of events: {quantity}.")
        return len(risks.times) > 0

    def row(
        self, quantity: str, of: str, times: Floats, ours: Floats, theirs: Floats, note: str = ""
    ) -> CurveCheck:
        status: Status = "agree" if agree(ours, theirs) else "disagree"
        return CurveCheck(self.label, quantity, of, status, note, times, ours, theirs)
