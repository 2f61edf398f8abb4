"""The cumulative test against other nulls, from which its intervals and p-values come."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.boundaries.observed import crossing
from msadapt.design.claims import Claim
from msadapt.runner.evidence.history import Evidence, by_look
from msadapt.runner.methods.cumulative import guard
from msadapt.runner.methods.cumulative.spending import Spending
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.tester import Inverse, Progress


@dataclass(frozen=True, eq=False)
class CumulativeInverse(Inverse):
    """This is one claim's test against the bounds that its looks really had.

    `k` is the guard's critical value, if the latest look is tested against it.
    """

    prepared: PreparedDesign
    spending: Spending
    progress: Progress
    claim: Claim
    k: float | None

    @cached_property
    def _evidence(self) -> list[Evidence]:
        return self.progress.history.of(self.claim)

    @cached_property
    def _critical(self) -> Floats:
        """The spending's critical value at each look. Shape (batch, looks)."""
        events, information = (by_look(self._evidence, key) for key in ("events", "information"))
        return self.spending.critical_values(self.progress.timeline.looks, events, information)

    def excess(self, z: Floats, variance: Floats) -> Floats:
        looks = z.shape[1]
        if self.k is None or looks < self.progress.timeline.stage:
            return z[:, -1] - self._critical[:, looks - 1]
        *_, interim, final = self._evidence
        (component,) = self.prepared.components_of(self.claim)
        # A score's variances, and so its correlation, change with the null.
        at_null = (
            replace(interim, variance=variance[:, -2]),
            replace(final, variance=variance[:, -1]),
        )
        rho = component.pooled_evidence(at_null[1], at_null[:1], lambda: final.correlation)
        v = self.spending.interim_weight(interim.events)
        observed = guard.weighted_sum(z[:, -2], z[:, -1], rho.correlation, v)
        return np.where(final.events > interim.events, observed - self.k, -np.inf)

    def extremeness(self, z: Floats, shifted: Floats) -> Floats | None:
        if self.k is not None or self.prepared.candidates:
            return None
        drift = (z - shifted)[:, :-1]
        lower = self.spending.binding_futility(self.progress.timeline.looks[:-1]) - drift
        upper = np.column_stack([self._critical[:, :-1] - drift, shifted[:, -1]])
        return crossing(np.maximum(by_look(self._evidence, "information"), 1e-9), lower, upper)
