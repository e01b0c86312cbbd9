"""Models where satellites and stations are, and which links join them."""
