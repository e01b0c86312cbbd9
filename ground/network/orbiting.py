"""Models satellites in orbit over stations on a turning Earth."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from ground.network import earth
from ground.network.base import Flags, Floats, Indices, Network, Snapshot, Vector
from ground.network.contacts import Contact, ContactCache
from ground.network.crossings import spans
from ground.network.spec import Site

# Far less than a pass or an orbit, as `spans` needs. Which satellite is nearest changes sooner.
SCAN_STEP_S = 30.0
_NEAREST_STEP_S = 4.0
_BLOCK_S = 7200.0
# While the geometry moves, a burst takes a new rate this often.
_SLICE_S = 1.0


class Orbits(Protocol):
    """The motion of a fleet, whose satellites are numbered by their place in `names`."""

    names: list[str]

    def positions_m(self, time_s: float, satellites: Indices | None = None) -> Floats:
        """Return the inertial positions of all satellites, or of some. One that has decayed is at NaN."""

    def position_m(self, satellite: int, time_s: float) -> Vector:
        """Return one satellite's position. Every step of a run asks for it, so it does without numpy."""

    def track_m(self, satellite: int | Indices, times_s: Floats) -> Floats:
        """Return a satellite's position at each time. An array of satellites broadcasts against the times."""

    def tracks_m(self, times_s: Floats) -> Floats:
        """Return every satellite's position at each time, indexed by satellite and then by time."""


class Mesh(Protocol):
    """Says which satellites point terminals at each other. Geometry decides whether those links are up.

    The terminals are pointed anew at each multiple of `period_s`.
    """

    range_m: float
    period_s: float
    is_empty: bool

    def pairs(self, time_s: float) -> Indices:
        """Return one row for each link, with the lower satellite number first."""

    def neighbours(self, satellite: int, time_s: float) -> Indices:
        """Return the satellites at which this one points its terminals."""


class FixedMesh:
    """A mesh whose pairs never change."""

    period_s = _BLOCK_S

    def __init__(self, pairs: Indices, satellites: int, range_m: float = np.inf) -> None:
        self.range_m = range_m
        low, high = pairs.min(axis=1), pairs.max(axis=1)
        self._pairs = np.stack(np.divmod(np.unique((low * satellites + high)[low != high]), satellites), -1)
        self.is_empty = not len(self._pairs)
        both_ways = np.concatenate([self._pairs, self._pairs[:, ::-1]])
        both_ways = both_ways[np.argsort(both_ways[:, 0], kind="stable")]
        self._peers = both_ways[:, 1]
        self._first_peer = np.searchsorted(both_ways[:, 0], np.arange(satellites + 1))

    def pairs(self, time_s: float) -> Indices:
        return self._pairs

    def neighbours(self, satellite: int, time_s: float) -> Indices:
        return self._peers[self._first_peer[satellite] : self._first_peer[satellite + 1]]


