"""Settling by simulation whether a design with small counts holds its level."""

from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.sources import Expected
from msadapt.simulation.characteristics import RunningSums
from msadapt.simulation.experiment import Experiment
from msadapt.simulation.patients import PatientSimulator

_MOST_TRIALS = 12_000
# What still counts as holding: 2.8% for a nominal 2.5%.
_TOLERATED = 1.12


def holds(prepared: PreparedDesign, scenario: str, null: Expected) -> bool:
    """Say whether trials under a null clearly stay within the level. They stop once it is clear."""
    experiment, sums = Experiment(prepared, scenario, 0), RunningSums()
    experiment.simulator = PatientSimulator(prepared, scenario, null.processes)
    limit, step = _TOLERATED * prepared.test.alpha, experiment.round_of(2000)
    for trials in range(step, _MOST_TRIALS + step, step):
        sums.merge(experiment.run(trials - step, trials)[0])
        rate = sum(sums["reject", stage + 1] for stage in range(prepared.stages)) / trials
        error = (limit * (1 - limit) / trials) ** 0.5
        if rate < limit - 2.3 * error or rate > limit + error:
            return rate < limit
    return False
