"""The planner: a core that keeps the backlog and talks to the fleet, and two strategies that find routes."""
