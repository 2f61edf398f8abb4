"""Checks that span several tables of a design, so that it fails before a trial does."""
