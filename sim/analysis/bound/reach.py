"""Finds the tasks that no contact could take to the ground in time, however fast the links were."""

import heapq
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ground.network.contacts import Contact
from ground.programme.grid import Group, merged_s
from ground.programme.problem import Lot
from ground.programme.programme import Layout

# The start and the end of each time in which a link is up, in order.
Spans = Sequence[tuple[float, float]]


def lots_with_contact(layout: Layout) -> set[Lot]:
    """Return the lots that some sequence of contacts leads to a station between release and deadline."""
    return {lot for group in layout.groups for lot in _with_contact(group)}


def _with_contact(group: Group) -> Iterable[Lot]:
    downlinks = _spans_by_sender(group.downlinks)
    arriving: dict[str, list[Contact]] = defaultdict(list)
    for contact in group.crosslinks:
        arriving[contact.receiver].append(contact)
    crosslinks_to = {receiver: _spans_by_sender(contacts) for receiver, contacts in arriving.items()}
    # A departure that meets one deadline meets every later one, so one search serves many lots.
    searched_s = -math.inf
    departures_s: dict[str, float] = {}
    for lot in sorted(group.lots, key=lambda lot: lot.due_s):
        if lot.release_s < _last_up_s(downlinks.get(lot.holder, ()), lot.due_s):
            yield lot
        elif not lot.direct:
            last_chance_s = group.last_chance_s(lot.due_s)
            if departures_s.get(lot.holder, -math.inf) <= lot.release_s and last_chance_s > searched_s:
                searched_s = last_chance_s
                departures_s = _last_departures_s(downlinks, crosslinks_to, last_chance_s)
            if lot.release_s < departures_s.get(lot.holder, -math.inf):
                yield lot


def _last_departures_s(
    downlinks: dict[str, Spans], crosslinks_to: dict[str, dict[str, Spans]], due_s: float
) -> dict[str, float]:
    """Return the last time at which data can leave each satellite and be down by a deadline.

    The search goes back from the stations, and takes a hop to need no time.
    """
    departures_s: dict[str, float] = {}
    # The times in the heap are negated, so that the latest comes first.
    heap = [(-_last_up_s(spans, due_s), satellite) for satellite, spans in downlinks.items()]
    heapq.heapify(heap)
    while heap:
        negated_s, satellite = heapq.heappop(heap)
        if satellite in departures_s:
            continue
        departures_s[satellite] = -negated_s
        for sender, spans in crosslinks_to.get(satellite, {}).items():
            if sender not in departures_s:
                heapq.heappush(heap, (-_last_up_s(spans, departures_s[satellite]), sender))
    return departures_s


def _spans_by_sender(contacts: Iterable[Contact]) -> dict[str, Spans]:
    by_sender: dict[str, list[Contact]] = defaultdict(list)
    for contact in contacts:
        by_sender[contact.sender].append(contact)
    return {sender: list(merged_s(own)) for sender, own in by_sender.items()}


def _last_up_s(spans: Spans, until_s: float) -> float:
    """Return the last time up to `until_s` at which a link is up, or else -inf."""
    begun = bisect_left(spans, until_s, key=lambda span: span[0])
    return min(spans[begun - 1][1], until_s) if begun else -math.inf
