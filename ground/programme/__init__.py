"""The linear programme that shares out airtime, antennas, processors, storage and charge among tasks.

`sat2c bound` solves it for a whole scenario, and the planner for what it knows now. Data is a fluid in it.
"""
