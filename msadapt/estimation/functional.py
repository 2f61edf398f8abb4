"""Product-limit statistics: weighted state probabilities and their integrals over time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msadapt.arrays import Floats, uint64
from msadapt.compiled import kernel
from msadapt.estimation.fit import Fit, Linearised
from msadapt.model.graph import Model
from msadapt.model.indices import Indices, loop_bounds
from msadapt.model.process import Process
from msadapt.model.reference import ReferenceCurves, weighted_states
from msadapt.model.time import TOLERANCE

_TIED = 1 + TOLERANCE


@dataclass(frozen=True)
class Functional:
    """The quantity Σ_h weights[h] · P(start, horizon)[origin, h], or its integral over time.

    Parameters
    ----------
    weights : mapping of str to float
        By state name. States that are left out weigh 0.
    origin : str, optional
        The state held at `start`. Default: the initial one.
    start : float, default 0
        The study time from which the transition probabilities run.
    integrated : bool, default False
        Integrate from `start` to the horizon: a restricted mean.
    milestones : tuple of (float, float), optional
        Pairs (time, weight). If given, the quantity is this weighted sum over
        several times; those past the horizon are left out.

    References
    ----------
    .. [1] Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for
           non-homogeneous Markov chains based on censored observations. Scandinavian Journal of
           Statistics 5, 141-150.

    Examples
    --------
    Five patients, of whom two die, at times 3 and 7:

    >>> import msadapt as ms
    >>> import numpy as np
    >>> model = ms.Model(states=["alive", "dead"], transitions=[("alive", "dead")])
    >>> dN, Y = np.ones((1, 2, 1)), np.array([[[5.0, 0.0], [4.0, 0.0]]])
    >>> fit = ms.Fit(model, np.array([[3.0, 7.0]]), dN, dN / Y[:, :, :1], Y, starting=Y[:, 0])

    Survival at time 10, and the mean time alive until then:

    >>> ms.Functional({"alive": 1}).evaluate(fit, 10).value
    array([0.6])
    >>> ms.Functional({"alive": 1}, integrated=True).evaluate(fit, 10).value
    array([8.])
    """

    weights: Mapping[str, float]
    origin: str | None = None
    start: float = 0.0
    integrated: bool = False
    milestones: tuple[tuple[float, float], ...] = ()

    def evaluate(self, fit: Fit, horizon: float) -> Linearised:
        """The Aalen–Johansen estimate and its gradient, by one forward and one backward pass.

        Parameters
        ----------
        fit : Fit
            One arm's counts.
        horizon : float
            The study time at which the quantity is wanted.

        Returns
        -------
        Linearised
            The estimate in each trial, and its derivative in each hazard increment.
        """
        return sweep(self, fit, horizon)[0]


def on_model(functional: Functional, model: Model) -> tuple[Floats, int]:
    """The weight of each of the model's states, and the position of the origin."""
    vector = np.zeros(len(model.states))
    for state, weight in functional.weights.items():
        vector[model.state_index(state)] = weight
    return vector, 0 if functional.origin is None else model.state_index(functional.origin)


def limits(functional: Functional, model: Model, horizon: float) -> tuple[float, float]:
    """The least and the most that the quantity can be."""
    times, weights = _knots(functional, horizon).T
    span = weights @ (times - functional.start) if functional.integrated else weights.sum()
    values = span * on_model(functional, model)[0]
    return values.min(), values.max()


def _knots(functional: Functional, horizon: float) -> Floats:
    knots = np.array(sorted(functional.milestones) or [(horizon, 1.0)], float)
    return knots[knots[:, 0] <= horizon * _TIED]


