"""Readers of the files that a scenario refers to: orbits, stations, tasks, targets, graphs and plans."""
