"""Operating characteristics from simulated patients."""
