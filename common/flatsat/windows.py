"""When a node's links are up, and what they measure then."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta, Struct

from common.physics.link import flight_time_s, gain_at
from common.protocol.messages import LinkReading
from common.quantities import Instant, Name, NonNegative, Positive

# A contact carries the answers to all that was sent on it, and a program takes a while to store and answer.
_ANSWER_S = 0.25


class Window(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """One contact with a peer, as this node sees it. Without `end_s`, it lasts for ever.

    `distances_m` are evenly spaced in time from its start to its end, and `gain_per_w` holds at the first
    of them. A window without a gain is a contact from the peer, on which this node can only answer.
    """

    peer: Name
    start_s: Instant
    distances_m: Annotated[list[NonNegative], Meta(min_length=1)]
    end_s: Instant | None = None
    gain_per_w: Positive | None = None
    rate_bps: Positive | None = None

    @property
    def until_s(self) -> float:
        return math.inf if self.end_s is None else self.end_s

    @property
    def answers_until_s(self) -> float:
        return self.until_s + flight_time_s(self.distances_m[-1]) + _ANSWER_S

    def distance_m(self, time_s: float) -> float:
        steps = len(self.distances_m) - 1
        if not steps or time_s >= self.until_s:
            return self.distances_m[-1]
        place = steps * (time_s - self.start_s) / (self.until_s - self.start_s)
        index = min(int(place), steps - 1)
        before_m, after_m = self.distances_m[index : index + 2]
        return before_m + (after_m - before_m) * (place - index)


class Windows:
    """Says which of a node's windows are open at a time. It is quickest when time only moves on."""

    def __init__(self, windows: Iterable[Window]) -> None:
        self._windows = sorted(windows, key=lambda window: window.start_s)
        edges_s = {
            time_s for one in self._windows for time_s in (one.start_s, one.until_s, one.answers_until_s)
        }
        self._edges_s = sorted(edges_s | {math.inf})
        self._open: list[Window] = []
        self._open_place = -1

    def readings(self, time_s: float) -> dict[str, LinkReading]:
        """Return the links on which the node can send data, by peer."""
        readings = {}
        for window in self._open_at(time_s):
            if window.gain_per_w and time_s < window.until_s:
                distance_m = window.distance_m(time_s)
                gain_per_w = gain_at(window.gain_per_w, window.distances_m[0], distance_m)
                readings[window.peer] = LinkReading(gain_per_w, distance_m, window.rate_bps)
        return readings

    def distances_m(self, time_s: float) -> dict[str, float]:
        """Return the distance to each peer that a frame can reach, over a contact in either direction."""
        return {window.peer: window.distance_m(time_s) for window in self._open_at(time_s)}

    def up_until_s(self, peer: str, time_s: float, by_s: float) -> float:
        """Return when the link to a peer goes down, or `by_s` if that is sooner.

        Windows that touch count as one.
        """
        while time_s < by_s:
            own = [one for one in self._open_at(time_s) if one.peer == peer and one.gain_per_w]
            until_s = max((window.until_s for window in own), default=time_s)
            if until_s <= time_s:
                return time_s
            time_s = until_s
        return by_s

    def next_change_s(self, time_s: float) -> float:
        """Return when a window next opens or closes, or infinity."""
        return self._edges_s[bisect_right(self._edges_s, time_s)]

    def _open_at(self, time_s: float) -> list[Window]:
        place = bisect_right(self._edges_s, time_s)
        if place != self._open_place:
            self._open_place = place
            self._open = [one for one in self._windows if one.start_s <= time_s < one.answers_until_s]
        return self._open
