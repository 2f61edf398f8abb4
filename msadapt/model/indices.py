"""A model's graph as arrays."""

from functools import lru_cache
from typing import Any

import numpy as np

from msadapt.arrays import Floats
from msadapt.model.graph import Model

Indices = Any  # unsigned integers, in a tuple or an array


def incidence(model: Model) -> Floats:
    """What each transition adds to the number in each state. Shape (transitions, states)."""
    identity = np.eye(len(model.states))
    return identity[model.targets] - identity[model.sources]


@lru_cache(maxsize=32)
def loop_bounds(model: Model) -> tuple[Indices, Indices, Indices]:
    """The transitions' sources and targets, and the states.

    A tuple's length is known when compiling, so its loops are unrolled. Each length needs its own
    compilation, which only the illness-death model is common enough to repay.
    """
    arrays = model.sources, model.targets, np.arange(len(model.states))
    sources, targets, states = (values.astype(np.uint64) for values in arrays)
    if model.is_illness_death:
        return tuple(sources), tuple(targets), tuple(states)
    return sources, targets, states
