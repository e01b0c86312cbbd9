"""The best timed route to the ground for one piece of data, which may wait at any satellite.

Both searches use Dijkstra's algorithm. The search for the earliest arrival reaches each satellite once. The
search for the least energy may reach a satellite again at a higher cost, if that arrival is earlier.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from common.limits import MAX_ROUTE_HOPS
from common.physics.link import flight_time_s
from ground.scheduling.calendars import Calendars
from ground.scheduling.links import Link, Links

# As the second of a pair of names, this stands for all of a sender's links.
ANYONE = ""

_SHORTEST_SLOT_S = 1e-9
# In orbit the earliest arrival is first sought only this far ahead, since working out contacts takes time.
_FIRST_LOOK_S = 300.0
# Each further search looks this many times as far.
_LOOK_FACTOR = 6.0
# Where a relay's storage may be full, the search starts this near, so that it finds short gaps in the
# storage.
_FIRST_GAP_S = 8.0
# Each further search for such gaps looks this many times as far.
_GAP_FACTOR = 2.0
# A search that would look this far goes all the way to the deadline.
_LONGEST_LOOK_S = 2e4


class Slot(NamedTuple):
    """The time in which a link carries one burst. `stretch` is the link's stretch in its middle."""

    link: Link
    start_s: float
    end_s: float
    arrive_s: float
    energy_j: float
    stretch: int


Slots = tuple[Slot, ...]


@dataclass(frozen=True)
class Restrictions:
    """What a route must allow for. `closed` satellites relay nothing, and `budget_w` gives each one's power.

    `open_from_s` has satellites, and links as pairs of names, that are of no use until then.
    """

    budget_w: Callable[[str], float]
    closed: Collection[str] = ()
    open_from_s: Mapping[str | tuple[str, str], float] = field(default_factory=dict)


class Query(NamedTuple):
    """A request for a timed route from a `holder`, for data that is ready at `ready_s` and due at `due_s`.

    The holder may radiate `budget_w`, and a `direct` route has no relay. The route ends at a station, or at
    the `helper` if there is one.
    """

    holder: str
    ready_s: float
    due_s: float
    budget_w: float
    direct: bool
    haste: float
    restrictions: Restrictions
    helper: str = ""


