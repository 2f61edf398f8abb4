"""The counts that a scenario leads one to expect, as a fit."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from msadapt.arrays import Floats
from msadapt.data.sojourns import Window
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process

CELLS = 3000


def covering(window: Window, accrual: Accrual, times: Floats) -> Floats:
    """How many patients' windows cover each study time, less those who dropped out before it."""
    earliest = np.full(times.shape, window.enrolled_after)
    for cut in window.seen:
        earliest = np.where(times <= cut.horizon, np.maximum(earliest, cut.at - times), earliest)
    latest = np.minimum(window.enrolled_until, window.cut.at - times)
    patients = np.maximum(accrual.enrolled_by(latest) - accrual.enrolled_by(earliest), 0)
    return patients * np.exp(-accrual.dropout * times)


@lru_cache(maxsize=128)
def _cells(
    process: Process, horizon: float, knots: tuple[float, ...], cells: int
) -> tuple[Floats, ...]:
    grid = np.union1d(np.linspace(0, horizon, cells + 1), [k for k in knots if k < horizon])
    middles = (grid[1:] + grid[:-1]) / 2
    return middles, np.diff(process.cumulative_hazard(grid), axis=0), process.occupation(middles)


def expected_fit(
    arms: Sequence[tuple[Process, float]],
    accrual: Accrual,
    window: Window,
    knots: tuple[float, ...] = (),
    resolution: int = CELLS,
) -> Fit:
    """Expected counts on a fine grid that has a cell boundary at each of `knots`.

    `arms` are pooled; each is a process with its share of all patients.
    """
    model = arms[0][0].model
    cells = [_cells(process, window.cut.horizon, knots, resolution) for process, _ in arms]
    times, dA, _ = cells[0]
    covered = covering(window, accrual, times)[:, None]
    at_risk = [share * covered * cell[2] for (_, share), cell in zip(arms, cells, strict=True)]
    Y = sum(at_risk[1:], at_risk[0])
    leaving = Y.take(model.sources, axis=1)
    if len(arms) > 1:
        events = [y[:, model.sources] * cell[1] for y, cell in zip(at_risk, cells, strict=True)]
        dA = np.sum(events, axis=0) / np.maximum(leaving, 1e-300)
    dA = np.ascontiguousarray(dA * (leaving > 0))
    dN = leaving * dA

    last = min(window.enrolled_until, window.cut.at)
    enrolled = accrual.enrolled_by(last) - accrual.enrolled_by(window.enrolled_after)
    starting = np.zeros((1, len(model.states)))
    starting[0, 0] = max(float(enrolled), 0.0) * sum(share for _, share in arms)
    return Fit(model, times[None], dN[None], dA[None], Y[None], starting, "expected")
