"""Figures from outside the project, and the designs behind them."""

import numpy as np
from scipy.special import ndtri

from msadapt.data.sojourns import Cut, Window
from msadapt.design.groups import EVERYONE
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.patients import PatientSimulator
from tests.support import CONTROL, SCENARIOS, design, fixed, hazards, threshold

DESIGNS = {
    "delayed_entry": design(
        test={"interim_sees": "all"}, rule=threshold((36, 48, 24), (26, 32, 12))
    ),
    "increments": design(
        test={
            "method": "increments",
            "boundary": "constant",
            "stage1_share": None,
            "planning": "null",
        },
        interim={"at": 24, "horizon": 6},
        rule=threshold((36, 48, 24), (24, 36, 12), min_z=0.0),
        accrual={"rate": 16},
    ),
    "weighted": design(
        hypothesis={"name": "os_weighted", "planning": "benefit"},
        test={"interim_sees": "all", "stage1_share": 0.35},
        interim={"at": 24, "horizon": 21},
        rule=fixed(36, 48, 40),
        accrual={"rate": 16},
        scenarios={
            **SCENARIOS,
            "benefit": {"control": CONTROL, "experimental": hazards(0.039, 0.0078, 0.117)},
        },
    ),
}
# Rejection rates from a separately written simulator, and its numbers of trials.
RATES = {
    ("delayed_entry", "null"): (0.0245, 100_000),
    ("delayed_entry", "equal_os"): (0.0246, 100_000),
    ("delayed_entry", "benefit"): (0.811, 100_000),
    ("increments", "null"): (0.0237, 40_000),
    ("increments", "equal_os"): (0.0244, 40_000),
    ("increments", "benefit"): (0.696, 40_000),
}

# The scenarios of Erdmann, Beyersmann and Rufibach, with the event counts and the power for PFS
# and OS from the repository moedancer/MultSurvTrialDesign.
TRIALS = [
    ((0.10, 0.40, 0.30), (0.06, 0.30, 0.30), (433, 630), (0.796, 0.812)),
    ((0.50, 0.30, 0.60), (0.30, 0.28, 0.50), (452, 747), (0.793, 0.786)),
    ((0.18, 0.15, 0.255), (0.14, 0.112, 0.25), (644, 742), (0.796, 0.808)),
    ((0.23, 0.07, 0.19), (0.18, 0.06, 0.17), (940, 963), (0.800, 0.810)),
]


def log_rank_power(index, trials=40_000):
    """Of event-driven log-rank tests on drawn patients: PFS at level .005, and OS at .02."""
    control, experimental, events, _ = TRIALS[index]
    trial = design(
        rule=fixed(32, 200, 24),
        accrual={"rate": 50, "dropout": -np.log(0.9) / 12},
        scenarios={"s": {"control": hazards(*control), "experimental": hazards(*experimental)}},
    )
    prepared = PreparedDesign(trial)
    simulator, states = PatientSimulator(prepared, "s"), trial.model.states
    endpoints = [(states[1:], events[0], 0.005), (states[2:], events[1], 0.02)]
    rejections = [[], []]
    for batch in range(trials // simulator.batch):
        source = prepared.observed(simulator.draw(index, batch, simulator.batch))
        for found, (event, count, alpha) in zip(rejections, endpoints, strict=True):
            at = source.event_date(count, event, np.inf, EVERYONE)
            treated, control = source.endpoint_fits(
                Window(Cut(at), enrolled_until=at), event
            ).values()
            score, variance = treated.log_rank(control)
            found.extend(score / np.sqrt(variance) < ndtri(alpha))
    return [float(np.mean(found)) for found in rejections]
