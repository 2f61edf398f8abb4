"""What a rule sees at a planned interim: normal points around the expected figures."""

from dataclasses import dataclass, field

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.errors import DesignError
from msadapt.runner.reading import Figures


@dataclass(frozen=True, eq=False)
class DrawnFigures(Figures):
    """These figures have one value for each point. `drawn` holds them by name and experimental arm.

    A figure that was not drawn is taken from `expected`, which refuses what a design cannot have.
    """

    expected: Figures
    drawn: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def log_surrogate(self, claim: Claim) -> Floats:
        return self._of("log_surrogate", claim)

    def control_surrogate(self, claim: Claim) -> Floats | None:
        return self.drawn.get(("control_surrogate", claim.arm))

    def pfs_z(self, claim: Claim) -> Floats:
        return self._of("pfs_z", claim)

    def pfs_hr(self, claim: Claim) -> Floats:
        return self._of("pfs_hr", claim)

    def in_state(self, state: str, arm: str) -> Floats:
        raise DesignError("a rule that counts patients cannot be planned; simulate it", "rule")

    def _of(self, name: str, claim: Claim) -> Floats:
        if (name, claim.arm) in self.drawn:
            return self.drawn[name, claim.arm]
        return getattr(self.expected, name)(claim)
