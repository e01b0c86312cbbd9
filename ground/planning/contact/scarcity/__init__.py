"""When tasks compete, the planner solves the programme, books along its flows, and sets prices."""
