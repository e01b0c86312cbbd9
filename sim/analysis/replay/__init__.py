"""Holding today's code, or an outside agent, to a recording."""
