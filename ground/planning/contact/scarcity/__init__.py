"""What the planner does when tasks compete: it solves the programme, books along its flows, and sets prices."""
