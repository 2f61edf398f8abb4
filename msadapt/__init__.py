"""Confirmatory adaptive clinical trials in Markov multi-state models."""
