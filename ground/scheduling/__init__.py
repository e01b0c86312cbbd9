"""Scheduling: timed routes over coming contacts, on which airtime, storage and antennas are reserved."""
