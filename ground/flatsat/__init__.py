"""The ground's programs in a flat-sat: the planner, and the stations with their archive on disk."""
