"""What is on a line at any moment, reckoned from its baud rate. A port hands bytes over long before."""

import math

_BITS_PER_BYTE = 10  # with the start and stop bits
# Adapters and bridges leave gaps between bytes. Too late an estimate only delays the repeat of a loss.
_SLOWEST = 1.25
# Shorter silences are those of an adapter's buffer.
SILENCE_S = 0.05


class Pace:
    """The timing of one end of a serial line.

    `clear_s` is when all that was written will have arrived, and `heard_s` when the last byte came.
    """

    def __init__(self, baud: float = math.inf) -> None:
        self._baud = baud
        self.clear_s = self.heard_s = self._talk_began_s = -math.inf

    def airtime_s(self, size_bytes: int) -> float:
        return size_bytes * _BITS_PER_BYTE / self._baud

    def wrote(self, size_bytes: int, now_s: float) -> None:
        self.clear_s = max(self.clear_s, now_s) + _SLOWEST * self.airtime_s(size_bytes)

    def has_cleared(self, now_s: float) -> None:
        """Note that all that was written has arrived. A pseudo-terminal is faster than its baud rate."""
        self.clear_s = min(self.clear_s, now_s)

    def heard(self, size_bytes: int, now_s: float, damaged: bool) -> None:
        """Note that bytes have come, and whether they begin a new run of talk."""
        first_byte_s = now_s - self.airtime_s(size_bytes)
        if damaged:  # noise is not talk, or a line that is never silent would hide every hello
            self._talk_began_s = now_s
        elif first_byte_s > self.heard_s + SILENCE_S:
            self._talk_began_s = first_byte_s
        self.heard_s = now_s

    def written_s(self, now_s: float) -> float:
        """Return the earliest that the far end can have written what just came, which may have queued."""
        return self._talk_began_s if now_s < self.heard_s + SILENCE_S else now_s
