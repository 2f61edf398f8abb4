"""The evidence on each claim, look by look. Every bound and decision follows from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msadapt.arrays import Floats, Ints
from msadapt.design.claims import Claim


@dataclass(frozen=True, eq=False)
class Evidence:
    """Evidence is what one look shows of one claim. Each array has shape (batch,).

    Attributes
    ----------
    z
        The standardised statistic. Large values speak against the null.
    variance
        The variance of the statistic before it was standardised.
    events
        The events of the claim's endpoint, among its patients.
    information
        On any scale. Where looks share data, its ratios are the squared correlations that
        their bounds allow for.
    correlation
        That of z with the claim's z at the look before. It is 0 where they share no data.
    """

    z: Floats
    variance: Floats
    events: Floats
    information: Floats
    correlation: Floats

    @classmethod
    def unshared(cls, z: Floats, variance: Floats, events: Floats) -> Evidence:
        """Return the evidence of a look that shares no data with an earlier one."""
        variance, events = (np.broadcast_to(values, z.shape) for values in (variance, events))
        return cls(z, variance, events, variance, np.zeros(z.shape))

    def take(self, trials: Ints) -> Evidence:
        """Return the evidence in some of the batch's trials."""
        return Evidence(*(values[trials] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class History:
    """A history holds the evidence of every look so far, for the claims that each one tested."""

    looks: tuple[Mapping[Claim, Evidence], ...] = ()

    def plus(self, look: Mapping[Claim, Evidence]) -> History:
        """Return the history with one more look."""
        return History((*self.looks, look))

    def of(self, claim: Claim) -> list[Evidence]:
        """Return the evidence on one claim, at each look that tested it."""
        return [look[claim] for look in self.looks if claim in look]

    def positions(self, claim: Claim) -> list[int]:
        """Return where those looks are among all of the trial's, counted from 0."""
        return [position for position, look in enumerate(self.looks) if claim in look]

    def take(self, trials: Ints) -> History:
        """Return the history of some of the batch's trials."""
        return History(
            tuple({claim: own.take(trials) for claim, own in look.items()} for look in self.looks)
        )


def by_look(evidence: Sequence[Evidence], field: str) -> Floats:
    """Return one field of the evidence at several looks. Shape (batch, looks)."""
    return np.column_stack([getattr(look, field) for look in evidence])
