"""Size a trial for 85% power, confirm that by simulation, and analyse one simulated trial."""

from pathlib import Path

import msadapt as ms

draft = ms.Design.from_toml(Path(__file__).with_name("os_weighted.toml"))
planning = ms.plan(draft, "benefit", power=0.85)
print(planning)

design = planning.design
print(ms.simulate(design, "benefit", trials=2000, seed=1, log_rank=True))
print(ms.analyze(design, ms.simulated_trial(design, "benefit", seed=1)))
