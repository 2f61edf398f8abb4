"""The cumulative method: the z of all the data so far, at every look.

Read `spending.py` for the classical bounds, `guard.py` for the final critical value where the
interim has a choice, `choices.py` and `guards.py` for what that value is solved from, and
`tester.py` for how a look uses them.
"""
