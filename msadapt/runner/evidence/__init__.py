"""From fits to the evidence on each claim.

A hypothesis is a score (`score.py`) or a quantity at a horizon (`at_horizon.py`). Each is a kind
of `Component`, and gives the same `Evidence`. Nothing above this package asks which it has.
"""
