"""The frozen specification of a trial, its boundaries and its rules."""
