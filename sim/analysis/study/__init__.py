"""Compares policies and routings over many random runs. docs/study.md describes the method."""
