"""The passes that a satellite can count on, from the shares in its contact table."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from common.physics.allocation import at_price
from common.physics.radio import RadioModel
from common.protocol.packets import ContactTable, Hops, planned_channels

# The typical energy of a bit is the mean over this many of a table's first passes.
_PASSES_TO_COST = 8


class PassRoute(NamedTuple):
    """A timed route of the contact table, which ends in this satellite's pass or in a relay's.

    The satellite can send on it from `start_s` to `end_s`, and expects to send `bits`. Where other satellites
    want the same antennas, `turn_s` has the start and the end of this satellite's turn.
    """

    start_s: float
    end_s: float
    bits: float
    turn_s: tuple[float, float] | None
    hops: Hops

    @property
    def is_contested(self) -> bool:
        """Whether other satellites want the station's antennas during the pass."""
        return self.turn_s is not None

    @property
    def is_live(self) -> bool:
        """Whether all hops are up together, so that no data has to wait at a relay."""
        return self.hops[-1].start_s <= self.start_s

    def turn_left_s(self, now_s: float) -> float:
        """Return how much longer the satellite's turn lasts, which is zero outside the turn.

        A route that is uncontested, or that goes over relays, counts as one turn from start to end.
        """
        if self.turn_s is None or len(self.hops) > 1:
            return self.end_s - now_s
        turn_start_s, turn_end_s = self.turn_s
        return turn_end_s - now_s if turn_start_s <= now_s + 1e-7 < turn_end_s else 0.0


class Volume:
    """How many bits some passes can take down by each time. Where passes overlap, the fastest counts."""

    def __init__(self, spans: Sequence[tuple[float, float, float]]) -> None:
        """Add up `spans`, each of which is a start, an end and the bits that land evenly between them."""
        self._times_s = sorted({time_s for span in spans for time_s in span[:2]})
        self._rates_bps = [0.0] * len(self._times_s)
        for start_s, end_s, bits in spans:
            for index in range(bisect_left(self._times_s, start_s), bisect_left(self._times_s, end_s)):
                self._rates_bps[index] = max(self._rates_bps[index], bits / (end_s - start_s))
        steps = zip(pairwise(self._times_s), self._rates_bps, strict=False)
        self._bits = [0.0, *accumulate((end_s - start_s) * rate_bps for (start_s, end_s), rate_bps in steps)]

    def between_bits(self, from_s: float, until_s: float) -> float:
        """Return how many bits the passes can take down between two times."""
        return max(self._landed_by_bits(until_s) - self._landed_by_bits(from_s), 0.0)

    def first_chance_s(self, from_s: float) -> float:
        """Return the first time from `from_s` on at which anything can land, or else infinity."""
        for place in range(max(bisect_right(self._times_s, from_s) - 1, 0), len(self._times_s)):
            if self._rates_bps[place]:
                return max(self._times_s[place], from_s)
        return math.inf

    def last_chance_s(self, due_s: float) -> float:
        """Return the last time up to a deadline at which a pass is under way, or -inf if none has been."""
        index = bisect_left(self._times_s, due_s) - 1
        if index < 0:
            return -math.inf
        return due_s if self._rates_bps[index] else self._times_s[index]

    def _landed_by_bits(self, time_s: float) -> float:
        """Return how many bits the passes can take down from the first pass until a time."""
        index = bisect_right(self._times_s, time_s) - 1
        if index < 0:
            return 0.0
        return self._bits[index] + (time_s - self._times_s[index]) * self._rates_bps[index]


