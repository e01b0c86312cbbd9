"""What crosses a wire: packets between nodes, and messages between a node and the harness."""