class Horizons:
    """Works out what each of several sites on the ground can see above its elevation mask."""

    def __init__(self, sites: Sequence[Site]) -> None:
        places = np.array([(s.latitude_deg, s.longitude_deg, s.altitude_m) for s in sites]).reshape(-1, 3)
        self._positions_m, self._zeniths = earth.site_geometry(places[:, 0], places[:, 1], places[:, 2])
        self._heights_m = earth.dot(self._positions_m, self._zeniths)
        self._mask_sines = np.sin(np.radians([site.min_elevation_deg for site in sites]))
        self._by_axis = np.vstack([self._positions_m.T, self._zeniths.T, self._mask_sines])
        table = np.column_stack([self._zeniths, self._heights_m, self._positions_m, self._mask_sines])
        self._rows: list[tuple[int, float, float, float, float, list[float]]] = [
            (site, row[0], row[1], row[2], row[3], row[4:]) for site, row in enumerate(table.tolist())
        ]

    def in_view(self, fixed_m: Vector, only: int | None = None) -> list[tuple[int, float]]:
        """Return each site that sees one position, with the distance in metres. `only` asks one site."""
        x_m, y_m, z_m = fixed_m
        rows = self._rows if only is None else [self._rows[only]]
        found = []
        for site, up_x, up_y, up_z, height_m, place in rows:
            rise_m = x_m * up_x + y_m * up_y + z_m * up_z - height_m
            if rise_m > 0:
                at_x, at_y, at_z, mask_sine = place
                dx, dy, dz = x_m - at_x, y_m - at_y, z_m - at_z
                distance_m = math.sqrt(dx * dx + dy * dy + dz * dz)
                if rise_m >= distance_m * mask_sine:
                    found.append((site, distance_m))
        return found

    def sightings(self, fixed_m: Floats) -> tuple[Indices, Indices, Floats]:
        """Find the positions that are above a site's mask. Return their rows, sites and distances."""
        rises_m = fixed_m @ self._zeniths.T - self._heights_m
        rows, sites = np.divmod((rises_m > 0).ravel().nonzero()[0], len(self._heights_m))
        offsets_m = fixed_m.take(rows, 0) - self._positions_m.take(sites, 0)
        distances_m = np.sqrt(earth.dot(offsets_m, offsets_m))
        above = rises_m[rows, sites] >= distances_m * self._mask_sines[sites]
        return rows[above], sites[above], distances_m[above]

    def elevations_deg(self, fixed_m: Floats, site: int) -> Floats:
        distances_m, clearances_m = self.look(fixed_m, site)
        elevations_deg: Floats = np.degrees(
            np.arcsin(np.minimum(clearances_m / distances_m + self._mask_sines[site], 1.0))
        )
        return elevations_deg

    def look(self, fixed_m: Floats, sites: Indices | int) -> tuple[Floats, Floats]:
        """Return each position's distance from its site, and its height over that site's mask."""
        # An axis at a time, because numpy is slow to broadcast arrays whose last dimension is only 3 long.
        at_x, at_y, at_z, up_x, up_y, up_z, mask_sines = self._by_axis.take(sites, axis=1)
        dx, dy, dz = fixed_m[..., 0] - at_x, fixed_m[..., 1] - at_y, fixed_m[..., 2] - at_z
        distances_m = np.sqrt(dx * dx + dy * dy + dz * dz)
        return distances_m, dx * up_x + dy * up_y + dz * up_z - distances_m * mask_sines


@lru_cache(maxsize=4)  # a study builds the same stations at thousands of instants
def _horizons_of(sites: tuple[Site, ...]) -> Horizons:
    return Horizons(sites)


