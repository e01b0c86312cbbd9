"""Orbits, topology, routing, the planner and the stations. Users reach these through `sim`."""
