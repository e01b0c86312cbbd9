"""A scenario made concrete: its network built, and its tasks and faults drawn."""
