"""Checks for the author of a hypothesis. They need no test framework."""

from msadapt.testing.check import check_hypothesis

__all__ = ["check_hypothesis"]
