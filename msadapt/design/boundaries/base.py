"""What every boundary can do with independent, standard normal stage-wise statistics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from msadapt.arrays import Bools, Floats


@dataclass(frozen=True)
class Terms:
    """What a boundary is solved for, whatever its kind. See `Boundary` for the attributes."""

    alpha: float
    futility: tuple[float, ...]
    binding: bool

    @property
    def binding_futility(self) -> tuple[float, ...]:
        """The futility bounds that probabilities take into account."""
        return self.futility if self.binding else (-np.inf,) * len(self.futility)


@dataclass(frozen=True)
class BetaSpending:
    """What beta spending finds beside the futility bounds. See `Bounds` for the attributes."""

    drift: float
    inflation_factor: float
    beta_spent: tuple[float, ...]
    power: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Boundary(Terms, ABC):
    """A one-sided rule that combines the stage-wise statistics z_1..z_K. Large z rejects.

    In the methods, `z` has shape (B, k): the first k stage-wise statistics of B trials.
    Entries may be infinite. A rejection takes precedence over a futility stop.

    Attributes
    ----------
    alpha
        The overall level.
    binding
        Whether the level relies on the futility bounds being obeyed.
    futility
        K − 1 bounds on the z scale; -inf for none.
    critical_values
        K values on the scale of `combined`.
    alpha_spent
        The probability under the null of rejecting by each stage.
    beta_spending
        Set if the futility bounds come from beta spending.
    """

    critical_values: tuple[float, ...]
    alpha_spent: tuple[float, ...]
    beta_spending: BetaSpending | None = None

    @property
    def stages(self) -> int:
        """The number of stages, K."""
        return len(self.critical_values)

    @abstractmethod
    def critical(self, z: Floats) -> Floats:
        """The value, shape (B,), that the next stage-wise z must reach to reject; k < K."""

    @abstractmethod
    def futility_critical(self, z: Floats) -> Floats:
        """The value, shape (B,), below which the next stage-wise z stops for futility; k < K."""

    @abstractmethod
    def combined(self, z: Floats) -> Floats:
        """The combination statistic, shape (B,), on the scale of `critical_values`; k ≥ 1."""

    @abstractmethod
    def _power(self, z: Floats, drift: Floats) -> Floats:
        """`power` for k < K and a drift of full shape."""

    @abstractmethod
    def _ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        """`ordering_probability` for k ≥ 2 and a drift of full shape."""

    def rejects(self, z: Floats) -> Bools:
        """Whether stage k rejects, shape (B,)."""
        return z[:, -1] >= self.critical(z[:, :-1])

    def futile(self, z: Floats) -> Bools:
        """Whether stage k stops for futility, shape (B,). The last stage never does."""
        return z[:, -1] < self.futility_critical(z[:, :-1])

    def power(self, z: Floats, drift: Floats) -> Floats:
        """The probability of rejecting at a later stage, for trials that go on after stage k.

        Parameters
        ----------
        z
            Shape (B, k).
        drift
            Shape (B, K − k): the means of the later stage-wise statistics.

        Returns
        -------
        Shape (B,). Non-binding futility bounds are ignored.
        """
        remaining = self.stages - z.shape[1]
        if remaining == 0:
            return np.zeros(len(z))
        drift = np.broadcast_to(np.asarray(drift, dtype=float), (len(z), remaining))
        if remaining == 1:
            return ndtr(drift[:, 0] - self.critical(z))
        return np.clip(self._power(z, drift), 0.0, 1.0)

    def conditional_error(self, z: Floats) -> Floats:
        """`power` under the null, shape (B,)."""
        return self.power(z, np.zeros(1))

    def ordering_probability(self, z: Floats, drift: Floats) -> Floats:
        """The probability under θ of an outcome at least as extreme, by stage-wise ordering.

        With two stages it is uniform at the true θ however stage 2's size was chosen. With more,
        it is exact for sizes fixed in advance. Non-binding futility bounds are ignored.

        Parameters
        ----------
        z
            Shape (B, k), for trials that ended at stage k.
        drift
            Shape (B, k): θ over each stage's standard error.

        Returns
        -------
        Shape (B,), increasing in θ.
        """
        drift = np.broadcast_to(np.asarray(drift, dtype=float), z.shape)
        if z.shape[1] == 1:
            return ndtr(drift[:, 0] - z[:, 0])
        return np.clip(self._ordering_probability(z, drift), 0.0, 1.0)

    def p_value(self, z: Floats) -> Floats:
        """The overall p-value, shape (B,), of trials that ended at stage k.

        It is at most `alpha` exactly when stage k rejects.
        """
        p = self.ordering_probability(z, np.zeros(1))
        # Rounding can put p on the wrong side, and so can a stop that was not binding.
        just_above = np.nextafter(self.alpha, 1.0)
        return np.where(self.rejects(z), np.minimum(p, self.alpha), np.maximum(p, just_above))
