"""Patients drawn from a scenario, for a batch of trials."""

from collections.abc import Mapping

import numpy as np

from msadapt.arrays import by_trial
from msadapt.data.sojourns import Sojourns
from msadapt.design.groups import Group, Population
from msadapt.design.timeline import Timeline
from msadapt.errors import MAX_ROWS, DesignError
from msadapt.model.hazards import Piecewise
from msadapt.model.process import Process
from msadapt.model.time import just_before
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.simulation.paths import draw_paths, enrol_sooner, guide_to

# Enough to hide Python's overhead, and few enough that a batch's arrays stay in cache.
_PATIENTS_PER_BATCH = 100_000


class PatientSimulator:
    """This draws everyone whom any plan could recruit, followed to the design's last analysis.

    Each group's patients enter one in each of its equal slots of the accrual, at a uniform time
    within it, so the groups stay balanced as under blocked randomisation.
    """

    def __init__(
        self,
        prepared: PreparedDesign,
        scenario: str,
        processes: Mapping[Group, Process] | None = None,
    ) -> None:
        design, self.model = prepared.design, prepared.design.model
        self._shares = np.array([group.share for group in prepared.groups])
        self.size = self.patients = _largest(prepared)
        self._end, self._longest = prepared.scenarios.longest_follow_up, np.inf
        accrual = prepared.accrual.piecewise
        if prepared.is_counted or prepared.candidates:
            # Dates are not known yet. Without an absorbing state, histories have to end somewhere.
            self._end, self._longest = np.inf, self._end * (20 if self.model.absorbing else 2)
        if prepared.candidates:
            # Those who follow the interim come sooner once fewer arms share the accrual.
            first = prepared.first_look()
            before = 0 if first.look.proposed.events else prepared.accrual.enrolled_by(first.cut.at)
            fewest = sum(group.share for group in prepared.lead.population.among(prepared.groups))
            self.patients += float(max(self.size - before, 0) * (1 / fewest - 1))
            if not accrual.rates[-1]:
                accrual = accrual.replace(breaks=(*accrual.breaks, 1e9), rates=(*accrual.rates, 1))
        if self.patients > MAX_ROWS:
            raise DesignError("a simulated trial would exceed 5 million patients", "accrual.rate")
        # Without a horizon the arrays are smaller, and so there is more of that overhead to hide.
        scale = 1 if prepared.at_horizons else 3
        self.batch = int(
            np.clip(scale * _PATIENTS_PER_BATCH // max(self.patients, 1), 1, scale * 500)
        )
        self._accrual = np.array(accrual.pieces())
        self._frailty = design.scenarios[scenario].frailty
        self._semi_markov = design.scenarios[scenario].clock == "semi_markov"

        # Each hazard as Weibull rate and shape, or as a run of columns in one table of pieces.
        processes = processes or prepared.scenarios.processes(scenario)
        stated = (process.dropout for process in processes.values())
        self._dropout = np.array(
            [prepared.accrual.dropout if own is None else own for own in stated]
        )
        hazards = [hazard for process in processes.values() for hazard in process.hazards]
        pieces = [np.array(h.pieces() if isinstance(h, Piecewise) else [[]] * 3) for h in hazards]
        self._pieces = np.concatenate(pieces, axis=1)
        self._guide = guide_to(self._pieces, np.cumsum([0, *(table.shape[1] for table in pieces)]))
        self._weibull = np.array(
            [(0.0, 0.0) if isinstance(h, Piecewise) else (h.rate, h.shape) for h in hazards]
        )

    def draw(self, seed: int, batch: int, trials: int) -> Sojourns:
        """Draw the first `trials` trials of a batch. They depend on seed and batch alone."""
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

    def after_narrowing(self, source: Observed, timeline: Timeline) -> None:
        """Close some groups, and give closed arms' share of the accrual to the others, in place."""
        going = np.array([group in timeline.population for group in source.groups])
        # Strata that go on keep their own share of the accrual.
        share = sum(
            group.share for group in Population(timeline.population.arms).among(source.groups)
        )
        cuts = by_trial(len(source.sojourns.bounds), just_before(timeline.narrowed_at))
        source.enrolment.clear()
        for rows in (source.sojourns, *source.by_endpoint.values()):
            bounds = np.ascontiguousarray(rows.bounds)
            enrol_sooner(bounds, rows.enrolled, cuts, going, share, self._accrual)


def _largest(prepared: PreparedDesign) -> float:
    """Return the most patients that any plan recruits."""
    calendar, shares, sizes = prepared.calendar, np.array([g.share for g in prepared.groups]), []
    for plan in prepared.listed_plans:
        end = min(calendar.time(plan.accrual_end), calendar.cut(plan.final_at).at, 1e18)
        wanted = plan.patients or np.inf
        if plan.patients and not np.allclose(wanted * shares, np.round(wanted * shares), 0, 1e-9):
            wanted += len(shares)  # so that whole patients reach the count
        if plan.strata:  # at worst all of its patients come from those strata
            kept = prepared.population_of(plan).among(prepared.groups)
            wanted = wanted / sum(group.share for group in kept) + len(shares)
        sizes.append(min(float(prepared.accrual.enrolled_by(end)), wanted))
    return max(sizes)
