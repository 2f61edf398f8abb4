"""The plain log-rank combination test, as a benchmark on the same simulated trials."""

from dataclasses import replace

import numpy as np

from msadapt.arrays import Floats, ratio
from msadapt.data.patients import CENSORED
from msadapt.data.sojourns import Cut, Sojourns, Window
from msadapt.design.timeline import Timeline
from msadapt.estimation.counting import count
from msadapt.model.graph import Model
from msadapt.model.time import just_after
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.stages import Branch, state_counts
from msadapt.runner.statistics import DecisionInputs

# With each arm as a state of its own, one fit has both arms' counts at the same times.
_BY_ARM = Model(
    states=("experimental", "control", "event"),
    transitions=(("experimental", "event"), ("control", "event")),
)


def by_arm(sojourns: Sojourns, is_event: np.ndarray) -> Sojourns:
    """A whole batch with arms for states; `is_event` marks the transitions that count."""
    sizes = np.diff(sojourns.bounds, axis=1)
    arms = np.broadcast_to(np.arange(sizes.shape[1], dtype=np.int16) % 2, sizes.shape)
    state = np.repeat(arms.ravel(), sizes.ravel())
    counts = np.append(is_event, False)[sojourns.transition[: len(state)]]
    transition = np.where(counts, state, np.int16(CENSORED))
    return replace(sojourns, model=_BY_ARM, state=state, transition=transition)


def score(sojourns: Sojourns, window: Window) -> tuple[Floats, Floats]:
    """Expected less observed experimental events, and its variance, summed over strata."""
    total, variance = np.zeros((2, len(sojourns.bounds)))
    for group in range(0, sojourns.bounds.shape[1] - 1, 2):
        fit = count(sojourns, window, group, 2)
        at_risk, events = fit.Y[:, :, 0] + fit.Y[:, :, 1], fit.dN[:, :, 0] + fit.dN[:, :, 1]
        share = fit.Y[:, :, 0] / np.maximum(at_risk, 1)
        total += (events * share - fit.dN[:, :, 0]).sum(axis=1)
        ties = (at_risk - events) / np.maximum(at_risk - 1, 1)
        variance += (events * share * (1 - share) * ties).sum(axis=1)
    return total, variance


class LogRank:
    """Stage z from the increments of the OS log-rank score between analyses.

    The design's boundary and rule are kept; the rule sees this z and the usual surrogate.
    """

    def __init__(self, runner: StageRunner, sojourns: Sojourns) -> None:
        self._runner, self._sojourns = runner, sojourns
        model = sojourns.model
        self._deaths = by_arm(sojourns, ~np.isin(model.targets, model.sources))
        self._so_far = np.zeros((2, len(sojourns.bounds)))

    def read(self, branch: Branch, timeline: Timeline) -> DecisionInputs:
        """One stage of one branch."""
        window = Window(Cut(timeline.cut.at), enrolled_until=just_after(timeline.recruited_until))
        now = np.array(score(self._deaths.take(branch.trials), window))
        gain, information = now - self._so_far[:, branch.trials]
        self._so_far[:, branch.trials] = now
        z = ratio(gain, np.sqrt(np.maximum(information, 0)))[:, None]
        if timeline.is_final:
            return DecisionInputs(z)
        prepared = self._runner.prepared
        source = prepared.observed(self._sojourns.take(branch.trials))
        fits = source.fits(prepared.method.windows(timeline)[0])
        surrogate = prepared.log_surrogate(fits, timeline.cut.horizon)
        in_state = state_counts(prepared, timeline, source)
        return DecisionInputs(z, None, surrogate.value, surrogate.arm("control").value, in_state)
