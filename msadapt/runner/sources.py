"""The two sources of fits: sojourns, real or simulated, and a scenario's expected counts."""

from collections.abc import Sequence
from dataclasses import dataclass

from msadapt.data.sojourns import Sojourns, Window
from msadapt.estimation.counting import count_aligned
from msadapt.estimation.expected import CELLS, expected_fit
from msadapt.estimation.fit import Fit
from msadapt.model.accrual import Accrual
from msadapt.model.process import Process
from msadapt.runner.contrast import Group


@dataclass(frozen=True)
class Observed:
    """Patients' sojourns in a batch of trials. Each `aligned` groups share event times."""

    sojourns: Sojourns
    aligned: int = 1

    def fits(self, window: Window, together: int = 1) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        runs = [(g, g + together) for g in range(0, self.sojourns.bounds.shape[1] - 1, together)]
        size = max(self.aligned // together, 1)
        sets = (runs[first : first + size] for first in range(0, len(runs), size))
        return [fit for each in sets for fit in count_aligned(self.sojourns, window, each)]


@dataclass(frozen=True)
class Expected:
    """What each group's process leads one to expect: a batch of one trial."""

    groups: Sequence[Group]
    processes: Sequence[Process]
    accrual: Accrual
    knots: tuple[float, ...]
    cells: int = CELLS

    def fits(self, window: Window, together: int = 1) -> list[Fit]:
        """One fit for each group, or for each run of `together` groups."""
        arms = [(p, group.share) for p, group in zip(self.processes, self.groups, strict=True)]
        return [
            expected_fit(
                arms[first : first + together], self.accrual, window, self.knots, self.cells
            )
            for first in range(0, len(arms), together)
        ]


Source = Observed | Expected
