"""Moving data over one hop: receiving, the queue for the radio, transfers and bursts."""
