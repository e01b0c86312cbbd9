"""Defines the result of a run, and the ways to sum it up, check it and write it."""
