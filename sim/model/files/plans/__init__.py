"""Contact plans: ION's commands, HDTN's JSON, and tables."""
