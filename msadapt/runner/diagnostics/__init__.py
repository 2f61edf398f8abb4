"""What the reader of a result, a plan or a simulation should be told."""

from msadapt.runner.diagnostics.warnings import (
    is_large,
    of_design,
    of_expected_counts,
    of_next_stage,
    of_stage,
    require_feasible,
    require_risk_sets,
)

__all__ = [
    "is_large",
    "of_design",
    "of_expected_counts",
    "of_next_stage",
    "of_stage",
    "require_feasible",
    "require_risk_sets",
]
