"""Random numbers from the scenario's seed."""

from random import Random


def stream(seed: int, purpose: str) -> Random:
    """Return the random numbers for one purpose. Drawing more for one purpose changes no other."""
    return Random(f"{seed}/{purpose}")
