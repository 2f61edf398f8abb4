"""The built-in hypotheses, one module each."""
