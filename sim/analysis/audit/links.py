"""Which links are up and how long they are, from a drawn network's keys or from the satellites' positions."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from ground.network.orbiting import OrbitingNetwork
from sim.analysis.audit.givens import Givens
from sim.analysis.audit.sky import Station, height_over_atmosphere_m
from sim.analysis.audit.tolerances import HOLD_S, POSITION_M

LIGHT_M_PER_S = 299_792_458.0
_START = attrgetter("start_s")


class Link(NamedTuple):
    """A link that is up. Without `fixed_bps`, the link budget gives its rate."""

    distance_m: float
    fixed_bps: float | None = None


class _Window(NamedTuple):
    start_s: float
    end_s: float
    link: Link


class DrawnLinks:
    """The links of a `[network]`. Those that a file gives are taken as the file's reader found them."""

    are_moving = False

    def __init__(self, givens: Givens) -> None:
        self._network = givens.network
        self._windows: dict[str, dict[str, list[_Window]]] = {}
        drawn = givens.settings.network.links if givens.settings.network else ()
        self._is_from_file = not drawn
        for keys in sorted(drawn, key=_START):
            window = _Window(
                keys.start_s, keys.end_s or math.inf, Link(keys.distance_km * 1000, keys.rate_bps)
            )
            self._windows.setdefault(keys.a, {}).setdefault(keys.b, []).append(window)
            self._windows.setdefault(keys.b, {}).setdefault(keys.a, []).append(window)

    def link(self, satellite: str, peer: str, time_s: float) -> Link | None:
        windows = self._windows_of(satellite, peer)
        begun = bisect_right(windows, time_s, key=_START)
        if begun and time_s < windows[begun - 1].end_s:
            return windows[begun - 1].link
        return None

    def samples_s(self, satellite: str, peer: str, from_s: float, until_s: float) -> list[float]:
        """The times at which to look at a link: both ends, and wherever a window opens or closes."""
        windows = self._windows_of(satellite, peer)
        first = max(bisect_right(windows, from_s, key=_START) - 1, 0)
        touched = windows[first : bisect_left(windows, until_s, key=_START)]
        edges_s = {time_s for window in touched for time_s in (window.start_s, window.end_s)}
        return [from_s, *sorted(time_s for time_s in edges_s if from_s < time_s < until_s), until_s]

    def _windows_of(self, satellite: str, peer: str) -> list[_Window]:
        if satellite not in self._windows:
            self._windows[satellite] = self._read_windows(satellite) if self._is_from_file else {}
        return self._windows[satellite].get(peer, [])

    def _read_windows(self, satellite: str) -> dict[str, list[_Window]]:
        windows = defaultdict(list)
        for downlinks in (False, True):
            for contact in self._network.contacts(satellite, 0.0, math.inf, downlinks):
                link = Link(contact.distance_m or 0.0, contact.rate_bps)
                windows[contact.receiver].append(_Window(contact.start_s, contact.end_s, link))
        return windows


class OrbitLinks:
    """The links of satellites in orbit. While they `are_moving`, a link's length changes all the time."""

    def __init__(self, givens: Givens, network: OrbitingNetwork) -> None:
        self.are_moving = givens.moving
        self.sites = {site.name: site for site in network.sites}
        self._network = network
        self._nearest_only = givens.settings.ground.nearest_only
        self._stations: dict[str, Station] = {}
        self._recent_link = lru_cache(maxsize=4096)(self._link)

    def link(self, satellite: str, peer: str, time_s: float) -> Link | None:
        return self._recent_link(satellite, peer, time_s if self.are_moving else 0.0)

    def samples_s(self, satellite: str, peer: str, from_s: float, until_s: float) -> list[float]:
        """The times at which to look at a link: both ends, and each second while the satellites move."""
        holds = math.ceil((until_s - from_s) / HOLD_S) if self.are_moving else 1
        return [*(from_s + HOLD_S * index for index in range(holds)), until_s]

    def elevation_deg(self, satellite: str, station: str, time_s: float) -> float:
        position_m = self._network.orbits.position_m(self._network.index[satellite], time_s)
        return math.degrees(self._station(station).look_at(position_m, time_s)[1])

    def _link(self, satellite: str, peer: str, time_s: float) -> Link | None:
        if peer in self.sites:
            return self._downlink(satellite, peer, time_s)
        if peer in self._network.index:
            return self._crosslink(self._network.index[satellite], self._network.index[peer], time_s)
        return None

    def _downlink(self, satellite: str, name: str, time_s: float) -> Link | None:
        network, station = self._network, self._station(name)
        if self._nearest_only and network.distance_m(satellite, name, time_s) is None:
            return None
        position_m = network.orbits.position_m(network.index[satellite], time_s)
        distance_m, elevation_rad = station.look_at(position_m, time_s)
        is_up = (elevation_rad - station.mask_rad) * distance_m >= -POSITION_M
        return Link(distance_m) if is_up else None

    def _crosslink(self, satellite: int, peer: int, time_s: float) -> Link | None:
        network = self._network
        if peer not in network.mesh.neighbours(satellite, time_s).tolist():
            return None
        ends_m = network.orbits.position_m(satellite, time_s), network.orbits.position_m(peer, time_s)
        distance_m = math.dist(*ends_m)
        is_relay = peer >= len(network.satellites) - network.relays
        range_m = math.inf if is_relay else network.mesh.range_m
        is_up = distance_m <= range_m + POSITION_M and height_over_atmosphere_m(*ends_m) >= -POSITION_M
        return Link(distance_m) if is_up else None

    def _station(self, name: str) -> Station:
        if name not in self._stations:
            self._stations[name] = Station(self.sites[name], self._network.start_unix_s)
        return self._stations[name]


Links = DrawnLinks | OrbitLinks


def links_of(givens: Givens) -> Links:
    if isinstance(givens.network, OrbitingNetwork):
        return OrbitLinks(givens, givens.network)
    return DrawnLinks(givens)
