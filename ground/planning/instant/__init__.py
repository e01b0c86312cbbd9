"""The strategy that routes tasks over the links that are up at one instant."""
