"""The contact table on which a satellite flies while it cannot reach the planner."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace as amend

import numpy as np
from msgspec.structs import replace

from common.limits import MAX_FRAME_BYTES
from common.protocol.codec import count_fitting
from common.protocol.packets import ContactTable, Hop, Hops, Share, Sunlight, planned_channels
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.network.earth import DAY_S
from ground.scheduling.charge import ORBIT_S, Charges
from ground.scheduling.contention import Contention
from ground.scheduling.links import THRIFTY, Link, Links, rate_and_cost
from ground.scheduling.scheduler import Scheduler
from ground.scheduling.search import Query, Restrictions, Slot, Slots

_TABLE_BYTES = MAX_FRAME_BYTES - 200
# A table keeps this much room for the share of each of its routes.
_SHARE_BYTES = 32
# A table keeps this much room for its satellite's eclipses.
_SUNLIGHT_BYTES = 1000
# In orbit, a table looks this far ahead.
_SPAN_S = 1.5 * DAY_S
_NEVER_S = 1e9
# A table may have this many of its satellite's own passes, since they are cheap to list.
_MAX_PASSES = 1000
_MAX_HOPS = 100
# Each route over relays takes two searches. In orbit a few will do, since a satellite has passes of its own.
_SEARCHES_IN_ORBIT = 8
# On a drawn network a satellite may have no pass, and so no chance to renew its table.
_SEARCHES_DRAWN = 200
# The part of a pass in which a bit costs at most this many times the least is also listed on its own.
_CORE_COST = 1.15
# Routes over relays are sought for one byte, so that any contact is long enough.
_PROBE_BITS = 8.0


class TableMaker:
    """Makes contact tables. Nothing in a table is reserved, so it takes no account of what is."""

    def __init__(self, config: PlannerConfig, network: Network, links: Links | None = None) -> None:
        self._config = config
        self._has_crosslinks = network.has_crosslinks
        self._scheduler = Scheduler(config, network, links)
        self._restrictions = Restrictions(config.budget_w, config.unscheduled())
        self._fleet_size = len(network.satellites)
        # A satellite counts on its even share of the stations' processors, and uses one station at a time.
        processors = config.ground_processors
        even_share = (
            processors * min(len(network.stations) / len(network.satellites), 1.0) if processors else None
        )
        self._ground_processors = even_share or None
        self._contention = Contention(network)
        self._charges = Charges(config, network)

    def table(self, satellite: str, now_s: float) -> ContactTable:
        """Return a satellite's table: its coming passes and some routes over relays, as many as fit a frame.

        A satellite that takes prices also gets its share of each route, and its eclipses.
        """
        config = self._config
        self._scheduler.advance(now_s)
        horizon_s = now_s + _SPAN_S if self._scheduler.links.orbits else _NEVER_S
        until_s = min(horizon_s, max(config.end_s, now_s + 1))
        budget_w = config.budget_w(satellite)
        query = Query(
            satellite, now_s, until_s, budget_w, direct=True, haste=THRIFTY, restrictions=self._restrictions
        )
        downlinks = [link for link, _ in self._scheduler.search.onward(query, satellite, now_s, bits=1.0)]
        passes: dict[Hops, Link | None] = {}
        for link in downlinks:
            passes.update(self._passes(link, now_s, until_s))
        routes = sorted(passes, key=_start_s)
        passes_until_s = until_s
        if len(routes) > _MAX_PASSES:
            until_s = _start_s(routes[_MAX_PASSES])
            routes = routes[:_MAX_PASSES]
        if self._has_crosslinks and satellite not in config.direct:
            relayed, until_s = self._relayed(query._replace(direct=False, due_s=until_s))
            routes = sorted(dict.fromkeys([*routes, *relayed]), key=_start_s)
        is_priced = config.is_scheduled(satellite) and config.has(satellite, "prices")
        room_bytes = _TABLE_BYTES
        if is_priced:
            room_bytes -= _SHARE_BYTES * len(routes) + _SUNLIGHT_BYTES
        fitting = count_fitting(routes, room_bytes)
        if fitting < len(routes):
            until_s = max(_start_s(routes[fitting]), now_s + 1)
            routes = routes[:fitting]
        renew_s = None if until_s >= min(config.end_s, _NEVER_S) else (now_s + until_s) / 2
        table = ContactTable(now_s, tuple(routes), renew_s, config.objective == "energy")
        if not is_priced:
            return table
        self._contention.cover(now_s, passes_until_s)
        shares = tuple(self._shares(satellite, routes, passes))
        sunlight = self._sunlight(satellite, now_s, passes_until_s)
        return replace(table, shares=shares, sunlight=sunlight, ground_processors=self._ground_processors)

    def _shares(
        self, satellite: str, routes: Sequence[Hops], downlinks: Mapping[Hops, Link | None]
    ) -> Iterator[Share]:
        """Yield the bits that a satellite can expect to send at full power over each route of its table.

        Of its own pass it can expect its turn, or else all. Of a route over relays it can expect an even
        share with the whole fleet.
        """
        radio = self._config.physics_of(satellite).radio
        # A relay's pass counts again only for a route that opens once the last one to it has closed.
        closed_s: dict[tuple[str, Hop], float] = {}
        for place, hops in enumerate(routes):
            last = hops[-1]
            if len(hops) > 1 and max(hop.start_s for hop in hops) >= closed_s.get((hops[-2].to, last), 0.0):
                closed_s[hops[-2].to, last] = hops[0].end_s
                channels = planned_channels(radio, hops)
                rates_bps = [radio.rate_bps(channel, channel.cap_w) for channel in channels]
                bits = min(
                    rate_bps * (hop.end_s - hop.start_s)
                    for rate_bps, hop in zip(rates_bps, hops, strict=True)
                )
                yield Share(place, max(bits, 0.0) / self._fleet_size, (last.start_s, last.end_s))
            elif link := downlinks.get(hops):
                (channel,) = planned_channels(radio, hops)
                thrifty_bps = rate_and_cost(radio, channel, THRIFTY)[0]
                speedup = radio.rate_bps(channel, channel.cap_w) / thrifty_bps if thrifty_bps else 1.0
                turn_s = self._contention.turn(satellite, last.to, last.start_s, last.end_s)
                from_s, until_s = turn_s or (last.start_s, last.end_s)
                yield Share(place, speedup * link.volume_bits(from_s, until_s), turn_s)

    def _sunlight(self, satellite: str, now_s: float, until_s: float) -> Sunlight | None:
        """Return what a satellite needs to foresee its own charge, up to an orbit after `until_s`."""
        system = self._config.power_system_of(satellite)
        if system is None:
            return None
        eclipses = self._charges.eclipses
        changes_s = eclipses.changes_s(satellite, now_s, until_s + ORBIT_S)
        if not eclipses.is_sunlit(satellite, np.array([now_s]))[0]:
            changes_s.insert(0, now_s)
        dusks_s = changes_s[::2]
        dawns_s = [*changes_s[1::2], _NEVER_S]
        return Sunlight(system.solar_w, system.idle_w, tuple(zip(dusks_s, dawns_s, strict=False)))

    def _passes(self, link: Link, now_s: float, until_s: float) -> Iterator[tuple[Hops, Link | None]]:
        """Yield routes of one hop for a downlink: each whole pass, and then the cheapest part of that pass.

        A whole pass comes with the link, and a part of one with None.
        """
        first = bisect_right(link.ends_s, now_s)
        while first < len(link.ends_s) and link.starts_s[first] < until_s:
            after = bisect_left(link.ends_s, link.contact_s(link.starts_s[first])[1], first) + 1
            costs = link.costs_j_per_bit[first:after]
            bound = _CORE_COST * min(costs)
            core = [first + place for place, cost in enumerate(costs) if cost <= bound]
            for begin, end in dict.fromkeys([(first, after - 1), (core[0], core[-1])]):
                typical = (3 * begin + end) // 4
                end_s = min(link.ends_s[end], _NEVER_S)
                hop = self._scheduler.hop(Slot(link, link.starts_s[begin], end_s, end_s, 0.0, typical))
                is_whole = (begin, end) == (first, after - 1)
                yield (hop,), link if is_whole else None
            first = after

    def _relayed(self, query: Query) -> tuple[list[tuple[Hop, ...]], float]:
        """Return a series of routes over relays, and the time up to which the series lasts.

        Each step adds the earliest route, and an alternative that avoids its first link and if possible its
        station. The next step begins when that earliest route's first link closes.
        """
        search = self._scheduler.search
        routes: list[tuple[Hop, ...]] = []
        steps = _SEARCHES_IN_ORBIT if self._scheduler.links.orbits else _SEARCHES_DRAWN
        for _ in range(steps):
            best = search.earliest(query, _PROBE_BITS)
            if best is None:
                return routes, query.due_s
            first_link = (best[0].link.sender, best[0].link.to)
            station = best[-1].link.to
            alternative = self._earliest_without(query, [first_link, station])
            if alternative is None:
                alternative = self._earliest_without(query, [first_link])
            routes += [
                self._widened(slots) for slots in (best, alternative) if slots and 1 < len(slots) <= _MAX_HOPS
            ]
            query = query._replace(ready_s=max(self._widened(best)[0].end_s, query.ready_s + 1))
            if query.ready_s >= query.due_s:
                break
        return routes, min(query.ready_s, query.due_s)

    def _earliest_without(self, query: Query, avoided: Sequence[str | tuple[str, str]]) -> Slots | None:
        """Return the slots of the earliest route that uses none of these nodes and links, or None."""
        restrictions = amend(self._restrictions, open_from_s=dict.fromkeys(avoided, _NEVER_S))
        return self._scheduler.search.earliest(query._replace(restrictions=restrictions), _PROBE_BITS)

    def _widened(self, slots: Slots) -> tuple[Hop, ...]:
        """Return a route's hops, each open for its whole contact and not only for its slot.

        A hop closes early if the hops after it could no longer take the data on.
        """
        hops = []
        end_s = _NEVER_S
        for slot in reversed(slots):
            start_s, contact_end_s = slot.link.contact_s(slot.start_s)
            end_s = min(contact_end_s, end_s - (slot.arrive_s - slot.end_s))
            hops.append(replace(self._scheduler.hop(slot), start_s=start_s, end_s=end_s))
        return tuple(reversed(hops))


def _start_s(hops: tuple[Hop, ...]) -> float:
    return hops[0].start_s
