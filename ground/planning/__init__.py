"""The planner: a state machine that routes tasks as they come and sees its plans acknowledged."""
