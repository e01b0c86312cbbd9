"""The flat-sat: every node of a scenario as a program of its own, on the wall clock and with no harness."""
