"""Holding a forecast against simulated trials, where counts are too small to trust it unseen."""

from collections.abc import Iterator

from msadapt.planning.forecast import Forecast
from msadapt.runner.characteristics import RunningSums
from msadapt.runner.diagnostics import is_large
from msadapt.runner.methods.base import StageRunner
from msadapt.simulation.experiment import Experiment
from msadapt.simulation.results import Rates, rates_of

_MOST_TRIALS = 24_000
_TOLERANCE = 0.02


def verify(runner: StageRunner, scenario: str, forecast: Forecast) -> Iterator[str]:
    """A warning if the power may be off by 2 points. Trials stop once that is clear."""
    prepared = runner.prepared
    if is_large(runner, scenario):
        return
    experiment, sums = Experiment(prepared, scenario, 0), RunningSums()
    step = experiment.round_of(1500)
    for first in range(0, _MOST_TRIALS, step):
        sums.merge(experiment.run(first, first + step)[0])
        simulated = Rates(**rates_of(prepared, sums))
        apart, noise = abs(simulated.reject - forecast.reject), 2.5 * simulated.reject_se
        if apart + noise < _TOLERANCE:
            return
        if apart - noise > _TOLERANCE:
            break
    if apart + simulated.reject_se > 0.9 * _TOLERANCE:
        verb = "overstates" if forecast.reject > simulated.reject else "understates"
        yield (
            f"Scenario '{scenario}': the plan {verb} the chance of rejecting, and is not to be "
            f"trusted. It gives {forecast.reject:.1%}, and {simulated.trials:,} simulated trials "
            f"gave {simulated.reject:.1%}: events or risk sets are too few for a large-sample "
            "figure. Size this trial with `simulate`."
        )
