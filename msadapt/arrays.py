"""Names for the array types used throughout, and division that tolerates empty counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Compiled loops index with this: an unsigned position needs no check for being negative.
uint64: Any = np.uint64


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is not positive."""
    positive = denominator > 0
    return numerator / np.where(positive, denominator, 1.0) * positive