class Search:
    """Searches the links for slots that the calendars have free."""

    def __init__(self, links: Links, calendars: Calendars) -> None:
        self._links = links
        self._calendars = calendars

    def earliest(self, query: Query, bits: float) -> Slots | None:
        """Return the slots by which the bits arrive first, or None if they cannot arrive on time.

        The search looks only a short way ahead at first, and further each time that it fails.
        """
        look_s = _FIRST_LOOK_S if self._links.orbits else math.inf
        factor = _LOOK_FACTOR
        # A relay must have room until the data is due, so an earlier date finds the gaps in its storage.
        if self._calendars.could_fill(None, bits):
            look_s = _FIRST_GAP_S
            factor = _GAP_FACTOR
        while True:
            due_s = min(query.due_s, query.ready_s + look_s) if look_s < _LONGEST_LOOK_S else query.due_s
            slots = self._earliest_by_due(query._replace(due_s=due_s), bits)
            if slots or due_s == query.due_s:
                return slots
            look_s *= factor

    def cheapest(self, query: Query, bits: float) -> Slots | None:
        """Return the slots that take the bits down on time for the least energy, or None if none do."""
        order = count()
        ahead_j = self._links.least_downlink_j_per_bit * bits  # the least that a downlink still adds
        # An entry has the least that its whole route can cost, its time, a tie-breaker, its cost so far and
        # its slots. An entry for a next hop also has that hop's untried slots, which are worked out lazily.
        heap: list[tuple[float, float, int, float, Slots, Iterator[Slot | float] | None]] = []
        heap.append((0.0, query.ready_s, next(order), 0.0, (), None))
        reached_s: dict[str, float] = {}
        while heap:
            least_j, time_s, _, spent_j, slots, choices = heappop(heap)
            if choices is not None:
                for choice in choices:
                    if isinstance(choice, float):
                        heappush(heap, (spent_j + choice, time_s, next(order), spent_j, slots, choices))
                        break
                    so_far_j = spent_j + choice.energy_j
                    least_j = so_far_j if choice.link.is_downlink else so_far_j + ahead_j
                    heappush(heap, (least_j, choice.arrive_s, next(order), so_far_j, (*slots, choice), None))
                continue
            if slots and slots[-1].link.is_downlink:
                return slots
            node = slots[-1].link.to if slots else query.holder
            if time_s >= reached_s.get(node, math.inf) or len(slots) == MAX_ROUTE_HOPS:
                continue
            reached_s[node] = time_s
            for link, from_s in self.onward(query, node, time_s, bits):
                if from_s < reached_s.get(link.to, math.inf):
                    after_link_j = 0.0 if link.is_downlink else ahead_j
                    choices = self._slots_by_cost(link, bits, from_s, query.due_s, after_link_j, reached_s)
                    bound_j = next(choices, None)
                    if isinstance(bound_j, float):
                        heappush(heap, (spent_j + bound_j, time_s, next(order), spent_j, slots, choices))
        return None

    def follow(self, query: Query, bits: float, hops: Sequence[tuple[Link, float, float]]) -> Slots | None:
        """Return the first free slots that take the bits over the given links in turn, or None.

        Each link comes with the earliest and the latest time at which its slot may start.
        """
        slots = []
        time_s = query.ready_s
        for link, from_s, latest_s in hops:
            from_s = max(from_s, self._open_from_s(query, link, time_s, bits))
            slot = self.place(link, bits, from_s, latest_s, query.due_s)
            if slot is None:
                return None
            slots.append(slot)
            time_s = slot.arrive_s
        return tuple(slots)

    def onward(self, query: Query, node: str, time_s: float, bits: float) -> Iterator[tuple[Link, float]]:
        """Yield the links that data at a satellite may take next, each with the first time that it may."""
        restrictions = query.restrictions
        budget_w = query.budget_w if node == query.holder else restrictions.budget_w(node)
        for link in self._links.of(node, query.due_s, query.haste, budget_w, query.direct):
            stretch = bisect_right(link.ends_s, time_s)
            if stretch == len(link.ends_s) or link.to in restrictions.closed:
                continue
            if query.helper and link.is_downlink:
                continue
            from_s = self._open_from_s(query, link, max(time_s, link.starts_s[stretch]), bits)
            if from_s < query.due_s:
                yield link, from_s

    def place(self, link: Link, bits: float, from_s: float, latest_s: float, due_s: float) -> Slot | None:
        """Return a link's first free slot for the bits, or None if it has none.

        The slot starts between `from_s` and `latest_s`, and its bits arrive by `due_s`. It may span several
        stretches, but no break in the contact.
        """
        starts_s, ends_s = link.starts_s, link.ends_s
        start_s = from_s
        latest_s = min(latest_s, due_s)
        while start_s <= latest_s:
            first = bisect_right(ends_s, start_s)
            if first == len(ends_s):
                break
            free_from_s, free_until_s = self._calendars.gap_s(
                link.sender, link.to, max(start_s, starts_s[first])
            )
            if free_from_s > start_s:
                start_s = free_from_s
                continue
            # Fill one stretch after another, until the bits run out or the free time does.
            left_bits = bits
            time_s = start_s
            energy_j = 0.0
            last = first
            while left_bits > (volume_bits := (ends_s[last] - time_s) * link.rates_bps[last]):
                left_bits -= volume_bits
                energy_j += volume_bits * link.costs_j_per_bit[last]
                time_s = ends_s[last]
                last += 1
                if time_s >= free_until_s or last == len(ends_s) or starts_s[last] != time_s:
                    break
            else:  # the rest fits in this stretch
                time_s = max(time_s + left_bits / link.rates_bps[last], start_s + _SHORTEST_SLOT_S)
                arrive_s = time_s + flight_time_s(link.distances_m[last])
                if time_s <= free_until_s and arrive_s <= due_s:
                    energy_j += left_bits * link.costs_j_per_bit[last]
                    return Slot(link, start_s, time_s, arrive_s, energy_j, (first + last) // 2)
                time_s = max(time_s, ends_s[last])
            start_s = min(time_s, free_until_s)
        return None

    def free_bits(self, link: Link, from_s: float, until_s: float) -> float:
        """Return what a link could carry between two times, in all the gaps of the calendars."""
        bits = 0.0
        for stretch in range(bisect_right(link.ends_s, from_s), bisect_left(link.starts_s, until_s)):
            time_s = max(link.starts_s[stretch], from_s)
            end_s = min(link.ends_s[stretch], until_s)
            while time_s < end_s:
                free_from_s, free_until_s = self._calendars.gap_s(link.sender, link.to, time_s)
                if free_from_s > time_s:
                    time_s = free_from_s
                else:
                    bits += (min(free_until_s, end_s) - time_s) * link.rates_bps[stretch]
                    time_s = free_until_s
        return bits

    def _earliest_by_due(self, query: Query, bits: float) -> Slots | None:
        """Run one search for the earliest arrival by the query's deadline. Return its slots, or None."""
        order = count()
        # An entry has the time, the energy and the slots so far, and perhaps a link to try from that time.
        heap: list[tuple[float, float, int, Slots, Link | None]] = [
            (query.ready_s, 0.0, next(order), (), None)
        ]
        reached: set[str] = set()
        while heap:
            time_s, spent_j, _, slots, link = heappop(heap)
            if link:
                if link.to in reached:
                    continue
                if slot := self.place(link, bits, time_s, math.inf, query.due_s):
                    heappush(
                        heap, (slot.arrive_s, spent_j + slot.energy_j, next(order), (*slots, slot), None)
                    )
                    next_s = link.ends_s[slot.stretch]
                    if next_s < slot.arrive_s and not self._links.orbits:  # the next contact may be quicker
                        heappush(heap, (next_s, spent_j, next(order), slots, link))
                continue
            node = slots[-1].link.to if slots else query.holder
            if slots and (slots[-1].link.is_downlink or node == query.helper):
                return slots
            if node not in reached and len(slots) < MAX_ROUTE_HOPS:
                reached.add(node)
                for link, from_s in self.onward(query, node, time_s, bits):
                    if link.to not in reached:
                        heappush(heap, (from_s, spent_j, next(order), slots, link))
        return None

    def _slots_by_cost(
        self,
        link: Link,
        bits: float,
        from_s: float,
        due_s: float,
        ahead_j: float,
        reached_s: Mapping[str, float],
    ) -> Iterator[Slot | float]:
        """Yield a link's free slots for the bits, each dearer and earlier than the one before.

        Between the slots it yields numbers. Each is the least that the route from this link on can cost by
        any slot still to come, so the caller can put off that work. `ahead_j` is the least cost after this
        link.
        """
        costs, starts_s = link.costs_j_per_bit, link.starts_s
        first = bisect_right(link.ends_s, from_s)
        last = bisect_left(starts_s, due_s)
        if first >= last:
            return
        bound_j = min(costs[first:last]) * bits + ahead_j
        yield bound_j
        before_s = math.inf
        for stretch in sorted(range(first, last), key=costs.__getitem__):
            begin_s, end_s = starts_s[stretch], link.ends_s[stretch]
            if begin_s >= before_s:
                continue
            least_j = costs[stretch] * bits + ahead_j
            if least_j > bound_j:
                bound_j = least_j
                yield bound_j
            before_s = min(before_s, reached_s.get(link.to, math.inf))
            if before_s <= from_s:
                return
            # A burst that outlasts the stretch is centred on it.
            overhang_s = max(bits / link.rates_bps[stretch] - (end_s - begin_s), 0.0)
            earliest_s = max(from_s, begin_s - overhang_s / 2)
            if slot := self.place(link, bits, earliest_s, min(end_s, before_s), due_s):
                yield slot
                if slot.energy_j + ahead_j < least_j * 1.01:  # no later slot can then be notably cheaper
                    before_s = slot.start_s

    def _open_from_s(self, query: Query, link: Link, time_s: float, bits: float) -> float:
        """Return the first time from `time_s` on at which a link may be used and its receiver has room."""
        if open_from_s := query.restrictions.open_from_s:
            keys = (link.to, (link.sender, link.to), (link.sender, ANYONE))
            time_s = max(time_s, *(open_from_s.get(key, 0.0) for key in keys))
        if link.is_downlink:
            return time_s
        return max(time_s, self._calendars.room_from_s(link.to, bits, query.due_s))
