"""Express sojourns in a model's own numbering."""

from collections.abc import Sequence

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.patients import CENSORED, IRREGULAR_KINDS, Irregular, Patients
from msadapt.model.graph import Model

UNDECLARED = -2


def on_model(states: Sequence[str], source: Ints, target: Ints, model: Model) -> tuple[Ints, Ints]:
    """Each sojourn's state and transition in `model`, or UNDECLARED."""
    position = {state: index for index, state in enumerate(model.states)}
    number = {pair: index for index, pair in enumerate(model.transitions)}
    state = np.array([position.get(name, UNDECLARED) for name in states], np.int64)
    transition = np.array(
        [[*(number.get((one, other), UNDECLARED) for other in states), CENSORED] for one in states],
        np.int64,
    )
    return state[source], transition[source, target]


def irregular_under_model(patients: Patients) -> dict[str, Irregular]:
    """The irregular records, with the one kind that depends on which states are absorbing."""
    model = patients.model
    goes_on = np.append(np.isin(model.targets, model.sources), False)
    ends = (np.diff(patients._patient, append=-1) != 0) & goes_on[patients._transition]
    found = {
        **patients._irregular,
        "event_at_censoring": Irregular(patients._patient[ends], patients._exit[ends]),
    }
    kinds = dict.fromkeys([*IRREGULAR_KINDS, *found])
    return {kind: found[kind] for kind in kinds if kind in found and len(found[kind].patient)}
