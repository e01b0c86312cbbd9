"""What a satellite does by itself when something runs short while the planner is out of reach."""
