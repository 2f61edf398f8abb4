"""Reading a look from a source of patients, real or simulated."""

from functools import cached_property

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.data.sojourns import Window
from msadapt.design.claims import Claim
from msadapt.design.timeline import Timeline
from msadapt.errors import DesignError, suggest
from msadapt.estimation.fit import Fit
from msadapt.estimation.hazard_ratio import log_hazard_ratio, stratified_log_rank
from msadapt.model.indices import incidence
from msadapt.runner.evidence.comparison import Comparison, Fits
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.reading import Figures, Reading, StageStatistics
from msadapt.runner.sources import Observed, Source
from msadapt.runner.tester import Tester
from msadapt.runner.timing import Events


def observe(
    tester: Tester, timeline: Timeline, source: Observed, events: Events | None = None
) -> Reading:
    """Read a dated look. A real trial gives its `events`, since its source may not see them all."""
    stage = tester.statistics(timeline, source)
    return Reading(
        timeline,
        stage,
        stage.z,
        events or Events(timeline, source),
        CountedFigures(tester.prepared, stage, source),
        stage.settled.z if stage.settled else None,
    )


class CountedFigures(Figures):
    """These are a rule's figures as a source's counts give them. Each is made on first use."""

    def __init__(self, prepared: PreparedDesign, stage: StageStatistics, source: Source) -> None:
        self._prepared, self._stage, self._source = prepared, stage, source
        self._hazard_ratios: dict[Claim, Floats] = {}

    @property
    def window(self) -> Window:
        """The follow-up that the interim's own cut shows."""
        method, timeline = self._prepared.method, self._stage.timeline
        return Window(method.visible(timeline)[-1], enrolled_until=method.enrolment_end(timeline))

    def log_surrogate(self, claim: Claim) -> Floats:
        own = self._stage.log_surrogate(claim)
        return own.value if own else -np.log(self.pfs_hr(claim))

    def control_surrogate(self, claim: Claim) -> Floats | None:
        own = self._stage.control_surrogate(claim)
        return own.value if own else None

    def pfs_strata(self, claim: Claim) -> list[tuple[Fit, Fit]]:
        """Return the PFS counts of a claim's arm and of its control, in each stratum."""
        if self._prepared.reference:
            raise DesignError(
                "the log-rank z and hazard ratio of PFS need two arms; use the surrogate", "rule"
            )
        return Comparison.of(self._prepared, claim.population).strata(self._pfs_fits)

    def pfs_z(self, claim: Claim) -> Floats:
        score, variance = stratified_log_rank(self.pfs_strata(claim))
        return ratio(-score, np.sqrt(variance))

    def pfs_hr(self, claim: Claim) -> Floats:
        if claim not in self._hazard_ratios:
            self._hazard_ratios[claim] = np.exp(log_hazard_ratio(self.pfs_strata(claim))[0])
        return self._hazard_ratios[claim]

    def in_state(self, state: str, arm: str) -> Floats:
        if arm not in self._last_seen:
            raise DesignError(f"unknown arm '{arm}'; {suggest(arm, sorted(self._last_seen))}")
        return self._last_seen[arm][:, self._prepared.design.model.state_index(state)]

    @cached_property
    def _pfs_fits(self) -> Fits:
        return self._source.endpoint_fits(self.window, self._prepared.design.model.states[1:])

    @cached_property
    def _last_seen(self) -> dict[str, Floats]:
        """Each arm's patients by the state in which they were last seen: (batch, states)."""
        prepared, last = self._prepared, self.window.enrolled_until
        counts = {group: fit.starting for group, fit in self._source.fits(self.window).items()}
        # Every transition that some cut so far has shown moves one patient.
        cuts, moves = (
            prepared.method.visible(self._stage.timeline),
            incidence(prepared.design.model),
        )
        for k, cut in enumerate(cuts):
            for group, fit in self._source.fits(Window(cut, cuts[:k], -np.inf, last)).items():
                counts[group] = counts[group] + fit.dN.sum(axis=1) @ moves
        by_arm: dict[str, Floats] = {}
        for group, count in counts.items():
            by_arm[group.arm] = by_arm.get(group.arm, 0.0) + count
        return by_arm
