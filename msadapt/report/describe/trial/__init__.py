"""The parts of a real trial's summary, which `analysis.py` puts in order."""
