"""The harness: the physical world that the nodes live in."""
