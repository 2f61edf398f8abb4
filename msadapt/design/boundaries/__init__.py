"""Boundaries that combine independent stage statistics."""
