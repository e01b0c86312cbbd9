"""Finds the contacts that data could have taken to the ground, if it had had the network to itself."""

import heapq
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from ground.network.orbiting import OrbitingNetwork
from sim.model.mission.mission import Mission

# A search that has found a downlink ends once it has reached this many satellites.
_ENOUGH_SATELLITES = 12
# A search that has found no downlink gives up once it has reached this many.
_MOST_SATELLITES = 200
# Listing a contact in orbit takes milliseconds. So crosslinks are sampled on a grid of times that tasks
# share, and so are the downlinks in an interval that is far shorter than a pass.
_GRID_S = 120.0
_SAMPLES = 3


class Opening(NamedTuple):
    """The part of a contact that data could have used, with its rate at full power."""

    sender: str
    receiver: str
    start_s: float
    end_s: float
    rate_bps: float

    @property
    def bits(self) -> float:
        """How many bits the opening can carry at full power."""
        return (self.end_s - self.start_s) * self.rate_bps


class Paths(NamedTuple):
    """The `downlinks` that some data could reach, and the `route` by which it would be down soonest.

    `is_complete` is false if the search gave up in a large fleet before it found any downlink. `must_wait`
    says that some link of the route is not up yet when the data comes to it.
    """

    downlinks: list[Opening]
    route: list[str]
    is_complete: bool
    must_wait: bool

    def capacity_bits(self) -> float:
        """Return how many bits the downlinks can carry in all, if each satellite uses one at a time."""
        total_bits = 0.0
        free_s: dict[str, float] = {}
        for one in sorted(self.downlinks, key=lambda one: (one.start_s, -one.rate_bps)):
            start_s = max(one.start_s, free_s.get(one.sender, 0.0))
            if one.end_s > start_s:
                total_bits += (one.end_s - start_s) * one.rate_bps
                free_s[one.sender] = one.end_s
        return total_bits


class PathFinder:
    """Searches a mission's network. It knows nothing of faults, weather or other tasks."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._network = mission.network
        self._is_in_orbit = isinstance(mission.network, OrbitingNetwork)
        self._rates_at = cache(self._look_up_rates)
        self._pass_rate_bps = cache(self._mean_rate_bps)

    def paths(self, holder: str, bits: float, from_s: float, until_s: float, uses_relays: bool) -> Paths:
        """Return the downlinks that so many bits could reach from a satellite in an interval.

        The search visits satellites in the order in which the bits could arrive there, and then by hops.
        """
        downlinks: list[Opening] = []
        quickest_route = [holder]
        quickest_down_s = math.inf
        quickest_waits = False
        # Each entry has the arrival at a satellite, the hops so far, the route, and whether the data waited.
        queue = [(from_s, 0, [holder], False)]
        reached: set[str] = set()
        while queue and len(reached) < (_ENOUGH_SATELLITES if downlinks else _MOST_SATELLITES):
            ready_s, hops, route, has_waited = heapq.heappop(queue)
            satellite = route[-1]
            if satellite in reached:
                continue
            reached.add(satellite)
            for downlink in self.openings(satellite, ready_s, until_s, downlinks=True):
                downlinks.append(downlink)
                down_s = downlink.start_s + bits / downlink.rate_bps
                if down_s < quickest_down_s:
                    quickest_route = [*route, downlink.receiver]
                    quickest_down_s = down_s
                    quickest_waits = has_waited or downlink.start_s > ready_s
            if uses_relays:
                for crosslink in self.openings(satellite, ready_s, until_s, downlinks=False):
                    arrival_s = crosslink.start_s + bits / crosslink.rate_bps
                    if crosslink.receiver not in reached and arrival_s < until_s:
                        waits = has_waited or crosslink.start_s > ready_s
                        heapq.heappush(queue, (arrival_s, hops + 1, [*route, crosslink.receiver], waits))
        is_complete = bool(downlinks) or not queue
        return Paths(downlinks, quickest_route, is_complete, must_wait=quickest_waits)

    def openings(self, satellite: str, from_s: float, until_s: float, downlinks: bool) -> list[Opening]:
        """Return the parts of a satellite's downlinks, or else of its crosslinks, that lie in an interval."""
        if from_s >= until_s or not (downlinks or self._network.has_crosslinks):
            return []
        is_sampled = self._is_in_orbit and (not downlinks or until_s - from_s <= _GRID_S)
        if is_sampled or not self._mission.moving:
            return list(self._sampled_openings(satellite, from_s, until_s, downlinks))
        found = []
        for contact in self._network.contacts(satellite, from_s, until_s, downlinks):
            start_s, end_s = max(contact.start_s, from_s), min(contact.end_s, until_s)
            if end_s > start_s:
                rate_bps = self._pass_rate_bps(satellite, contact.receiver, start_s, end_s)
                found.append(Opening(satellite, contact.receiver, start_s, end_s, rate_bps))
        return [one for one in found if one.rate_bps]

    def _sampled_openings(
        self, satellite: str, from_s: float, until_s: float, downlinks: bool
    ) -> Iterator[Opening]:
        """Yield a satellite's openings in an interval, from the links at a few sample times.

        The interval is cut into pieces, and the links in the middle of each piece are taken to last all of
        it.
        """
        is_long = self._mission.moving and until_s - from_s > _GRID_S
        pieces = _SAMPLES if is_long else 1
        piece_s = (until_s - from_s) / pieces
        for piece in range(pieces):
            start_s = from_s + piece * piece_s
            grid_s = _GRID_S if is_long else 1.0
            time_s = round((start_s + piece_s / 2) / grid_s) * grid_s if self._mission.moving else 0.0
            for peer, rate_bps in self._rates_at(satellite, time_s).items():
                if rate_bps and self._network.is_station(peer) == downlinks:
                    yield Opening(satellite, peer, start_s, start_s + piece_s, rate_bps)

    def _look_up_rates(self, satellite: str, time_s: float) -> dict[str, float]:
        """Return the rate at full power of each link that a satellite has at a time, by peer."""
        links = self._network.links_of(satellite, time_s)
        return {peer: self._rate_bps(satellite, peer, time_s, length_m) for peer, length_m in links.items()}

    def _mean_rate_bps(self, satellite: str, peer: str, start_s: float, end_s: float) -> float:
        """Return a link's mean rate at full power in an interval, from a few samples."""
        samples = _SAMPLES if self._is_in_orbit else 1
        total_bps = 0.0
        for sample in range(samples):
            time_s = start_s + (end_s - start_s) * (sample + 0.5) / samples
            distance_m = self._network.distance_m(satellite, peer, time_s)
            if distance_m is not None:
                total_bps += self._rate_bps(satellite, peer, time_s, distance_m)
        return total_bps / samples

    def _rate_bps(self, satellite: str, peer: str, time_s: float, distance_m: float) -> float:
        """Return a link's rate at full power, at this time and distance."""
        channel = self._mission.channel(satellite, peer, time_s, distance_m)
        return self._mission.physics_of(satellite).radio.rate_bps(channel, channel.cap_w)
