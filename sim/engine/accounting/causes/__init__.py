"""Works out why a task is not on time, from what the harness metered. docs/results.md has the rules."""
