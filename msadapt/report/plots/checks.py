"""The cross-check against lifelines, and the Markov check."""

import numpy as np
from scipy.special import ndtri

from msadapt.arrays import Floats
from msadapt.estimation.markov import MarkovCheck, TransitionTest
from msadapt.estimation.with_lifelines.crosscheck import Crosscheck
from msadapt.estimation.with_lifelines.curve_check import CurveCheck
from msadapt.report.plots import style
from msadapt.report.plots.canvas import Canvas

_POINTS_PER_CURVE = 12
_BEST_TO_WORST = ("agree", "expected difference", "disagree")


def agreement(canvas: Canvas, result: Crosscheck) -> None:
    """Our values against lifelines', each curve scaled to its largest value."""
    for index, quantity in enumerate(dict.fromkeys(row.quantity for row in result.comparisons)):
        rows = [row for row in result.comparisons if row.quantity == quantity]
        theirs, ours = np.concatenate([_scaled(row) for row in rows], axis=1)
        look = style.points(index, fillstyle="none", markersize=5)
        status = max((row.status for row in rows), key=_BEST_TO_WORST.index)
        largest = np.max([row.difference for row in rows])
        reach = "" if status == "agree" else f", up to {largest:.2g}"
        canvas.plot(f"{quantity}: {status}{reach}", theirs, ours, **look)
    canvas.plot("Equal", [0, 1], [0, 1], zorder=1, **style.guide("-"))
    canvas.label_axes(f"lifelines {result.lifelines_version}, scaled", "msadapt, scaled")
    canvas.legend()


def _scaled(row: CurveCheck) -> Floats:
    """A few pairs (theirs, ours), among them the one that differs most."""
    spread = np.linspace(0, len(row.times) - 1, _POINTS_PER_CURVE).astype(int)
    shown = np.union1d(spread, np.abs(row.ours - row.theirs).argmax())
    pairs = np.array([row.theirs, row.ours])
    return pairs[:, shown] / (np.abs(pairs[np.isfinite(pairs)]).max(initial=0) or 1)


def markov_tests(canvas: Canvas, result: MarkovCheck) -> None:
    """Each transition's z, and whether it is flagged."""
    ax, tests = canvas.ax, result.transitions
    limit = -float(ndtri(result.level / 2))
    for index, name in enumerate(("Not flagged", "Flagged after adjustment")):
        rows = [i for i, t in enumerate(tests) if t.z is not None and t.flagged == bool(index)]
        if rows:
            z = np.array([tests[row].z for row in rows])
            canvas.plot(name, z, rows, **style.points(index))
    band = ax.axvspan(-limit, limit, zorder=0, **style.shade(style.GREY, strength=0.15))
    canvas.key(band, f"Unadjusted p above {result.level:g}")
    ax.axvline(0, zorder=1, **style.guide())
    reach = 1.15 * max([3.0, *(abs(test.z) for test in tests if test.z is not None)])
    ax.set_xlim(-reach, reach)
    canvas.label_rows(
        [_row_label(test) for test in tests], "z (positive: later entry, higher hazard)"
    )


def _row_label(test: TransitionTest) -> str:
    if test.adjusted_p_value is None:
        return f"{test.transition} (not tested)"
    return f"{test.transition} (adjusted p = {max(test.adjusted_p_value, 1e-300):.2g})"
