"""Interim and final analyses."""
