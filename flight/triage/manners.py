"""Sharing an antenna with other satellites, without a word to them.

An antenna stays with a satellite for as long as its bursts follow each other without a break.
"""

from flight.triage.passes import Pass

# Out of its turn, a satellite breaks off for a moment after each burst, and a burst is at most this share of
# the pass. The antenna then goes to any satellite that is waiting.
_SLICE, _BREAK_S = 0.06, 0.001


class Manners:
    """Says when the next burst may start, and how long it may be."""

    def __init__(self) -> None:
        self._free_s: float | None = None  # since when the radio has been free

    def start_s(self, now_s: float, by: Pass) -> float:
        """Return when a radio that is free may next send."""
        if self._free_s is None:
            self._free_s = now_s
        return now_s if by.turn_left_s(now_s) else self._free_s + _BREAK_S

    def take_s(self, now_s: float, by: Pass, wanted_s: float) -> float:
        """Note that a burst starts, and return how much of the wanted airtime it may take."""
        self._free_s = None
        if not by.is_contested:
            return wanted_s
        return min(wanted_s, max(by.turn_left_s(now_s), _SLICE * (by.end_s - by.start_s)))
