"""Operating characteristics from expected counts."""
