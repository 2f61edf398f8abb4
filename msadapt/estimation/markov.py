"""Does the time of entering a state predict leaving it? Under the Markov property it does not.

The test is the score test of a Cox model on the study clock. It takes a few sums over the risk
sets, where importing lifelines alone takes seconds.
"""

from dataclasses import asdict, dataclass, field, replace
from math import erfc, sqrt
from typing import Any

import numpy as np

from msadapt.arrays import Bools, Floats, Ints
from msadapt.data.patients import (
    Patients,
    arm_and_stratum,
    require_patients,
    sojourn_columns,
)
from msadapt.data.units import as_stated
from msadapt.estimation.ties import count_up_to, rank_times
from msadapt.model.graph import transition_in_words
from msadapt.model.time import TOLERANCE
from msadapt.notices import Notice, as_json
from msadapt.result import DataFrame, Result, data_frame

_LEVEL = 0.05
_FEWEST_EVENTS = 5


@dataclass(frozen=True)
class TransitionTest:
    """The test of one transition.

    Attributes
    ----------
    transition
        As "from->to".
    sojourns, events
        The stays in the state with a known entry time, and how many end in this transition.
    unknown_entry
        The stays left out because they began before observation did.
    z
        Positive if patients who entered the state later make the transition sooner.
    p_value, adjusted_p_value
        Two-sided; the second by Holm's method over the transitions that were tested.
    flagged
        Whether the adjusted p-value is at most the level.
    reason
        Why there is no test, in which case `z` and the p-values are None.
    """

    transition: str
    sojourns: int
    events: int
    unknown_entry: int
    z: float | None = None
    p_value: float | None = None
    adjusted_p_value: float | None = None
    flagged: bool = False
    reason: str | None = None


@dataclass(frozen=True)
class MarkovCheck(Result):
    """What `markov_check` returns.

    Attributes
    ----------
    transitions : tuple of TransitionTest
        One test for each, in the model's order.
    stratified_by : tuple of str
        Any of "arm" and "stratum".
    level : float
        The chance that a large trial with Markov data is flagged.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> test = ms.markov_check(patients).transitions[-1]
    >>> test.transition, test.events, round(test.z, 2)
    ('progressed->dead', 258, -1.6)
    """

    transitions: tuple[TransitionTest, ...]
    stratified_by: tuple[str, ...]
    level: float = _LEVEL
    _of_patients: tuple[Notice, ...] = field(default=(), repr=False)

    @property
    def flagged(self) -> bool:
        """Whether any transition speaks against the Markov property."""
        return any(test.flagged for test in self.transitions)

    @property
    def p_value(self) -> float | None:
        """The least adjusted p-value; None if nothing could be tested."""
        adjusted = (test.adjusted_p_value for test in self.transitions)
        return min((p for p in adjusted if p is not None), default=None)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those of the patients, and one for each flagged transition."""
        return self._of_patients + tuple(
            Notice(
                "not_markov",
                f"The Markov assumption is in doubt for {transition_in_words(test.transition)}: "
                "at the same study time, patients who entered the state later have a "
                f"{'higher' if test.z > 0 else 'lower'} hazard (adjusted p = "
                f"{max(test.adjusted_p_value or 0, 1e-300):.2g}). Simulate a design under a "
                "semi-Markov null to see how far its level moves. For estimates that do without "
                "it, use `estimate --robust` and `estimate --landmark`.",
            )
            for test in self.transitions
            if test.flagged and test.z is not None
        )

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every test, as plain JSON.

        Returns
        -------
        dict
            "flagged", "p_value", "level", "stratified_by", "transitions", "warnings" and
            "notices".
        """
        return {
            "flagged": self.flagged,
            "p_value": self.p_value,
            "level": self.level,
            "stratified_by": list(self.stratified_by),
            "transitions": [asdict(test) for test in self.transitions],
            **as_json(self.notices),
        }

    def to_frame(self) -> DataFrame:
        """The tests as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each transition, with the fields of `TransitionTest`.
        """
        return data_frame(asdict(test) for test in self.transitions)