class OrbitingNetwork(Network):
    """A network whose links follow from orbits, a mesh and the stations' masks.

    With `nearest_only`, each station hears just the nearest satellite above its mask. The last `relays`
    satellites are not bound by the mesh's range, and links to them go in one direction.
    """

    def __init__(
        self,
        orbits: Orbits,
        mesh: Mesh,
        sites: Sequence[Site],
        start_unix_s: float,
        nearest_only: bool,
        relays: int = 0,
    ) -> None:
        super().__init__(orbits.names, {site.name: site.antennas for site in sites})
        self.orbits = orbits
        self.mesh = mesh
        self.relays = relays
        self._ranges_m = np.repeat([mesh.range_m, np.inf], [len(self.satellites) - relays, relays])
        self.has_crosslinks = not mesh.is_empty
        self.sites = list(sites)
        self.start_unix_s = start_unix_s
        self.horizons = _horizons_of(tuple(sites))
        self._nearest_only = nearest_only
        self._contacts: dict[tuple[int, bool], ContactCache] = {}
        self._start_angle_rad = earth.sidereal_angle_rad(start_unix_s)
        self._last_snapshot: tuple[float, Snapshot] | None = None

    def earth_fixed_m(self, inertial_m: Floats, time_s: float | Floats) -> Floats:
        return earth.to_earth_fixed(inertial_m, self._start_angle_rad + earth.ROTATION_RAD_PER_S * time_s)

    def snapshot(self, time_s: float) -> Snapshot:
        """Return the links at an instant. Callers that ask in turn for the same one share the answer."""
        if self._last_snapshot is None or self._last_snapshot[0] != time_s:
            self._last_snapshot = (time_s, self._take_snapshot(time_s))
        return self._last_snapshot[1]

    def _take_snapshot(self, time_s: float) -> Snapshot:
        positions_m = self.orbits.positions_m(time_s)
        a, b = self.mesh.pairs(time_s).T
        lengths_m, up = self._crosslinks(positions_m.take(a, 0), positions_m.take(b, 0), b)
        seen, stations, slants_m = self._downlinks(positions_m, time_s)
        upward = b[up] >= len(self.satellites) - self.relays
        return Snapshot(
            len(self.satellites),
            len(self.stations),
            np.concatenate([a[up], seen]),
            np.concatenate([b[up], stations + len(self.satellites)]),
            np.concatenate([lengths_m[up], slants_m]),
            np.concatenate([upward, np.zeros(len(seen), bool)]) if self.relays else None,
        )

    def links_of(self, satellite: str, time_s: float) -> dict[str, float]:
        index, links = self.index[satellite], {}
        position_m = self.orbits.position_m(index, time_s)
        if self.has_crosslinks:
            for peer in self.mesh.neighbours(index, time_s).tolist():
                length_m = self._crosslink_m(position_m, peer, time_s)
                if length_m is not None:
                    links[self.names[peer]] = length_m
        return links | self._in_view(index, position_m, time_s)

    def stations_in_view(self, satellite: str, time_s: float) -> dict[str, float]:
        """Return the distance in metres to each station that the satellite can reach."""
        index = self.index[satellite]
        return self._in_view(index, self.orbits.position_m(index, time_s), time_s)

    def distance_m(self, satellite: str, peer: str, time_s: float) -> float | None:
        index, other = self.index[satellite], self.index[peer]
        position_m = self.orbits.position_m(index, time_s)
        if other >= len(self.satellites):
            return self._in_view(index, position_m, time_s, other - len(self.satellites)).get(peer)
        is_paired = other in self.mesh.neighbours(index, time_s).tolist()
        return self._crosslink_m(position_m, other, time_s) if is_paired else None

    def _crosslink_m(self, position_m: Vector, peer: int, time_s: float) -> float | None:
        length_m = earth.clear_length_m(position_m, self.orbits.position_m(peer, time_s))
        return length_m if length_m is not None and length_m <= self._ranges_m.item(peer) else None

    def _in_view(
        self, index: int, position_m: Vector, time_s: float, only: int | None = None
    ) -> dict[str, float]:
        """Return the distance to each station that hears a satellite. With `only`, others may be left out."""
        x_m, y_m, z_m = position_m
        angle_rad = self._start_angle_rad + earth.ROTATION_RAD_PER_S * time_s
        cos, sin = math.cos(angle_rad), math.sin(angle_rad)
        sightings = self.horizons.in_view((cos * x_m + sin * y_m, cos * y_m - sin * x_m, z_m), only)
        in_view = {self.stations[station]: slant_m for station, slant_m in sightings}
        if self._nearest_only and in_view:
            seen, stations, slants_m = self._downlinks(self.orbits.positions_m(time_s), time_s)
            return self._by_name(stations[seen == index] + len(self.satellites), slants_m[seen == index])
        return in_view

    def contacts(self, satellite: str, from_s: float, until_s: float, downlinks: bool) -> Iterable[Contact]:
        if not (downlinks or self.has_crosslinks):
            return ()
        key = (self.index[satellite], downlinks)
        if key not in self._contacts:
            find = partial(self._find_downlinks if downlinks else self._find_crosslinks, key[0])
            self._contacts[key] = ContactCache(find, _BLOCK_S if downlinks else self.mesh.period_s)
        return self._contacts[key].between(from_s, until_s)

    def next_review_s(self, satellite: str, peer: str, from_s: float, end_s: float) -> float:
        if self.distance_m(satellite, peer, min(end_s, from_s + _SLICE_S)) is not None:
            return from_s + _SLICE_S
        contacts = self.contacts(satellite, from_s, from_s, self.is_station(peer))
        sets_s = next((contact.end_s for contact in contacts if contact.receiver == peer), from_s)
        return min(max(sets_s, from_s + 1e-6), from_s + _SLICE_S)

    def distances_m(self, satellite: str, peers: Indices, times_s: Floats) -> Floats:
        """Return the distance to each peer at its own time, whether their link is up then or not.

        The peers must be all stations or all satellites.
        """
        track_m = self.orbits.track_m(self.index[satellite], times_s)
        if peers[0] >= len(self.satellites):
            return self.horizons.look(self.earth_fixed_m(track_m, times_s), peers - len(self.satellites))[0]
        others_m = np.empty_like(track_m)
        for peer in np.unique(peers).tolist():
            others_m[peers == peer] = self.orbits.track_m(peer, times_s[peers == peer])
        return earth.segment_clearance(track_m, others_m)[0]

    def elevations_deg(self, satellite: str, station: str, times_s: Floats) -> Floats:
        fixed_m = self.earth_fixed_m(self.orbits.track_m(self.index[satellite], times_s), times_s)
        return self.horizons.elevations_deg(fixed_m, self.index[station] - len(self.satellites))

    def clearances_m(
        self, horizons: Horizons, satellite: int | Indices, sites: Indices, times_s: Floats
    ) -> Floats:
        """Return a satellite's height over each site's mask. The arrays broadcast against each other."""
        return horizons.look(self.earth_fixed_m(self.orbits.track_m(satellite, times_s), times_s), sites)[1]

    def sunlit_at_each(self, times_s: Floats) -> Flags:
        return earth.in_sunlight(self.orbits.tracks_m(times_s), self.start_unix_s + times_s).T

    def _by_name(self, nodes: Indices, distances_m: Floats) -> dict[str, float]:
        return {self.names[node]: m for node, m in zip(nodes.tolist(), distances_m.tolist(), strict=True)}

    def _crosslinks(self, a_m: Floats, b_m: Floats, b: Indices | int) -> tuple[Floats, Flags]:
        """Return the length of each crosslink to the satellites `b`, and whether it is up."""
        lengths_m, clear = earth.line_of_sight(a_m, b_m)
        return lengths_m, clear & (lengths_m <= self._ranges_m[b])

    def _downlinks(self, inertial_m: Floats, time_s: float) -> tuple[Indices, Indices, Floats]:
        """Return the satellite, the station and the length of each downlink that is up."""
        seen, stations, slants_m = self.horizons.sightings(self.earth_fixed_m(inertial_m, time_s))
        if self._nearest_only:
            by_distance = np.argsort(slants_m, kind="stable")
            nearest = by_distance[np.unique(stations[by_distance], return_index=True)[1]]
            return seen[nearest], stations[nearest], slants_m[nearest]
        return seen, stations, slants_m

    def _find_downlinks(self, satellite: int, from_s: float, until_s: float) -> Iterator[Contact]:
        clearances_m = partial(self.clearances_m, self.horizons, satellite)
        passes = spans(clearances_m, len(self.stations), from_s, until_s, SCAN_STEP_S)
        if self._nearest_only:
            passes = sorted(part for one in passes for part in self._while_nearest(satellite, *one))
        for start_s, end_s, station in passes:
            yield Contact(self.names[satellite], self.stations[station], start_s, end_s)

    def _while_nearest(
        self, satellite: int, rise_s: float, set_s: float, station: int
    ) -> Iterator[tuple[float, float, int]]:
        """Yield the parts of one pass in which no other satellite is nearer to the station."""
        lead_m = np.vectorize(partial(self._lead_m, satellite, station))
        for start_s, end_s, _ in spans(lead_m, 1, rise_s, set_s, _NEAREST_STEP_S):
            yield start_s, end_s, station

    def _lead_m(self, satellite: int, station: int, _: int, time_s: float) -> float:
        """Return how much nearer to the station a satellite is than any other above the mask."""
        fixed_m = self.earth_fixed_m(self.orbits.positions_m(time_s), time_s)
        distances_m, clearances_m = self.horizons.look(fixed_m, station)
        rivals = clearances_m >= 0
        rivals[satellite] = False
        return float(distances_m[rivals].min(initial=1e9) - distances_m[satellite])

    def _find_crosslinks(self, satellite: int, from_s: float, until_s: float) -> list[Contact]:
        def margins_m(peer: int, _: Indices, times_s: Floats) -> Floats:
            ends_m = self.orbits.track_m(satellite, times_s), self.orbits.track_m(peer, times_s)
            lengths_m, clearances_m = earth.segment_clearance(*ends_m)
            return np.minimum(clearances_m, float(self._ranges_m[peer]) - lengths_m)

        found = sorted(
            (start_s, end_s, peer)
            for peer in self.mesh.neighbours(satellite, from_s).tolist()
            for start_s, end_s, _ in spans(partial(margins_m, peer), 1, from_s, until_s, SCAN_STEP_S)
        )
        return [Contact(self.names[satellite], self.names[peer], *span_s) for *span_s, peer in found]
