"""Patients drawn from a scenario, for a batch of trials."""

from collections.abc import Sequence

import numpy as np

from msadapt.arrays import by_trial
from msadapt.data.sojourns import Sojourns
from msadapt.errors import MAX_ROWS, DesignError
from msadapt.model.hazards import Piecewise
from msadapt.model.process import Process
from msadapt.model.time import Time, just_before
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed, States
from msadapt.simulation.paths import draw_paths, enrol_sooner, guide_to

# Enough to hide Python's overhead, and few enough that a batch's arrays stay in cache.
_PATIENTS_PER_BATCH = 100_000


class PatientSimulator:
    """Everyone whom any of a design's plans could recruit, followed to its last analysis.

    Each group's patients enter one in each of its equal slots of the accrual, at a uniform time
    within it, so the groups stay balanced as under blocked randomisation.
    """

    def __init__(
        self, prepared: PreparedDesign, scenario: str, processes: Sequence[Process] | None = None
    ) -> None:
        design, self.model = prepared.design, prepared.design.model
        assert design.accrual is not None
        self._shares = np.array([group.share for group in prepared.groups])
        self.size = self.patients = _largest(prepared)
        self._end, self._longest, accrual = (
            prepared.longest_follow_up,
            np.inf,
            design.accrual.piecewise,
        )
        if prepared.parts.is_counted or len(prepared.arms) > 1:
            # Dates are not known yet. Without an absorbing state, histories have to end somewhere.
            self._end, self._longest = np.inf, self._end * (20 if self.model.absorbing else 2)
        if len(prepared.arms) > 1:
            # Those who follow the interim come sooner once fewer arms share the accrual.
            first = prepared.interims[0]
            before = 0 if first.events else design.accrual.enrolled_by(prepared.timeline().cut.at)
            fewest = sum(g.share for g in prepared.groups if g.arm in (prepared.arms[0], "control"))
            self.patients += float(max(self.size - before, 0) * (1 / fewest - 1))
            if not accrual.rates[-1]:
                accrual = accrual.replace(breaks=(*accrual.breaks, 1e9), rates=(*accrual.rates, 1))
        if self.patients > MAX_ROWS:
            raise DesignError("a simulated trial would exceed 5 million patients", "accrual.rate")
        # The log-rank test has smaller arrays, and so more of that overhead to hide.
        scale = 3 if prepared.is_score else 1
        self.batch = int(
            np.clip(scale * _PATIENTS_PER_BATCH // max(self.patients, 1), 1, scale * 500)
        )
        self._accrual = np.array(accrual.pieces())
        self._dropout, self._frailty = design.accrual.dropout, design.scenarios[scenario].frailty
        self._semi_markov = design.scenarios[scenario].clock == "semi_markov"

        # Each hazard as Weibull rate and shape, or as a run of columns in one table of pieces.
        hazards = [
            h for process in processes or prepared.processes(scenario) for h in process.hazards
        ]
        pieces = [np.array(h.pieces() if isinstance(h, Piecewise) else [[]] * 3) for h in hazards]
        self._pieces = np.concatenate(pieces, axis=1)
        self._guide = guide_to(self._pieces, np.cumsum([0, *(table.shape[1] for table in pieces)]))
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
            drawn = draw_paths(
                stream,
                trials,
                capacity,
                self._shares,
                self._accrual,
                self.patients,
                self._dropout,
                self._end,
                self._longest,
                self._frailty,
                self.model.sources,
                self.model.targets,
                self._weibull,
                self._pieces,
                *self._guide,
                self._semi_markov,
            )
            if drawn[0]:
                return Sojourns(self.model, *drawn[1:])
            rows_each *= 4  # cycles have no bound on their rows

    def after_selection(self, source: Observed, at: Time, dropped: States) -> None:
        """Give the dropped arms' share of the accrual to the open ones, in place."""
        going = np.array([group.arm not in dropped for group in source.groups])
        cuts = by_trial(len(source.sojourns.bounds), just_before(at))
        source.enrolment.clear()
        for rows in (source.sojourns, *source.by_endpoint.values()):
            bounds = np.ascontiguousarray(rows.bounds)
            enrol_sooner(bounds, rows.enrolled, cuts, going, self._shares @ going, self._accrual)


def _largest(prepared: PreparedDesign) -> float:
    """The most patients that any plan recruits."""
    accrual, sizes = prepared.design.accrual, []
    assert accrual is not None
    for plans in filter(None, prepared.paths):
        end = min(
            prepared.calendar.time(plans[-1].accrual_end),
            prepared.calendar.cut(plans[-1].final_at).at,
        )
        wanted = plans[-1].patients or np.inf
        if plans[-1].patients and any(
            abs(wanted * g.share % 1 - 0.5) < 0.5 - 1e-9 for g in prepared.groups
        ):
            wanted += len(prepared.groups)  # so that whole patients reach the count
        sizes.append(min(float(accrual.enrolled_by(min(end, 1e18))), wanted))
    return max(sizes)
