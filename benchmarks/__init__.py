"""Speed and memory targets. `make bench` runs them all; docs/performance.md holds the latest table."""
