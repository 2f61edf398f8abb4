"""The guard: the critical value that holds the level even if the best plan and arm are picked.

With z1 the last interim's z, Z the final z and ρ their correlation, the trial rejects if

    T = √v z1 + √(1 − v) z2 ≥ k,  where  z2 = (Z − ρ z1) / √(1 − ρ²).

v is the interim's weight, which does not depend on the plan. The patients' states at the interim
foretell a part of z2: under choice j it is B_j + √(1 − r_j²) ε, where B_j is known by then and ε
is standard normal. No rule can do more than pick the choice with the highest conditional error.
So the level is at most what is spent so far, plus E max_j Φ((B_j − c2) / √(1 − r_j²)), where c2 is
the z2 that T needs. The guard is the k at which that is alpha.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from msadapt.arrays import Floats
from msadapt.runner.evidence.statistic import increment


def weighted_sum(z1: Floats, z: Floats, rho: Floats, v: Floats) -> Floats:
    """Return T, the statistic that is compared with k, from the interim's z and the final one."""
    return np.sqrt(v) * z1 + np.sqrt(1 - v) * increment(z, z1, rho)


def needed_increment(z1: Floats, v: Floats, k: Floats | float) -> Floats:
    """Return c2, the z2 at which T is k."""
    return (k - np.sqrt(v) * z1) / np.sqrt(1 - v)


def needed_z(z1: Floats, rho: Floats, v: Floats, k: Floats | float) -> Floats:
    """Return the final z at which T is k. Results show the test in this form."""
    return rho * z1 + np.sqrt(1 - rho**2) * needed_increment(z1, v, k)


@dataclass(frozen=True, eq=False)
class Guard:
    """A guard holds the interim's possible outcomes under one null, as weighted points.

    Attributes
    ----------
    alpha, spent
        The level, and the part of it that the interims spend.
    v
        The interim's weight in T.
    weights : (points,) array
        The probability of each point. Outcomes that stop the trial have none.
    z1, foretold : (points, choices) array
        For each choice: its claim's z at the interim, which is -inf if it has to stop, and B.
    covariance : (choices, choices) array
        C, the covariance of B.
    """

    alpha: float
    spent: float
    v: float
    weights: Floats
    z1: Floats
    foretold: Floats
    covariance: Floats

    @property
    def r(self) -> Floats:
        """The standard deviation of B: how much of each choice's z2 the interim foretells."""
        return np.sqrt(np.clip(np.diag(self.covariance), 0, 0.999))

    @cached_property
    def _known_part(self) -> Floats:
        """The part of T that is known at the interim. Shape (choices, points)."""
        return (np.sqrt(self.v) * self.z1 + np.sqrt(1 - self.v) * self.foretold).T.copy()

    def level(self, k: float) -> float:
        """Return the level of the worst rule, if the critical value were k."""
        slopes = 1 / np.sqrt((1 - self.v) * (1 - self.r**2))
        worst = ((self._known_part - k) * slopes[:, None]).max(axis=0)
        return min(self.spent + float(self.weights @ ndtr(worst)), 1.0)

    @cached_property
    def k(self) -> float:
        """The critical value at which that level is alpha."""
        from scipy.optimize import brentq, newton

        # On the normal scale the level is all but linear in k, so a few secant steps settle it.
        def excess(k: float) -> float:
            final_part = max(self.level(k) - self.spent, 1e-300)
            return float(ndtri(final_part) - ndtri(self.alpha - self.spent))

        if self.spent >= self.alpha:
            return 10.0
        k = float(np.clip(newton(excess, 2.0, x1=2.2, tol=1e-7, disp=False), 0, 10))
        has_converged = abs(excess(k)) < 1e-5 or excess(0) < 0 or excess(10) > 0
        return k if has_converged else float(brentq(excess, 0, 10))

    @cached_property
    def unguarded_k(self) -> float:
        """The critical value that would do if the interim foretold nothing."""
        return replace(self, foretold=0 * self.foretold, covariance=0 * self.covariance).k
