"""The audit checks a run against the physics, from its wire, its scenario's keys and its orbits.

Nothing here uses the meter, its formulas or the values that they gave. A checker that shared them would
share their mistakes. `givens.py` lists all that the audit is told.
"""
