"""Boundaries that combine independent stage statistics."""

from msadapt.design.boundaries.base import Boundary
from msadapt.design.boundaries.two_stages import TwoStageBoundary, two_stage

__all__ = ["Boundary", "TwoStageBoundary", "two_stage"]
