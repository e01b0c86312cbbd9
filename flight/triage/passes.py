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

_PASSES_TO_COST = 8


class Pass(NamedTuple):
    """A timed route on which the satellite can send from `start_s` to `end_s`, and expects to send `bits`.

    Where other satellites want the same antennas, it has only a turn to itself.
    """

    start_s: float
    end_s: float
    bits: float
    turn_s: tuple[float, float] | None
    hops: Hops

    @property
    def is_contested(self) -> bool:
        return self.turn_s is not None

    @property
    def is_live(self) -> bool:
        """Whether all hops are up together, so that no data has to wait at a relay."""
        return self.hops[-1].start_s <= self.start_s

    def turn_left_s(self, now_s: float) -> float:
        """Return how much longer the satellite's turn lasts, which is zero outside it."""
        if self.turn_s is None or len(self.hops) > 1:
            return self.end_s - now_s
        return self.turn_s[1] - now_s if self.turn_s[0] <= now_s + 1e-7 < self.turn_s[1] else 0.0


class Volume:
    """How much can have landed by each time. Where passes overlap, the one radio takes the best."""

    def __init__(self, spans: Sequence[tuple[float, float, float]]) -> None:
        """Each span is a start, an end and the bits between them."""
        self._times_s = sorted({time_s for span in spans for time_s in span[:2]})
        self._rates_bps = [0.0] * len(self._times_s)
        for start_s, end_s, bits in spans:
            for place in range(bisect_left(self._times_s, start_s), bisect_left(self._times_s, end_s)):
                self._rates_bps[place] = max(self._rates_bps[place], bits / (end_s - start_s))
        steps = zip(pairwise(self._times_s), self._rates_bps, strict=False)
        self._bits = [0.0, *accumulate((end_s - start_s) * rate_bps for (start_s, end_s), rate_bps in steps)]

    def between_bits(self, from_s: float, until_s: float) -> float:
        return max(self._by_bits(until_s) - self._by_bits(from_s), 0.0)

    def last_chance_s(self, due_s: float) -> float:
        """Return the last time up to a deadline at which anything can land, or else -inf."""
        place = bisect_left(self._times_s, due_s) - 1
        if place < 0:
            return -math.inf
        return due_s if self._rates_bps[place] else self._times_s[place]

    def _by_bits(self, time_s: float) -> float:
        place = bisect_right(self._times_s, time_s) - 1
        return (
            self._bits[place] + (time_s - self._times_s[place]) * self._rates_bps[place]
            if place >= 0
            else 0.0
        )


class Passes:
    """A table's passes in order. `expected` is its share of them, and `whole` what it could send alone."""

    def __init__(self, radio: RadioModel, table: ContactTable) -> None:
        self._radio = radio
        self._passes = sorted(
            (
                _pass(table.ways[share.place], share.bits, share.turn_s)
                for share in table.shares
                if share.place < len(table.ways)
            ),
            key=lambda one: one.start_s,
        )
        self.has_relays = any(len(one.hops) > 1 for one in self._passes)
        # Over such relays the planner is in reach whenever anything can land.
        self.has_only_live_relays = self.has_relays and all(one.is_live for one in self._passes)
        self._starts_s = [one.start_s for one in self._passes]
        self._all_over_s = list(accumulate((one.end_s for one in self._passes), max))
        self.expected = Volume([(*_turn_s(one), one.bits) for one in self._passes if one.bits])
        # The table says nothing of what comes after this.
        self.known_until_s = math.inf if table.renew_s is None else 2 * table.renew_s - table.made_s

    @cached_property
    def whole(self) -> Volume:
        spans = []
        for one in self._passes:
            start_s, end_s = _landing_s(one)
            last = planned_channels(self._radio, one.hops)[-1]
            alone_bits = self._radio.rate_bps(last, last.cap_w) * (end_s - start_s)
            spans.append((start_s, end_s, max(alone_bits, one.bits) if one.is_contested else one.bits))
        return Volume(spans)

    @cached_property
    def j_per_bit(self) -> float:
        """What a bit typically costs to send."""
        some = self._passes[:_PASSES_TO_COST]
        costs = [
            at_price(self._radio, planned_channels(self._radio, one.hops), 1.0, 0.0).energy_j for one in some
        ]
        finite = [cost for cost in costs if math.isfinite(cost)]
        return sum(finite) / len(finite) if finite else 0.0

    def open_at(self, now_s: float, peers: Collection[str]) -> list[Pass]:
        """Return the passes that are under way, and whose first link is up."""
        begun = self._passes[
            bisect_right(self._all_over_s, now_s) : bisect_right(self._starts_s, now_s + 1e-7)
        ]
        return [one for one in begun if one.end_s > now_s and one.hops[0].to in peers]

    def is_awaited(self, since_s: float, now_s: float, peers: Collection[str]) -> bool:
        """Return whether a pass has lately begun by the table, and its link is not up yet."""
        begun = self._passes[
            bisect_right(self._starts_s, since_s) : bisect_right(self._starts_s, now_s + 1e-7)
        ]
        return any(one.hops[0].to not in peers for one in begun)

    def next_after(self, now_s: float) -> Pass | None:
        place = bisect_right(self._starts_s, now_s + 1e-7)
        return self._passes[place] if place < len(self._passes) else None

    def longest_gap_s(self, from_s: float, until_s: float) -> float:
        """Return the longest time in which no pass is under way, and so the planner is out of reach."""
        longest_s, time_s = 0.0, from_s
        until_s = min(until_s, self.known_until_s)
        for one in self._passes[
            bisect_right(self._all_over_s, from_s) : bisect_left(self._starts_s, until_s)
        ]:
            if one.is_live:
                longest_s, time_s = max(longest_s, one.start_s - time_s), max(time_s, one.end_s)
        return max(longest_s, until_s - time_s)


def _pass(hops: Hops, bits: float, turn_s: tuple[float, float] | None) -> Pass:
    """Data is not sent to a relay before all hops are up, unless the first is down by then."""
    all_up_s = max(hop.start_s for hop in hops)
    start_s = all_up_s if all_up_s < hops[0].end_s else hops[0].start_s
    return Pass(start_s, hops[0].end_s, bits, turn_s, hops)


def _landing_s(one: Pass) -> tuple[float, float]:
    last = one.hops[-1]
    start_s = max(last.start_s, one.start_s)
    return start_s, max(last.end_s, start_s + 1e-6)


def _turn_s(one: Pass) -> tuple[float, float]:
    return (
        one.turn_s if one.turn_s and len(one.hops) == 1 and one.turn_s[0] < one.turn_s[1] else _landing_s(one)
    )