def markov_check(patients: Patients) -> MarkovCheck:
    """Test for each transition whether the time of entering its state predicts it.

    Under the Markov property it does not. Each test is the score test of a Cox model [1]_ on the
    study clock, and the p-values are adjusted by Holm's method [2]_.

    Patients are compared within their arm and stratum. A patient first seen in the initial state
    at time 0 entered it then; any other first stay has no known entry time and is left out.

    Parameters
    ----------
    patients : Patients
        From `read`.

    Returns
    -------
    MarkovCheck
        Each transition's test, or why it has none. `flagged` is the verdict at the 5% level.

    Raises
    ------
    DesignError
        If `patients` is not what `read` returns.

    References
    ----------
    .. [1] Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical
       Society, Series B 34, 187-220.
    .. [2] Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian
       Journal of Statistics 6, 65-70.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> result = ms.markov_check(patients)
    >>> result.flagged, round(result.p_value, 3)
    (False, 0.109)
    """
    require_patients(patients)
    groups, stratified_by = _groups(patients)
    sojourns = sojourn_columns(patients)
    times, entry, exit = rank_times(sojourns)
    # Each group has a stretch of the clock to itself, so no risk set mixes them.
    offset = groups[sojourns.patient] * (len(times) + 1)
    entry, exit = entry + offset, exit + offset
    known = ~sojourns.first | ((sojourns.entry == 0) & (sojourns.state == 0))
    entered = as_stated(sojourns.entry)

    tests = []
    for index, name in enumerate(patients.model.transition_names):
        in_state = sojourns.state == patients.model.sources[index]
        rows = np.flatnonzero(in_state & known)
        is_event = sojourns.transition[rows] == index
        test = TransitionTest(name, len(rows), int(is_event.sum()), int((in_state & ~known).sum()))
        tests.append(_tested(test, entered[rows], entry[rows], exit[rows], is_event))
    return MarkovCheck(_holm(tests), stratified_by, _of_patients=patients.notices)


def _groups(patients: Patients) -> tuple[Ints, tuple[str, ...]]:
    """A number for each patient's arm and stratum, and which of the two vary."""
    groups, used = np.zeros(len(patients), np.int64), []
    for name, labels in arm_and_stratum(patients).items():
        if np.any(labels.codes != labels.codes[:1]):
            groups = groups * len(labels.names) + labels.codes
            used.append(name)
    return groups, tuple(used)


def _tested(
    test: TransitionTest, entered: Floats, entry: Ints, exit: Ints, is_event: Bools
) -> TransitionTest:
    if not test.sojourns:
        return replace(test, reason="nobody was seen to enter the state")
    spread = np.ptp(entered)
    if test.sojourns > 1 and spread <= TOLERANCE * entered.max():
        return replace(test, reason="everybody entered the state at the same time")
    if test.events < _FEWEST_EVENTS:
        return replace(test, reason=f"fewer than {_FEWEST_EVENTS} events")
    z = _score_test((entered - entered.mean()) / spread, entry, exit, is_event)
    if z is None:
        return replace(test, reason="entry times do not vary among the patients at risk together")
    return replace(test, z=z, p_value=erfc(abs(z) / sqrt(2)))


def _score_test(covariate: Floats, entry: Ints, exit: Ints, is_event: Bools) -> float | None:
    """Cox's score statistic, with the exact variance for ties. None if it has no variance."""
    times, events = np.unique(exit[is_event], return_counts=True)
    enters, leaves = count_up_to(times, entry), count_up_to(times, exit)

    def sum_at_risk(values: Floats | None) -> Floats:
        arrive, depart = (np.bincount(edge, values, len(times) + 1) for edge in (enters, leaves))
        return np.cumsum(arrive - depart, dtype=float)[:-1]

    at_risk = sum_at_risk(None)
    mean = sum_at_risk(covariate) / at_risk
    spread = sum_at_risk(covariate**2) / at_risk - mean**2
    variance = spread @ (events * (at_risk - events) / np.maximum(at_risk - 1, 1))
    if variance <= 1e-10 * events.sum() * covariate.var():  # no more than rounding leaves
        return None
    return float((covariate[is_event].sum() - events @ mean) / sqrt(variance))


def _holm(tests: list[TransitionTest]) -> tuple[TransitionTest, ...]:
    ranked = sorted((test.p_value, i) for i, test in enumerate(tests) if test.p_value is not None)
    result, adjusted = list(tests), 0.0
    for rank, (p_value, i) in enumerate(ranked):
        adjusted = min(1.0, max(adjusted, p_value * (len(ranked) - rank)))
        result[i] = replace(tests[i], adjusted_p_value=adjusted, flagged=adjusted <= _LEVEL)
    return tuple(result)
