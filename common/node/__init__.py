"""What agents, stations and the planner share: a core without I/O, and the shell that runs it."""
