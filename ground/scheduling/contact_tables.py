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
_SHARE_BYTES, _SUNLIGHT_BYTES = 32, 1000
_SPAN_S = 1.5 * DAY_S
_NEVER_S = 1e9
# A satellite's own passes are cheap to list. Each route through other satellites takes two searches.
_MAX_PASSES, _MAX_HOPS = 1000, 100
# In orbit a satellite has passes of its own, and can renew its table. On a drawn network it may have none.
_SEARCHES_IN_ORBIT, _SEARCHES_DRAWN = 8, 200
# The part of a pass that costs no more than this over its best is listed on its own too.
_CORE_COST = 1.15


class TableMaker:
    """Makes contact tables. Nothing in a table is reserved, so it takes no account of what is."""

    def __init__(self, config: PlannerConfig, network: Network, links: Links | None = None) -> None:
        self._config = config
        self._has_crosslinks = network.has_crosslinks
        self._scheduler = Scheduler(config, network, links)
        self._restrictions = Restrictions(config.budget_w, config.unscheduled())
        self._fleet = len(network.satellites)
        self._contention = Contention(network)
        self._charges = Charges(config, network)

    def table(self, satellite: str, now_s: float) -> ContactTable:
        """Return a satellite's coming passes and some routes over relays, as far as one frame holds them."""
        links, config = self._scheduler.links, self._config
        self._scheduler.advance(now_s)
        until_s = min(now_s + _SPAN_S if links.orbits else _NEVER_S, max(config.end_s, now_s + 1))
        query = Query(
            satellite, now_s, until_s, config.budget_w(satellite), True, THRIFTY, self._restrictions
        )
        downlinks = [link for link, _ in self._scheduler.search.onward(query, satellite, now_s, 1.0)]
        passes = dict(one for link in downlinks for one in self._passes(link, now_s, until_s))
        routes, passes_until_s = sorted(passes, key=_start_s), until_s
        if len(routes) > _MAX_PASSES:
            routes, until_s = routes[:_MAX_PASSES], _start_s(routes[_MAX_PASSES])
        if self._has_crosslinks and satellite not in config.direct:
            relayed, until_s = self._relayed(query._replace(direct=False, due_s=until_s))
            routes = sorted(dict.fromkeys([*routes, *relayed]), key=_start_s)
        is_priced = config.is_scheduled(satellite) and config.has(satellite, "prices")
        room_bytes = _TABLE_BYTES - (_SHARE_BYTES * len(routes) + _SUNLIGHT_BYTES) * is_priced
        if (fitting := count_fitting(routes, room_bytes)) < len(routes):
            routes, until_s = routes[:fitting], max(_start_s(routes[fitting]), now_s + 1)
        renew_s = None if until_s >= min(config.end_s, _NEVER_S) else (now_s + until_s) / 2
        table = ContactTable(now_s, tuple(routes), renew_s, config.objective == "energy")
        if not is_priced:
            return table
        self._contention.cover(now_s, passes_until_s)
        shares = tuple(self._shares(satellite, routes, passes))
        return replace(table, shares=shares, sunlight=self._sunlight(satellite, now_s, passes_until_s))

    def _shares(
        self, satellite: str, routes: Sequence[Hops], downlinks: Mapping[Hops, Link | None]
    ) -> Iterator[Share]:
        """Yield what a satellite can expect to send at full power in each pass, and over each relay."""
        radio = self._config.physics_of(satellite).radio
        # A relay's pass counts again only for a route that opens once the last one to it has closed.
        closed_s: dict[tuple[str, Hop], float] = {}
        for place, hops in enumerate(routes):
            last = hops[-1]
            if len(hops) > 1 and max(hop.start_s for hop in hops) >= closed_s.get((hops[-2].to, last), 0.0):
                closed_s[hops[-2].to, last] = hops[0].end_s
                rates_bps = [radio.rate_bps(one, one.cap_w) for one in planned_channels(radio, hops)]
                bits = min(
                    rate_bps * (hop.end_s - hop.start_s)
                    for rate_bps, hop in zip(rates_bps, hops, strict=True)
                )
                yield Share(place, max(bits, 0.0) / self._fleet, (last.start_s, last.end_s))
            elif link := downlinks.get(hops):
                (channel,) = planned_channels(radio, hops)
                thrifty_bps = rate_and_cost(radio, channel, THRIFTY)[0]
                haste = radio.rate_bps(channel, channel.cap_w) / thrifty_bps if thrifty_bps else 1.0
                turn_s = self._contention.turn(satellite, last.to, last.start_s, last.end_s)
                yield Share(place, haste * link.volume_bits(*(turn_s or (last.start_s, last.end_s))), turn_s)

    def _sunlight(self, satellite: str, now_s: float, until_s: float) -> Sunlight | None:
        """Return what a satellite needs to foresee its own charge, up to an orbit after `until_s`."""
        system = self._config.power_system_of(satellite)
        if system is None:
            return None
        eclipses = self._charges.eclipses
        changes_s = eclipses.changes_s(satellite, now_s, until_s + ORBIT_S)
        if not eclipses.is_sunlit(satellite, np.array([now_s]))[0]:
            changes_s.insert(0, now_s)
        dusks_s, dawns_s = changes_s[::2], [*changes_s[1::2], _NEVER_S]
        return Sunlight(system.solar_w, system.idle_w, tuple(zip(dusks_s, dawns_s, strict=False)))

    def _passes(self, link: Link, now_s: float, until_s: float) -> Iterator[tuple[Hops, Link | None]]:
        """Yield each pass over a station as a route of one hop with its link, then its cheapest part."""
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
        """Return the earliest route and an alternative, anew each time that the first runs out.

        Also return the time up to which those routes last.
        """
        search = self._scheduler.search
        routes: list[tuple[Hop, ...]] = []
        for _ in range(_SEARCHES_IN_ORBIT if self._scheduler.links.orbits else _SEARCHES_DRAWN):
            if (best := search.earliest(query, 8.0)) is None:
                return routes, query.due_s
            first, last = best[0].link, best[-1].link
            shut: dict[str | tuple[str, str], float] = {(first.sender, first.to): _NEVER_S, last.to: _NEVER_S}
            other = search.earliest(
                query._replace(restrictions=amend(self._restrictions, open_from_s=shut)), 8.0
            )
            shut.pop(last.to)
            other = other or search.earliest(
                query._replace(restrictions=amend(self._restrictions, open_from_s=shut)), 8.0
            )
            routes += [
                self._widened(slots) for slots in (best, other) if slots and 1 < len(slots) <= _MAX_HOPS
            ]
            query = query._replace(ready_s=max(self._widened(best)[0].end_s, query.ready_s + 1))
            if query.ready_s >= query.due_s:
                break
        return routes, min(query.ready_s, query.due_s)

    def _widened(self, slots: Slots) -> tuple[Hop, ...]:
        """Open each hop for its whole contact, as far as the hops after it can still take the data on."""
        hops, end_s = [], _NEVER_S
        for slot in reversed(slots):
            start_s, contact_end_s = slot.link.contact_s(slot.start_s)
            end_s = min(contact_end_s, end_s - (slot.arrive_s - slot.end_s))
            hops.append(replace(self._scheduler.hop(slot), start_s=start_s, end_s=end_s))
        return tuple(reversed(hops))


def _start_s(hops: tuple[Hop, ...]) -> float:
    return hops[0].start_s