def sweep(
    functional: Functional,
    fit: Fit,
    horizon: float,
    *,
    until: float | None = None,
    worth: Floats | None = None,
    initial: Floats | None = None,
) -> tuple[Linearised, Floats]:
    """A functional's estimate, and what it would be from each state at its start.

    With `until`, data are used up to that time only, and `worth` (batch, states) stands for
    what is still to come from each state. `initial` replaces the origin by a distribution.
    """
    model = fit.model
    shape = len(fit.times), len(model.states)
    vector, origin = on_model(functional, model)
    initial = np.eye(shape[1])[origin] if initial is None else initial
    end = horizon if until is None else until
    worth = np.array(np.broadcast_to(0.0 if worth is None else worth, shape), order="C")
    gradient = _sweep(
        fit.times,
        fit.dA,
        *loop_bounds(model),
        initial,
        vector,
        float(functional.start),
        float(end),
        _knots(functional, horizon),
        functional.integrated,
        worth,
    )
    return Linearised(worth @ initial, gradient), worth


def exact_value(
    functional: Functional, curves: Process | ReferenceCurves, model: Model, horizon: float
) -> float:
    """The functional of known curves."""
    times, weights = _knots(functional, horizon).T
    (vector, origin), start = on_model(functional, model), functional.start

    def curve(at: Floats) -> Floats:
        return weighted_states(curves, vector, at, start, origin)

    if not functional.integrated:
        return float(curve(times) @ weights)
    # The midpoint rule, on nodes crowded near the start.
    edges = start + (times[:, None] - start) * np.linspace(0, 1, 8001) ** 2
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    areas = (curve(middles.ravel()).reshape(middles.shape) * np.diff(edges)).sum(axis=1)
    return float(areas @ weights)


@kernel(lazy=True)
def _sweep(
    times: Floats,
    dA: Floats,
    src: Indices,
    dst: Indices,
    states: Indices,
    initial: Floats,
    weights: Floats,
    start: float,
    end: float,
    knots: Floats,
    integrated: bool,
    worth: Floats,
) -> Floats:
    """Turns `worth` from b(end) into b(start), and returns p_j(u−) (b_k(u) − b_j(u))."""
    gradient = np.zeros(dA.shape)
    p, ahead, moves = np.empty(len(states)), np.empty(len(states)), np.empty(len(src))
    for b in range(uint64(len(times))):
        first = np.searchsorted(times[b], start * _TIED, side="right")
        stop = np.searchsorted(times[b], end * _TIED, side="right")
        for j in range(len(states)):
            p[j], ahead[j] = initial[j], worth[b, j]
        for i in range(uint64(first), uint64(stop)):
            for e in range(len(src)):
                gradient[b, i, e] = p[src[e]]
                moves[e] = p[src[e]] * dA[b, i, e]
            for e in range(len(src)):
                p[src[e]] -= moves[e]
                p[dst[e]] += moves[e]

        knot, rate, now = len(knots) - 1, 0.0, end
        while knot >= 0 and knots[knot, 0] > end * _TIED:
            rate += knots[knot, 1] * integrated
            knot -= 1
        next_knot = knots[knot, 0] * _TIED if knot >= 0 else -np.inf
        # The last step goes from the first event back to the start.
        for step in range(stop - 1, first - 2, -1):
            i = uint64(max(step, 0))
            time = min(times[b, i], end) if step >= first else start
            earned = rate * (now - time)
            while next_knot >= time:
                if integrated:
                    earned += knots[knot, 1] * (knots[knot, 0] - time)
                    rate += knots[knot, 1]
                elif step >= first or knots[knot, 0] > start * _TIED:
                    earned += knots[knot, 1]
                knot -= 1
                next_knot = knots[knot, 0] * _TIED if knot >= 0 else -np.inf
            now = time
            if earned != 0:
                for j in range(len(states)):
                    ahead[j] += earned * weights[j]
            if step >= first:
                for e in range(len(src)):
                    moves[e] = ahead[dst[e]] - ahead[src[e]]
                for e in range(len(src)):
                    gradient[b, i, e] *= moves[e]
                    ahead[src[e]] += moves[e] * dA[b, i, e]
        for j in range(len(states)):
            worth[b, j] = ahead[j]
    return gradient