class Passes:
    """The routes of a contact table in which the satellite has a share, in order of their starts.

    `expected` is the volume that the satellite can count on, when other satellites take their shares.
    """

    def __init__(self, radio: RadioModel, table: ContactTable) -> None:
        self._radio = radio
        self._routes = sorted(
            (
                _pass_route(table.ways[share.place], share.bits, share.turn_s)
                for share in table.shares
                if share.place < len(table.ways)
            ),
            key=lambda route: route.start_s,
        )
        self.has_relays = any(len(route.hops) > 1 for route in self._routes)
        # If no data has to wait at a relay, the planner is in reach whenever anything can land.
        self.has_only_live_relays = self.has_relays and all(route.is_live for route in self._routes)
        self.any_is_contested = any(route.is_contested for route in self._routes)
        self._starts_s = [route.start_s for route in self._routes]
        # For each route, this has the time by which that route and all earlier ones have ended.
        self._latest_ends_s = list(accumulate((route.end_s for route in self._routes), max))
        self.expected = Volume([(*_own_time_s(route), route.bits) for route in self._routes if route.bits])
        # The table says nothing of what comes after this.
        self.known_until_s = math.inf if table.renew_s is None else 2 * table.renew_s - table.made_s

    @cached_property
    def whole(self) -> Volume:
        """The volume that the satellite could take down if it had the stations' antennas to itself."""
        spans = []
        for route in self._routes:
            start_s, end_s = _landing_s(route)
            last = planned_channels(self._radio, route.hops)[-1]
            alone_bits = self._radio.rate_bps(last, last.cap_w) * (end_s - start_s)
            spans.append((start_s, end_s, max(alone_bits, route.bits) if route.is_contested else route.bits))
        return Volume(spans)

    @cached_property
    def j_per_bit(self) -> float:
        """The typical energy of sending one bit to the ground, with each hop at its thriftiest power."""
        costs_j = [
            at_price(self._radio, planned_channels(self._radio, route.hops), 1.0, 0.0).energy_j
            for route in self._routes[:_PASSES_TO_COST]
        ]
        finite_j = [cost_j for cost_j in costs_j if math.isfinite(cost_j)]
        return sum(finite_j) / len(finite_j) if finite_j else 0.0

    def open_at(self, now_s: float, peers: Collection[str]) -> list[PassRoute]:
        """Return the routes that are open now by the table, and whose first hop leads to one of `peers`."""
        first = bisect_right(self._latest_ends_s, now_s)
        end = bisect_right(self._starts_s, now_s + 1e-7)
        begun = self._routes[first:end]
        return [route for route in begun if route.end_s > now_s and route.hops[0].to in peers]

    def is_link_overdue(self, since_s: float, now_s: float, peers: Collection[str]) -> bool:
        """Return whether a route has opened since `since_s` by the table, but its first link is not up."""
        first = bisect_right(self._starts_s, since_s)
        end = bisect_right(self._starts_s, now_s + 1e-7)
        return any(route.hops[0].to not in peers for route in self._routes[first:end])

    def next_after(self, now_s: float) -> PassRoute | None:
        """Return the first route that opens after now, or None if the table has no more."""
        index = bisect_right(self._starts_s, now_s + 1e-7)
        return self._routes[index] if index < len(self._routes) else None

    def longest_gap_s(self, from_s: float, until_s: float) -> float:
        """Return the longest spell between two times in which the table has no live route to the planner."""
        until_s = min(until_s, self.known_until_s)
        first = bisect_right(self._latest_ends_s, from_s)
        end = bisect_left(self._starts_s, until_s)
        longest_s = 0.0
        gap_start_s = from_s
        for route in self._routes[first:end]:
            if route.is_live:
                longest_s = max(longest_s, route.start_s - gap_start_s)
                gap_start_s = max(gap_start_s, route.end_s)
        return max(longest_s, until_s - gap_start_s)


def _pass_route(hops: Hops, bits: float, turn_s: tuple[float, float] | None) -> PassRoute:
    """Return the `PassRoute` of some timed hops, which opens once all of the hops are up.

    If the first hop has set by then, the route opens with that hop, and the data waits at a relay.
    """
    all_up_s = max(hop.start_s for hop in hops)
    start_s = all_up_s if all_up_s < hops[0].end_s else hops[0].start_s
    return PassRoute(start_s, hops[0].end_s, bits, turn_s, hops)


def _landing_s(route: PassRoute) -> tuple[float, float]:
    """Return the start and the end of the time in which a route's data can reach its station."""
    last = route.hops[-1]
    start_s = max(last.start_s, route.start_s)
    return start_s, max(last.end_s, start_s + 1e-6)


def _own_time_s(route: PassRoute) -> tuple[float, float]:
    """Return the start and the end of the time in which the satellite expects its share to land.

    That is its turn in a contested pass of its own, and otherwise all the time in which data can land.
    """
    if route.turn_s and len(route.hops) == 1:
        turn_start_s, turn_end_s = route.turn_s
        if turn_start_s < turn_end_s:
            return route.turn_s
    return _landing_s(route)
