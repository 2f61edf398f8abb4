"""Counts, Nelson–Aalen, Aalen–Johansen and their covariances."""
