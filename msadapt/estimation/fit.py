"""One arm's counts inside a window: the only form in which a statistic meets data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

from msadapt.arrays import Floats, by_trial, ratio, uint64
from msadapt.compiled import kernel
from msadapt.model.graph import Model
from msadapt.model.indices import Indices, loop_bounds
from msadapt.model.time import TOLERANCE, just_after

CovarianceKind = Literal["martingale", "greenwood", "expected"]
KINDS: tuple[CovarianceKind, ...] = ("martingale", "greenwood", "expected")


class Linearised(NamedTuple):
    """A statistic of a fit, with its derivative in each hazard increment.

    Parameters
    ----------
    value : (batch,) array
        The statistic in each trial.
    gradient : (batch, times, transitions) array
        Its derivative in each entry of `Fit.dA`. `Fit.covariance` turns it into a variance.

    Examples
    --------
    The sum of two hazard increments, of one transition in one trial:

    >>> import msadapt as ms
    >>> import numpy as np
    >>> dA = np.array([[[0.1], [0.2]]])
    >>> total = ms.Linearised(dA.sum(axis=(1, 2)), np.ones_like(dA))
    >>> total.value, total.gradient.shape
    (array([0.3]), (1, 2, 1))
    """

    value: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """One arm's counts at each event time, for a batch of trials. Hooks receive it as `fit`.

    Real data are a batch of one. Rows that a trial does not need come last and hold zeros, so
    sums and products over the time axis need no mask.

    Parameters
    ----------
    model : Model
        The states and transitions.
    times : (batch, times) array
        Event times on the study clock, never decreasing.
    dN, dA : (batch, times, transitions) array
        Transitions, and Nelson–Aalen increments dN / Y, in the order of `model.transitions`.
    Y : (batch, times, states) array
        Numbers at risk.
    starting : (batch, states) array
        Patients by the state in which they enter the window.
    kind : {"martingale", "greenwood", "expected"}, default "martingale"
        The covariance of dA.

    Attributes
    ----------
    patients : (batch,) array
        How many are at risk at some time in the window.

    References
    ----------
    .. [1] Andersen, P. K., Borgan, Ø., Gill, R. D. and Keiding, N. (1993). Statistical Models
           Based on Counting Processes. Springer.

    Examples
    --------
    Five patients, of whom two die, at times 3 and 7:

    >>> import msadapt as ms
    >>> import numpy as np
    >>> model = ms.Model(states=["alive", "dead"], transitions=[("alive", "dead")])
    >>> dN, Y = np.ones((1, 2, 1)), np.array([[[5.0, 0.0], [4.0, 0.0]]])
    >>> fit = ms.Fit(model, np.array([[3.0, 7.0]]), dN, dN / Y[:, :, :1], Y, starting=Y[:, 0])
    >>> fit.within(5), fit.until(5).dA.sum(axis=1)
    (array([[1., 0.]]), array([[0.2]]))

    The variance of the cumulative hazard, 1 / 5² + 1 / 4²:

    >>> gradient = np.ones_like(fit.dA)
    >>> fit.covariance(gradient, gradient)
    array([0.1025])
    """

    model: Model
    times: Floats
    dN: Floats
    dA: Floats
    Y: Floats
    starting: Floats
    kind: CovarianceKind = "martingale"
    _rows: tuple[Any, ...] | None = field(default=None, repr=False)  # that it was counted from

    @property
    def patients(self) -> Floats:
        """How many are at risk at some time in the window. Shape (batch,)."""
        return self.starting.sum(axis=1)

    def within(self, horizon: float) -> Floats:
        """Mark the times up to a horizon, ties included.

        Parameters
        ----------
        horizon : float
            A study time.

        Returns
        -------
        (batch, times) array
            1 at those times, and 0 after.
        """
        return (self.times <= just_after(horizon)).astype(float)

    def until(self, horizon: float) -> Fit:
        """The same fit with nothing after a horizon.

        Parameters
        ----------
        horizon : float
            The last study time to keep.

        Returns
        -------
        Fit
            With arrays of the same shape, whose later counts are 0.
        """
        keep = self.within(horizon)[:, :, None]
        times = np.minimum(self.times, horizon)
        return replace(self, times=times, dN=self.dN * keep, dA=self.dA * keep, Y=self.Y * keep)

    def covariance(
        self, first: Floats, second: Floats, after: float = 0.0, until: float = inf
    ) -> Floats:
        """The covariance of two statistics, Σ firstᵀ Cov(dA) second.

        Parameters
        ----------
        first, second : (batch, times, transitions) array
            Their gradients. The same one twice gives a variance.
        after, until : float, optional
            The sum runs over the study times in (after, until]. Default: all.

        Returns
        -------
        (batch,) array
            The covariance in each trial.
        """
        return _covariance(
            first,
            second,
            self.times,
            self.dN,
            self.Y,
            loop_bounds(self.model)[0],
            just_after(after),
            just_after(until),
            KINDS.index(self.kind),
        )

    def log_rank(
        self, control: Fit, ratio: Any = 1.0, ties: bool = True, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The score of the hazard ratio against another arm, for fits with a single transition.

        Parameters
        ----------
        control : Fit
            At the same times.
        ratio : float or (batch,) array, default 1
            The hazard ratio at which the score is taken.
        ties : bool, default True
            Whether the variance is the hypergeometric one, and not Breslow's information.
        weights : (batch, times) array, optional
            The weight of each time in a weighted log-rank test. Default: 1.

        Returns
        -------
        score, variance : (batch,) array
            This arm's observed less expected events, and their variance.
        """
        ratios, tied = by_trial(len(self.times), ratio), ties and self.kind != "expected"
        # An empty array stands for no weights, which saves the plain test from filling one.
        weights = np.empty((0, 0)) if weights is None else np.ascontiguousarray(weights, float)
        return _score(self.dN, self.Y, control.dN, control.Y, ratios, tied, weights)

    def pooled_survival(self, control: Fit) -> Floats:
        """The Kaplan–Meier estimate of two arms together, for fits with a single transition.

        Parameters
        ----------
        control : Fit
            At the same times.

        Returns
        -------
        (batch, times) array
            Its value just before each time.
        """
        at_risk = self.Y[:, :, 0] + control.Y[:, :, 0]
        hazard = (self.dN[:, :, 0] + control.dN[:, :, 0]) / np.maximum(at_risk, 1e-300)
        before = np.ones(hazard.shape)
        np.cumprod(np.maximum(1 - hazard[:, :-1], 0), axis=1, out=before[:, 1:])
        return before


