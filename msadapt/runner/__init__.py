"""The one runner that analysis, planning and simulation share.

At each look it takes evidence on every claim, has the method set bounds, lets the procedure
decide, and asks the rule for an option. `loop.py` is that loop. Read the rest from the bottom up:
sources, timing, scenarios, evidence, prepared, reading, procedures, tester, methods.
"""
