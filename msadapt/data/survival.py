"""Overall survival alone: its model, and histories reduced to it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from msadapt.data.gaps import with_pfs_gap
from msadapt.data.patients import CENSORED, Patients, sojourn_columns
from msadapt.data.states import ALIVE_DEAD, irregular_under_model, match_states
from msadapt.data.vocabulary import meaning
from msadapt.model.graph import Model

_OF_OS = ("event_at_time_zero", "censored_at_time_zero")


def is_survival(model: Model | None) -> bool:
    """Whether a model has one transition, into a state that is named as death."""
    if model is None or model.transitions != (model.states,):
        return False
    return meaning(model.states[1]) == "death"


def model_to_read(states: Collection[str], model: Model | None) -> Model | None:
    """The model for data with these states: `model`, unless one of the two has OS alone."""
    if model is None or set(match_states(list(states), model)) <= set(model.states):
        return model
    own = Model() if is_survival(model) else ALIVE_DEAD if model.is_illness_death else model
    return own if set(match_states(list(states), own)) <= set(own.states) else model


def has_pfs(patients: Patients) -> bool:
    """Whether the patients' first event is more than death under another name."""
    return not (patients._origin.os_alone or is_survival(patients.model))


def without_pfs(patients: Patients, model: Model) -> Patients:
    """Illness-death histories as one sojourn each, to death or last contact, in `model`."""
    patients = with_pfs_gap(patients, "event_free")
    rows = sojourn_columns(patients)
    last = np.roll(rows.first, -1)
    died = np.append(patients.model.targets, CENSORED)[rows.transition[last]] == 2
    exit = rows.exit[last]
    reduced = replace(
        patients,
        model=model,
        _patient=rows.patient[last],
        _state=np.zeros(len(patients), np.int64),
        _transition=np.where(died, 0, CENSORED),
        _entry=rows.entry[rows.first],
        _exit=exit,
        _irregular={
            kind: found.take(exit[found.patient] <= found.time)
            for kind, found in patients._irregular.items()
            if kind in _OF_OS
        },
    )
    return replace(reduced, _irregular=irregular_under_model(reduced))
