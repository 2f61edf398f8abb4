"""The state graph that data imply, and how their states match a model's."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from msadapt.arrays import Ints
from msadapt.data.options import spelling_key
from msadapt.data.patients import CENSORED, IRREGULAR_KINDS, Irregular, Patients
from msadapt.errors import MAX_STATES, DataError
from msadapt.model.graph import Model

Pairs = Iterable[tuple[str, str]]

UNDECLARED = -2
ALIVE_DEAD = Model(states=("alive", "dead"), transitions=(("alive", "dead"),))
"""The model of data that give overall survival alone."""


def match_states(names: Sequence[str], model: Model, *, numbered: bool = False) -> list[str]:
    """The model's name for each state, whatever its case; a name it lacks stays as it is.

    With `numbered`, 1, 2, ... are positions in the model, unless it uses numbers as names.
    """
    known = {spelling_key(state): state for state in model.states}
    if numbered and not any(state.isdigit() for state in model.states):
        known |= {str(number): state for number, state in enumerate(model.states, 1)}
    return [name if name in model.states else known.get(spelling_key(name), name) for name in names]


def limit_states(names: Sequence[str]) -> None:
    """Refuse more states than a model may have."""
    if len(names) > MAX_STATES:
        raise DataError(f"the data name {len(names):,} states, past the limit of {MAX_STATES}")


def transitions_made(states: Sequence[str], source: Ints, target: Ints) -> set[tuple[str, str]]:
    """The transitions that end these sojourns, by name."""
    moved, size = target != CENSORED, len(states)
    codes = np.unique(source[moved] * size + target[moved])
    return {(states[code // size], states[code % size]) for code in codes}


def graph_order(states: Iterable[str], pairs: Pairs, starts: Mapping[str, int]) -> list[str]:
    """The states from initial to absorbing. `starts` counts the patients who begin in each."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(states)
    graph.add_edges_from(pairs)
    most = 2 / 3 * sum(starts.values())

    # Without a clear majority names decide, so that a few more patients do not change the order.
    def key(state: str) -> tuple[bool, bool, bool, int, str]:
        count = starts.get(state, 0)
        digits = len(state) if state.isdigit() else 0
        return graph.out_degree(state) == 0, count <= most, count == 0, digits, state

    cycles = nx.condensation(graph)
    members = {node: sorted(found, key=key) for node, found in cycles.nodes(data="members")}
    ordered = nx.lexicographical_topological_sort(cycles, key=lambda node: key(members[node][0]))
    return [state for node in ordered for state in members[node]]


def default_model_for(names: Iterable[str], pairs: Pairs) -> Model | None:
    """The illness-death model, if these are its states and nobody recovers."""
    model = Model()
    if not set(match_states(list(names), model)) <= set(model.states):
        return None
    recovery = ["progressed", "event_free"]
    return None if any(match_states(pair, model) == recovery for pair in pairs) else model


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
    return in_listed_order(found)


def in_listed_order(found: Mapping[str, Irregular]) -> dict[str, Irregular]:
    """The kinds that occur, in the order of `IRREGULAR_KINDS`."""
    kinds = dict.fromkeys([*IRREGULAR_KINDS, *found])
    return {kind: found[kind] for kind in kinds if kind in found and len(found[kind].patient)}