@kernel(lazy=True, error_model="numpy")
def _score(
    dN: Floats,
    Y: Floats,
    other_dN: Floats,
    other_Y: Floats,
    ratio: Floats,
    tied: bool,
    weights: Floats,
) -> tuple[Floats, Floats]:
    scores, variances = np.zeros(len(dN)), np.zeros(len(dN))
    for b in range(uint64(len(dN))):
        score = variance = 0.0
        for i in range(uint64(dN.shape[1])):
            events, weight = dN[b, i, 0] + other_dN[b, i, 0], ratio[b, 0] * Y[b, i, 0]
            share = weight / (weight + other_Y[b, i, 0] + 1e-300)
            spread = events * share * (1 - share)
            if tied and events > 1:
                at_risk = Y[b, i, 0] + other_Y[b, i, 0]
                spread *= (at_risk - events) / (at_risk - 1)
            own = weights[b, i] if len(weights) else 1.0
            score += own * (dN[b, i, 0] - events * share)
            variance += own * own * spread
        scores[b], variances[b] = score, variance
    return scores, variances


@kernel(lazy=True, error_model="numpy")
def _covariance(
    first: Floats,
    second: Floats,
    times: Floats,
    dN: Floats,
    Y: Floats,
    src: Indices,
    after: float,
    until: float,
    kind: int,
) -> Floats:
    total = np.zeros(len(times))
    for b in range(uint64(len(times))):
        running = 0.0
        for i in range(uint64(times.shape[1])):
            if not after < times[b, i] <= until:
                continue
            events = untied = 0.0
            for e in range(len(src)):
                at_risk = Y[b, i, src[e]]
                events += dN[b, i, e]
                untied += first[b, i, e] * second[b, i, e] * dN[b, i, e] / (at_risk**2 + 1e-300)
            if kind == 2 or (kind == 0 and events <= 1):
                running += untied
                continue
            for e in range(len(src)):
                if dN[b, i, e] == 0:
                    continue
                at_risk = Y[b, i, src[e]]
                centred = second[b, i, e] * at_risk
                if kind == 1 or at_risk > 1:
                    for f in range(len(src)):
                        if src[f] == src[e]:
                            centred -= second[b, i, f] * dN[b, i, f]
                degrees = at_risk if kind == 1 else max(at_risk - 1, 1.0)
                running += first[b, i, e] * dN[b, i, e] * centred / (at_risk**2 * degrees)
        total[b] = running
    return total


def onto(earlier: Fit, later: Fit, gradient: Floats) -> Floats:
    """What a gradient in `later`'s dA is in that of `earlier`, which holds some of its events."""
    sources = earlier.model.sources
    jumps = _at_times(earlier.times, later.times, ratio(gradient, later.Y[:, :, sources]))
    return np.ascontiguousarray(jumps * earlier.Y[:, :, sources])


@kernel(lazy=True)
def _at_times(wanted: Floats, times: Floats, values: Floats) -> Floats:
    found = np.zeros((*wanted.shape, values.shape[2]))
    for b in range(len(wanted)):
        j = 0
        for i in range(wanted.shape[1]):
            while j < times.shape[1] and times[b, j] * (1 + 2 * TOLERANCE) < wanted[b, i]:
                j += 1
            for e in range(values.shape[2] * (j < times.shape[1])):
                found[b, i, e] = values[b, j, e]
    return found
