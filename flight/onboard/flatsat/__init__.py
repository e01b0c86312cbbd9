"""A satellite of a flat-sat: the flight computer, with a radio that follows the contacts, and an inbox."""
