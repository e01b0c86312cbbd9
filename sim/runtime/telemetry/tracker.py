"""Positions through a run, as many as a fixed budget allows."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ground.network.earth import geodetic
from ground.network.orbiting import OrbitingNetwork
from sim.runtime.telemetry.definition import Position

# In a larger fleet, a satellite is followed from its first step, so an idle one costs nothing.
_WHOLE_FLEET = 250
_MAX_FIXES = 20_000
_MAX_ROUNDS = 1_440
_SHORTEST_INTERVAL_S = 10.0


class Tracker:
    """Publishes the positions of satellites that move for `span_s`. Where that is zero, each has just one."""

    def __init__(
        self, network: OrbitingNetwork, span_s: float, publish: Callable[[float, str, Position], None]
    ) -> None:
        self._network = network
        self._span_s = span_s
        self._publish = publish
        count = len(network.satellites)
        self._followed = set(range(count) if count <= _WHOLE_FLEET else ())
        self._due_s = 0.0

    def advance(self, time_s: float) -> None:
        while self._due_s <= time_s:
            if not self._due_s:
                for site in self._network.sites:
                    place = Position(site.latitude_deg, site.longitude_deg, site.altitude_m)
                    self._publish(0.0, site.name, place)
            self._locate(self._followed, self._due_s)
            self._due_s += self._interval_s()

    def follow(self, satellite: str, time_s: float) -> None:
        index = self._network.index[satellite]
        if index not in self._followed:
            self._followed.add(index)
            self._locate([index], time_s)

    def _interval_s(self) -> float:
        if not self._span_s:
            return math.inf
        rounds = min(_MAX_ROUNDS, _MAX_FIXES / max(len(self._followed), 1))
        return max(_SHORTEST_INTERVAL_S, math.ceil(self._span_s / rounds))

    def _locate(self, satellites: Iterable[int], time_s: float) -> None:
        indices = sorted(satellites)
        if not indices:
            return
        network, orbit_s = self._network, min(time_s, self._span_s)
        fixed_m = network.earth_fixed_m(network.orbits.positions_m(orbit_s, np.array(indices)), orbit_s)
        latitudes_deg, longitudes_deg, altitudes_m = geodetic(fixed_m)
        # To a metre: further digits are noise, and do not compress.
        places = np.stack([latitudes_deg.round(5), longitudes_deg.round(5), altitudes_m.round()], -1)
        for index, place in zip(indices, places.tolist(), strict=True):
            if not math.isnan(place[0]):  # it has decayed
                self._publish(time_s, network.satellites[index], Position(*place))
