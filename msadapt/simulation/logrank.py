"""The plain log-rank combination test, as a benchmark on the same simulated trials."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import ratio
from msadapt.data.sojourns import Cut, Window
from msadapt.estimation.hazard_ratio import stratified_log_rank
from msadapt.model.time import just_after
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Observed
from msadapt.runner.stages import Branch, Reader
from msadapt.runner.statistics import DecisionInputs


class LogRank:
    """Stage z from the increments of the OS log-rank score between analyses.

    The design's boundary and rule are kept; the rule sees this z and the usual figures of PFS.
    """

    def __init__(self, prepared: PreparedDesign, source: Observed, read: Reader) -> None:
        self._prepared, self._source, self._read = prepared, source, read
        self._so_far = np.zeros((2, len(source.sojourns.bounds)))

    def read(self, branch: Branch) -> DecisionInputs:
        """One stage of one branch."""
        inputs = self._read(branch)
        timeline, deaths = inputs.timeline, self._prepared.design.model.absorbing
        window = Window(Cut(timeline.cut.at), enrolled_until=just_after(timeline.recruited_until))
        fits = self._source.take(branch.trials).endpoint_fits(window, deaths)
        now = stratified_log_rank(list(zip(fits[::2], fits[1::2], strict=True)))
        loss, information = now - self._so_far[:, branch.trials]
        self._so_far[:, branch.trials] = now
        z = ratio(-loss, np.sqrt(np.maximum(information, 0)))[:, None]
        return replace(inputs, z=z, statistics=None)
