"""Nelson–Aalen and Aalen–Johansen estimates for one group of patients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from msadapt.arrays import Floats, Ints
from msadapt.data.patients import (
    Patients,
    require_patients,
    sojourn_columns,
)
from msadapt.data.sojourns import Sojourns, Window
from msadapt.errors import DesignError
from msadapt.estimation.counting import count
from msadapt.estimation.fit import Fit
from msadapt.estimation.functional import Functional, sweep
from msadapt.estimation.recursion import DIAGONAL, FULL, NO_COVARIANCE, recurse
from msadapt.model.time import INSTANT, TOLERANCE, just_after
from msadapt.notices import Notice, as_json
from msadapt.result import DataFrame, Result, data_frame


class Curve(NamedTuple):
    """Estimates with their variances and pointwise confidence limits; time is the first axis."""

    estimate: Floats
    variance: Floats
    lower: Floats
    upper: Floats


def _quantile(level: float) -> float:
    if not 0 < level < 1:
        raise DesignError(f"must be between 0 and 1, not {level}", "level")
    return float(ndtri((1 + level) / 2))


def symmetric_curve(estimate: Floats, variance: Floats, level: float) -> Curve:
    """Return the estimate with normal limits that lie equally far on each side of it."""
    reach = _quantile(level) * np.sqrt(variance)
    return Curve(estimate, variance, estimate - reach, estimate + reach)


def probability_curve(estimate: Floats, variance: Floats, level: float) -> Curve:
    """Limits on the log(−log) scale, which stay inside [0, 1]."""
    inside = (estimate > 1e-14) & (estimate < 1 - 1e-14)
    p = np.where(inside, estimate, 0.5)
    power = np.exp(np.minimum(_quantile(level) * np.sqrt(variance) / (-p * np.log(p)), 700))
    lower, upper = (np.where(inside, p**exponent, estimate) for exponent in (power, 1 / power))
    return Curve(estimate, variance, lower, upper)


@dataclass(frozen=True, eq=False, repr=False)
class AalenJohansen(Result):
    """Estimates for one group, computed at the times that are asked for.

    `aalen_johansen` returns this. The transition probabilities P(start, t) and their variances
    depend on `start`; occupation, PFS, OS, hazards and means run from time 0.

    Attributes
    ----------
    patients : Patients
        The group.
    start : float
        The study time at which the transition probabilities begin.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> fit = ms.aalen_johansen(patients.arm("Obs"))
    >>> fit.os([365, 1825]).estimate.round(3).tolist()
    [0.924, 0.526]
    >>> fit.restricted_mean([1825], {"event_free": 1}).estimate.round().tolist()
    [1072.0]
    """

    patients: Patients
    start: float
    _fit: Fit

    def __repr__(self) -> str:
        return f"<AalenJohansen: {len(self.patients)} patients, start {self.start:g}>"

    @property
    def states(self) -> tuple[str, ...]:
        """The order of every state axis."""
        return self.patients.model.states

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those of the patients."""
        return self.patients.notices

    @property
    def variance_formula(self) -> str:
        """The formula of every variance: "greenwood" or "martingale"."""
        return self._fit.kind

    @property
    def times(self) -> Floats:
        """The event times after `start`."""
        return self._fit.times[0, self._steps(self.start) :]

    def probabilities(self, times: ArrayLike | None = None) -> Floats:
        """The transition probabilities P(start, t).

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.

        Returns
        -------
        (times, from, to) array
            The chance of being in one state at t, given the state held at `start`.
        """
        size = len(self.states)
        values, _ = self._recurse(np.eye(size), self.start, times, NO_COVARIANCE)
        return values.reshape(-1, size, size)

    def variance(self, times: ArrayLike | None = None) -> Floats:
        """The variance of each element of P(start, t).

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.

        Returns
        -------
        (times, from, to) array
            In the order of `probabilities`.
        """
        size = len(self.states)
        variance = np.zeros((len(self._checked(times, self.start)), size, size))
        for state in np.unique(self.patients.model.sources):
            row = np.eye(size)[[state]]
            variance[:, state] = self._recurse(row, self.start, times, DIAGONAL)[1]
        return variance

    def interval(self, times: ArrayLike | None = None, level: float = 0.95) -> Curve:
        """P(start, t), with limits on the log(−log) scale.

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times, from, to).
        """
        return probability_curve(self.probabilities(times), self.variance(times), level)

    def covariance(self, times: ArrayLike | None = None) -> Floats:
        """The covariance of the elements of P(start, t).

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.

        Returns
        -------
        (times, from, to, from, to) array
            Element [t, g, h, i, j] is Cov(P_gh(start, t), P_ij(start, t)).
        """
        size = len(self.states)
        # Rows of absorbing states never vary.
        moving = np.unique(self.patients.model.sources)
        _, spread = self._recurse(np.eye(size)[moving], self.start, times, FULL)
        spread = spread.reshape(-1, len(moving), size, len(moving), size)
        covariance = np.zeros((len(spread), size, size, size, size))
        for a, b in np.ndindex(len(moving), len(moving)):
            covariance[:, moving[a], :, moving[b]] = spread[:, a, :, b]
        return covariance

    def covariance_between(self, first: float, second: float) -> Floats:
        """The covariance of the transition probabilities at two times.

        Parameters
        ----------
        first, second : float
            Study times, not before `start`, in either order.

        Returns
        -------
        (from, to, from, to) array
            Element [g, h, i, j] is Cov(P_gh(start, first), P_ij(start, second)).
        """
        if second < first:
            return self.covariance_between(second, first).transpose(2, 3, 0, 1)
        later = replace(self, start=max(first, INSTANT))
        return self.covariance(first)[0] @ later.probabilities(max(second, INSTANT))[0]

    def occupation(self, times: ArrayLike | None = None, level: float = 0.95) -> Curve:
        """The share of patients in each state.

        Parameters
        ----------
        times : array_like, optional
            Study times. Default: the event times after `start`.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times, states).
        """
        initial, spread = self._initial
        values, variance = self._recurse(initial[None], 0.0, times, DIAGONAL, spread)
        return probability_curve(values, variance, level)

    def pfs(self, times: ArrayLike | None = None, level: float = 0.95) -> Curve:
        """Progression-free survival: the share in the initial state.

        Parameters
        ----------
        times : array_like, optional
            Study times. Default: the event times after `start`.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times,).
        """
        return Curve(*(part[:, 0] for part in self.occupation(times, level)))

    def os(self, times: ArrayLike | None = None, level: float = 0.95) -> Curve:
        """Overall survival: the share in no absorbing state.

        Parameters
        ----------
        times : array_like, optional
            Study times. Default: the event times after `start`.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times,).
        """
        initial, spread = self._initial
        alive = np.isin(np.arange(len(initial)), self.patients.model.sources).astype(float)
        values, full = self._recurse(initial[None], 0.0, times, FULL, spread)
        variance = np.maximum(full @ np.outer(alive, alive).ravel(), 0)
        return probability_curve(np.minimum(values @ alive, 1), variance, level)

    def cumulative_hazard(self, times: ArrayLike | None = None, level: float = 0.95) -> Curve:
        """Each transition's Nelson–Aalen estimate, with limits on the log scale.

        Parameters
        ----------
        times : array_like, optional
            Study times. Default: the event times after `start`.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times, transitions).
        """
        fit = self._fit
        dA, at_risk = fit.dA[0], np.maximum(fit.Y[0][:, fit.model.sources], 1)
        noise = dA * (1 - dA) / at_risk
        if fit.kind == "martingale":
            noise = np.where(at_risk > 1, dA * (1 - dA) / np.maximum(at_risk - 1, 1), dA)
        steps = self._steps_through(times, 0.0)
        total, variance = (np.pad(np.cumsum(x, 0), ((1, 0), (0, 0)))[steps] for x in (dA, noise))
        factor = np.exp(_quantile(level) * np.sqrt(variance) / np.where(total > 0, total, 1))
        return Curve(total, variance, total / factor, total * factor)

    def restricted_mean(
        self, times: ArrayLike, weights: Mapping[str, float] | None = None, level: float = 0.95
    ) -> Curve:
        """The mean time in each state over [0, t].

        Parameters
        ----------
        times : array_like
            The horizons t.
        weights : mapping of str to float, optional
            By state. If given, the result is the weighted sum of the mean times.
        level : float, default 0.95
            The confidence level of the pointwise limits.

        Returns
        -------
        Curve
            `estimate`, `variance`, `lower` and `upper`, each of shape (times, states),
            or (times,) with `weights`.
        """
        if weights is None:
            curves = [self.restricted_mean(times, {state: 1}, level) for state in self.states]
            return Curve(*np.stack(curves, axis=-1))
        initial, spread = self._initial
        functional, pairs = Functional(weights, integrated=True), []
        for time in self._checked(times, 0.0):
            mean, worth = sweep(functional, self._fit, time, initial=initial)
            sampling = self._fit.covariance(mean.gradient, mean.gradient)[0]
            pairs.append((mean.value[0], max(sampling + worth[0] @ spread @ worth[0], 0)))
        estimate, variance = np.reshape(pairs, (-1, 2)).T
        return symmetric_curve(estimate, variance, level)

    def at_risk(self, times: ArrayLike | None = None) -> Ints:
        """The patients under observation just before t (just after it, for t = 0).

        Parameters
        ----------
        times : array_like, optional
            Study times. Default: the event times after `start`.

        Returns
        -------
        (times, states) array of int
            Their number in each state.
        """
        sojourns, times = sojourn_columns(self.patients), self._checked(times, 0.0)
        before = np.maximum(times * (1 - TOLERANCE), np.finfo(float).tiny)
        counts = np.zeros((len(times), len(self.states)), int)
        for state in np.unique(sojourns.state):
            rows = sojourns.state == state
            entered = np.searchsorted(np.sort(sojourns.entry[rows]), before)
            counts[:, state] = entered - np.searchsorted(np.sort(sojourns.exit[rows]), before)
        return counts

    def to_dict(self, times: ArrayLike | None = None) -> dict[str, Any]:
        """The estimates as plain JSON.

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.

        Returns
        -------
        dict
            The counts, and by time P(start, t) with its variance and 95% limits, the
            occupation and the numbers at risk; "warnings" and "notices".
        """
        curve = self.interval(times)
        return {
            "patients": len(self.patients),
            "transitions": self.patients.transition_counts,
            "times": self._checked(times, self.start).tolist(),
            "P": curve.estimate.tolist(),
            "variance": curve.variance.tolist(),
            "lower": curve.lower.tolist(),
            "upper": curve.upper.tolist(),
            "occupation": self.occupation(times).estimate.tolist(),
            "at_risk": self.at_risk(times).tolist(),
            **as_json(self.notices),
        }

    def to_frame(self, times: ArrayLike | None = None) -> DataFrame:
        """P(start, t) as a table.

        Parameters
        ----------
        times : array_like, optional
            Study times, not before `start`. Default: the event times after it.

        Returns
        -------
        pandas.DataFrame
            One row for each time, from and to, with estimate, variance and 95% limits.
        """
        import pandas as pd

        axes = [self._checked(times, self.start), self.states, self.states]
        index = pd.MultiIndex.from_product(axes, names=["time", "from", "to"])
        columns = {name: part.ravel() for name, part in self.interval(times)._asdict().items()}
        return data_frame(columns, index).reset_index()

    @cached_property
    def _initial(self) -> tuple[Floats, Floats]:
        """The starting distribution and its multinomial covariance."""
        counts = self._fit.starting[0]
        if np.count_nonzero(counts) > 1:
            # Late entrants have had time to move, so they say nothing of where patients start.
            _, state, _, entry, _ = sojourn_columns(self.patients)
            first_event = self._fit.times[0, 0] or np.inf
            early = entry == 0 if entry.min() == 0 else entry < first_event
            counts = np.bincount(state[early], minlength=len(counts)).astype(float)
        shares = counts / counts.sum()
        return shares, (np.diag(shares) - np.outer(shares, shares)) / counts.sum()

    def _checked(self, times: ArrayLike | None, earliest: float) -> Floats:
        if times is None:
            return self.times
        times = np.asarray(times, float).ravel()
        if not np.all(np.isfinite(times) & (times >= earliest * (1 - TOLERANCE))):
            raise DesignError(f"must be finite and not before the start, {earliest:g}", "times")
        return times

    def _steps(self, times: Any) -> Any:
        return np.searchsorted(self._fit.times[0], times * just_after(1.0), side="right")

    def _steps_through(self, times: ArrayLike | None, earliest: float) -> Ints:
        """An event at time 0 is placed an instant later, but counts at 0."""
        return self._steps(np.maximum(self._checked(times, earliest), INSTANT))

    def _recurse(
        self,
        rows: Floats,
        start: float,
        times: ArrayLike | None,
        output: int,
        spread: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        fit, first = self._fit, self._steps(start)
        if times is None:
            stops, order = np.arange(self._steps(self.start), fit.times.shape[1]) + 1, None
        else:
            stops, order = np.unique(self._steps_through(times, start), return_inverse=True)
        values = np.empty((len(stops), rows.size))
        variances = np.empty((len(stops), (0, rows.size, rows.size**2)[output]))
        recurse(
            fit.dN[0, first:],
            fit.Y[0, first:],
            fit.model.sources,
            fit.model.targets,
            rows,
            np.zeros((rows.size, rows.size)) if spread is None else spread,
            np.maximum(stops - first, 0),
            fit.kind == "greenwood",
            values,
            variances,
        )
        return (values, variances) if order is None else (values[order], variances[order])


def aalen_johansen(
    patients: Patients,
    *,
    start: float = 0.0,
    covariance: Literal["greenwood", "martingale"] = "greenwood",
) -> AalenJohansen:
    """Estimate transition probabilities P(start, t) from the events in (start, t].

    The estimator [1]_ is the product of I + dA over the event times, where dA holds the
    Nelson–Aalen increments. It allows censoring, late entry and ties; see [2]_ for its covariance.

    Parameters
    ----------
    patients : Patients
        From `read`; for one arm, `patients.arm(label)`.
    start : float, default 0
        The study time at which the transition probabilities begin.
    covariance : {"greenwood", "martingale"}, default "greenwood"
        "greenwood" is the usual one for estimates. The tests use "martingale".

    Returns
    -------
    AalenJohansen
        Its methods give the estimates at any times.

    Raises
    ------
    DesignError
        If `patients` is not what `read` returns, `start` is negative or not finite, or
        `covariance` is unknown.

    See Also
    --------
    estimate : The same at chosen times, and by arm.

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
    >>> fit = ms.aalen_johansen(patients.arm("Obs"))
    >>> fit.states
    ('event_free', 'progressed', 'dead')

    Where an event-free patient is five years later:

    >>> fit.probabilities([1825])[0, 0].round(3).tolist()
    [0.424, 0.102, 0.474]
    """
    require_patients(patients)
    if not 0 <= start < np.inf:
        raise DesignError(f"must be finite and at least 0, not {start}", "start")
    if covariance not in ("greenwood", "martingale"):
        raise DesignError(
            f"should be 'greenwood' or 'martingale', not {covariance!r}", "covariance"
        )
    fit = count(Sojourns.of([patients]), Window())
    return AalenJohansen(patients, float(start), replace(fit, kind=covariance))
