"""Sharing a station's antenna with other satellites, without exchanging any packet with them.

An antenna stays with a satellite for as long as that satellite's bursts follow each other without a break.
"""

from flight.triage.passes import PassRoute

# Out of its turn, a satellite sends bursts that last at most this share of the pass.
_BURST_SHARE = 0.06
# Out of its turn, a satellite pauses this long before each burst, so that a waiting one gets the antenna.
_BREAK_S = 0.001


class Manners:
    """Limits when a burst may start and how long it may last, where satellites compete for an antenna."""

    def __init__(self) -> None:
        self._free_since_s: float | None = None  # since when the radio has been free

    def earliest_start_s(self, now_s: float, route: PassRoute) -> float:
        """Return when the idle radio may send: at once in its turn, and otherwise after a short break.

        The break counts from the first call since the last burst.
        """
        if self._free_since_s is None:
            self._free_since_s = now_s
        return now_s if route.turn_left_s(now_s) else self._free_since_s + _BREAK_S

    def begin_burst(self, now_s: float, route: PassRoute, wanted_s: float) -> float:
        """Note that a burst starts, and return how many of the wanted seconds of airtime it may take."""
        self._free_since_s = None
        if not route.is_contested:
            return wanted_s
        return min(wanted_s, max(route.turn_left_s(now_s), _BURST_SHARE * (route.end_s - route.start_s)))
