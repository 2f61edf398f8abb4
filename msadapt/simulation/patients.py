"""Patients drawn from a scenario, for a batch of trials."""

import numpy as np

from msadapt.arrays import Bools, Floats, Ints, uint64
from msadapt.compiled import kernel
from msadapt.data.sojourns import Sojourns
from msadapt.errors import MAX_ROWS, DesignError
from msadapt.model.hazards import Piecewise
from msadapt.runner.prepared import PreparedDesign

# Enough to hide Python's overhead, and few enough that a batch's arrays stay in cache.
_PATIENTS_PER_BATCH = 100_000


class PatientSimulator:
    """Everyone whom any of a design's plans could recruit, followed to its last analysis.

    Each group's patients enter one in each of its equal slots of the accrual, at a uniform time
    within it, so the groups stay balanced as under blocked randomisation.
    """

    def __init__(self, prepared: PreparedDesign, scenario: str) -> None:
        design, self.model = prepared.design, prepared.design.model
        assert design.accrual is not None
        self._end = prepared.longest_follow_up
        recruiting = max(stage.recruited_until for stage in prepared.timelines)
        self.patients = float(design.accrual.enrolled_by(recruiting))
        if self.patients > MAX_ROWS:
            raise DesignError("a simulated trial would exceed 5 million patients", "accrual.rate")
        self.batch = int(np.clip(_PATIENTS_PER_BATCH // max(self.patients, 1), 1, 500))
        self._accrual = np.array(design.accrual.piecewise.pieces())
        self._dropout = design.accrual.dropout
        self._shares = np.array([group.share for group in prepared.groups])
        self._semi_markov = design.scenarios[scenario].clock == "semi_markov"

        # Each hazard as Weibull rate and shape, or as a run of columns in one table of pieces.
        hazards = [h for process in prepared.processes(scenario) for h in process.hazards]
        pieces = [np.array(h.pieces() if isinstance(h, Piecewise) else [[]] * 3) for h in hazards]
        self._pieces = np.concatenate(pieces, axis=1)
        self._runs = np.cumsum([0, *(table.shape[1] for table in pieces)])
        self._weibull = np.array(
            [(0.0, 0.0) if isinstance(h, Piecewise) else (h.rate, h.shape) for h in hazards]
        )

    def draw(self, seed: int, batch: int, trials: int) -> Sojourns:
        """The first `trials` trials of a batch, which depend on the seed and the batch alone."""
        rows_each = len(self.model.states) - len(self.model.absorbing)
        while True:
            capacity = trials * (int(self.patients) + len(self._shares) + 1) * rows_each
            if capacity > 20 * MAX_ROWS:
                raise DesignError("patients change state too often to be simulated", "scenarios")
            stream = np.random.Generator(np.random.SFC64([seed, batch]))
            drawn = _draw(
                stream,
                trials,
                capacity,
                self._shares,
                self._accrual,
                self.patients,
                self._dropout,
                self._end,
                self.model.sources,
                self.model.targets,
                self._weibull,
                self._runs,
                self._pieces,
                self._semi_markov,
            )
            if drawn[0]:
                return Sojourns(self.model, *drawn[1:])
            rows_each *= 4  # cycles have no bound on their rows


@kernel(inline="always")
def _piece(values: Floats, value: float, low: int, high: int) -> int:
    """The last position in [low, high) whose entry is at most `value`."""
    while high - low > 1:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel(error_model="numpy")
def _piecewise_time(pieces: Floats, low: int, high: int, now: float, amount: float) -> float:
    """When the integral of a piecewise rate has grown by `amount` since `now`."""
    i = _piece(pieces[0], now, low, high)
    target = pieces[2, i] + pieces[1, i] * (now - pieces[0, i]) + amount
    i = _piece(pieces[2], target, i, high)
    return pieces[0, i] + (target - pieces[2, i]) / pieces[1, i] if pieces[1, i] > 0 else np.inf


@kernel(error_model="numpy")
def _draw(
    stream: np.random.Generator,
    trials: int,
    capacity: int,
    shares: Floats,
    accrual: Floats,
    patients: float,
    dropout: float,
    end: float,
    src: Ints,
    dst: Ints,
    weibull: Floats,
    runs: Ints,
    pieces: Floats,
    semi_markov: bool,
) -> tuple[bool, Ints, Bools, Ints, Ints, Floats, Floats, Floats]:
    bounds = np.zeros((trials, len(shares) + 1), np.int64)
    first = np.empty(capacity, np.bool_)
    state, transition = np.empty(capacity, np.int16), np.empty(capacity, np.int16)
    enrolled, entry, exit = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    edges, states = len(src), max(src.max(), dst.max()) + 1
    leaving, exits = np.empty((states, edges), np.int64), np.zeros(states, np.int64)
    for e in range(edges):
        leaving[src[e], exits[src[e]]] = e
        exits[src[e]] += 1
    mean = 1 / weibull[:, 0]
    row = uint64(0)
    for b in range(trials):
        bounds[b, 0] = row
        for g in range(len(shares)):
            piece, spacing = 0, 1 / shares[g]
            for slot in range(int(np.ceil(patients * shares[g]))):
                place = (slot + stream.random()) * spacing
                if place >= patients:
                    break
                while piece + 1 < accrual.shape[1] and accrual[2, piece + 1] <= place:
                    piece += 1
                start = accrual[0, piece] + (place - accrual[2, piece]) / accrual[1, piece]
                last = end - start
                if dropout > 0:
                    last = min(last, stream.standard_exponential() / dropout)
                here, now = 0, 0.0
                while exits[uint64(here)] > 0:
                    if row == uint64(capacity):
                        return False, bounds, first, state, transition, enrolled, entry, exit
                    origin = now if semi_markov else 0.0
                    soonest, taken = last, -1
                    for k in range(uint64(exits[uint64(here)])):
                        e = leaving[uint64(here), k]
                        h, amount = uint64(g * edges + e), stream.standard_exponential()
                        if weibull[h, 1] == 1:
                            time = now + amount * mean[h]
                        elif weibull[h, 1] > 0:
                            grown = (now - origin) ** weibull[h, 1] + amount * mean[h]
                            time = origin + grown ** (1 / weibull[h, 1])
                        else:
                            time = origin + _piecewise_time(
                                pieces, runs[h], runs[h + uint64(1)], now - origin, amount
                            )
                        taken = e if time < soonest else taken
                        soonest = time if time < soonest else soonest
                    # A stay lost to rounding would lose its transition.
                    soonest = max(soonest, now * (1 + 4e-9) + 1e-100)
                    first[row], state[row], transition[row] = now == 0, here, taken
                    enrolled[row], entry[row], exit[row] = start, now, soonest
                    row += uint64(1)
                    if taken < 0:
                        break
                    here, now = dst[uint64(taken)], soonest
            bounds[b, g + 1] = row
    return True, bounds, first, state, transition, enrolled, entry, exit
