"""Models a layer of relays high above a fleet. Data goes up to a relay, and from there only to a station."""

import numpy as np

from ground.network import earth
from ground.network.base import Floats, Indices, Vector
from ground.network.orbiting import Mesh, Orbits
from ground.network.spec import Relays
from ground.network.walker import CircularOrbits

_GEOSTATIONARY_RADIUS_M = (earth.GRAVITY_M3_PER_S2 / earth.ROTATION_RAD_PER_S**2) ** (1 / 3)


def relay_names(count: int) -> list[str]:
    return [f"Relay{index}" for index in range(count)]


class OrbitsWithRelays:
    """The orbits of a fleet and of its relays, which are numbered after the fleet."""

    def __init__(self, fleet: Orbits, relays: Relays, start_unix_s: float) -> None:
        node = np.radians(relays.longitudes_deg) + earth.sidereal_angle_rad(start_unix_s)
        radius_m = _GEOSTATIONARY_RADIUS_M
        if relays.altitude_km is not None:
            radius_m = earth.EQUATORIAL_RADIUS_M + 1e3 * relays.altitude_km
        elements = np.array(np.broadcast_arrays(radius_m, node, np.radians(relays.inclination_deg), 0.0))
        self._fleet, self._relays = fleet, CircularOrbits(relay_names(len(node)), elements, 0.0)
        self._first = len(fleet.names)
        self.names = fleet.names + self._relays.names

    def positions_m(self, time_s: float, satellites: Indices | None = None) -> Floats:
        if satellites is None:
            return np.concatenate([self._fleet.positions_m(time_s), self._relays.positions_m(time_s)])
        return self.track_m(satellites, np.array(time_s))

    def position_m(self, satellite: int, time_s: float) -> Vector:
        if satellite < self._first:
            return self._fleet.position_m(satellite, time_s)
        return self._relays.position_m(satellite - self._first, time_s)

    def track_m(self, satellite: int | Indices, times_s: Floats) -> Floats:
        if isinstance(satellite, np.ndarray):
            return self._each_m(*np.broadcast_arrays(satellite, times_s))
        if satellite < self._first:
            return self._fleet.track_m(satellite, times_s)
        return self._relays.track_m(satellite - self._first, times_s)

    def tracks_m(self, times_s: Floats) -> Floats:
        return np.concatenate([self._fleet.tracks_m(times_s), self._relays.tracks_m(times_s)])

    def _each_m(self, satellites: Indices, times_s: Floats) -> Floats:
        positions_m, is_relay = np.empty((*satellites.shape, 3)), satellites >= self._first
        if is_relay.any():
            positions_m[is_relay] = self._relays.track_m(
                satellites[is_relay] - self._first, times_s[is_relay]
            )
        if not is_relay.all():
            positions_m[~is_relay] = self._fleet.track_m(satellites[~is_relay], times_s[~is_relay])
        return positions_m


class MeshWithRelays:
    """A mesh of the fleet's own links, and one more from each of its satellites to each relay."""

    is_empty = False

    def __init__(self, own: Mesh, fleet: int, relays: int) -> None:
        self.range_m, self.period_s = own.range_m, own.period_s
        self._own, self._relays = own, np.arange(fleet, fleet + relays)
        self._upward = np.stack([np.repeat(np.arange(fleet), relays), np.tile(self._relays, fleet)], -1)

    def pairs(self, time_s: float) -> Indices:
        return self._upward if self._own.is_empty else np.concatenate([self._own.pairs(time_s), self._upward])

    def neighbours(self, satellite: int, time_s: float) -> Indices:
        if satellite >= self._relays[0]:
            return self._relays[:0]
        if self._own.is_empty:
            return self._relays
        return np.concatenate([self._own.neighbours(satellite, time_s), self._relays])
