"""Plan a Q-TWiST trial, simulate it, and analyse one simulated data set."""

from pathlib import Path

import msadapt as ms

design = ms.Design.from_toml(Path(__file__).with_name("design.toml"))
print(ms.plan(design))
print(ms.simulate(design, "benefit", trials=500, seed=1))
print(ms.analyze(design, ms.simulated_trial(design, "benefit", seed=1)))
