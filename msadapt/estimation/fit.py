"""One arm's counts inside a window: the only form in which a statistic meets data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf
from typing import Literal, NamedTuple

import numpy as np
from numba import njit

from msadapt.arrays import Floats, uint64
from msadapt.model.graph import Model
from msadapt.model.indices import Indices, loop_bounds
from msadapt.model.time import just_after

CovarianceKind = Literal["martingale", "greenwood", "expected"]
KINDS: tuple[CovarianceKind, ...] = ("martingale", "greenwood", "expected")


class Linearised(NamedTuple):
    """A statistic of a fit, with its derivative in each hazard increment.

    Attributes
    ----------
    value : (batch,) array
    gradient : (batch, times, transitions) array
    """

    value: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """Counts at each event time, for a batch of trials.

    Real data are a batch of one. Rows that a trial does not need come last and hold zeros, so
    sums and products over the time axis need no mask.

    Attributes
    ----------
    times : (batch, times) array
        Event times on the study clock, never decreasing.
    dN, dA : (batch, times, transitions) array
        Transitions, and Nelson–Aalen increments dN / Y, in the order of `model.transitions`.
    Y : (batch, times, states) array
        Numbers at risk.
    starting : (batch, states) array
        Patients by the state in which they enter the window.
    kind
        The covariance of dA: "martingale", "greenwood" or "expected".
    """

    model: Model
    times: Floats
    dN: Floats
    dA: Floats
    Y: Floats
    starting: Floats
    kind: CovarianceKind = "martingale"

    @property
    def patients(self) -> Floats:
        """How many are at risk at some time in the window. Shape (batch,)."""
        return self.starting.sum(axis=1)

    def within(self, horizon: float) -> Floats:
        """1 at the times up to `horizon`, ties included, and 0 after. Shape (batch, times)."""
        return (self.times <= just_after(horizon)).astype(float)

    def until(self, horizon: float) -> Fit:
        """The same fit with nothing after `horizon`, in arrays of the same shape."""
        keep = self.within(horizon)[:, :, None]
        times = np.minimum(self.times, horizon)
        return replace(self, times=times, dN=self.dN * keep, dA=self.dA * keep, Y=self.Y * keep)

    def covariance(
        self, first: Floats, second: Floats, after: float = 0.0, until: float = inf
    ) -> Floats:
        """Σ firstᵀ Cov(dA) second over (after, until], for two gradients. Shape (batch,)."""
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


@njit(cache=True, error_model="numpy")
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
