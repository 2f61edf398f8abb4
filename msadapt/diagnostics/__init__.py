"""What the reader of an analysis, a plan or a simulation should be told. All three share this."""

from msadapt.diagnostics.design import of_design
from msadapt.diagnostics.expected import is_large, of_expected_counts
from msadapt.diagnostics.feasibility import (
    of_next_stage,
    require_feasible,
    require_reachable,
    require_risk_sets,
)

__all__ = [
    "is_large",
    "of_design",
    "of_expected_counts",
    "of_next_stage",
    "require_feasible",
    "require_reachable",
    "require_risk_sets",
]
