"""The most value that any planner could deliver, and what limits it."""
