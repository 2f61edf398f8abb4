"""Figures from outside the project, and the designs behind them."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from msadapt.data.sojourns import Cut, Window
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.logrank import by_arm, score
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
    simulator, model = PatientSimulator(PreparedDesign(trial), "s"), trial.model
    endpoints = [(model.sources == 0, events[0], 0.005), (model.targets == 2, events[1], 0.02)]
    rejections = [[], []]
    for batch in range(trials // simulator.batch):
        drawn = simulator.draw(index, batch, simulator.batch)
        for found, (is_event, count, alpha) in zip(rejections, endpoints, strict=True):
            rows = by_arm(drawn, is_event)
            used = len(rows.state)
            dates = np.where(
                rows.transition >= 0, drawn.enrolled[:used] + drawn.exit[:used], np.inf
            )
            # Shift each trial's calendar so that its deciding event falls at time 1000.
            spans = drawn.bounds[:, [0, -1]]
            cuts = [np.partition(dates[a:b], count - 1)[count - 1] for a, b in spans]
            enrolled = drawn.enrolled[:used] + 1000 - np.repeat(cuts, np.diff(spans).ravel())
            if is_event[0]:  # follow-up for PFS ends on leaving the initial state
                enrolled[drawn.state[:used] > 0] = np.inf
            window = Window(Cut(1000), enrolled_until=1000)
            gain, variance = score(replace(rows, enrolled=enrolled), window)
            found.extend(gain / np.sqrt(variance) > -ndtri(alpha))
    return [float(np.mean(found)) for found in rejections]
