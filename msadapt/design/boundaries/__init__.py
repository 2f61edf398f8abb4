"""Boundaries that combine independent stage statistics."""

from msadapt.design.boundaries.base import Boundary
from msadapt.design.boundaries.fisher_combination import fisher
from msadapt.design.boundaries.group_sequential import inverse_normal
from msadapt.design.boundaries.table import Bounds, bounds
from msadapt.design.boundaries.two_stages import TwoStageBoundary, two_stage

__all__ = [
    "Boundary",
    "Bounds",
    "TwoStageBoundary",
    "bounds",
    "fisher",
    "inverse_normal",
    "two_stage",
]
