"""Models Walker constellations: ideal circular orbits, and their grid of links."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ground.network.base import Floats, Indices, Vector
from ground.network.earth import DAY_S, EQUATORIAL_RADIUS_M, GRAVITY_M3_PER_S2, sidereal_angle_rad
from ground.network.spec import Shell

# 2026-01-01 00:00 UTC, when each shell's first satellite crosses the equator northwards.
EPOCH_UNIX_S = 1_767_225_600.0
GRID_TERMINALS = 4


def satellite_names(count: int) -> list[str]:
    return [f"S{index}" for index in range(count)]


def raan_at_local_time_deg(local_time_h: float, unix_s: float) -> float:
    """Return the right ascension of the meridian that has this mean solar time at that instant."""
    longitude_deg = 15 * local_time_h - 360 * (unix_s % DAY_S) / DAY_S
    return (math.degrees(sidereal_angle_rad(unix_s)) + longitude_deg) % 360


class CircularOrbits:
    """Circular orbits round a spherical Earth.

    The rows of `elements` are the radius, the node, the tilt, and the phase `age_s` before the start.
    """

    def __init__(self, names: list[str], elements: Floats, age_s: float) -> None:
        radius_m, node, tilt, phase = elements
        self.names = names
        self._rate_rad_per_s = np.sqrt(GRAVITY_M3_PER_S2 / radius_m**3)
        self._phase_rad = (phase + self._rate_rad_per_s * age_s) % (2 * np.pi)
        self._to_node_m = (radius_m * [np.cos(node), np.sin(node), np.zeros_like(node)]).T
        self._to_apex_m = (
            radius_m * [-np.sin(node) * np.cos(tilt), np.cos(node) * np.cos(tilt), np.sin(tilt)]
        ).T
        self._rows: dict[int, list[float]] = {}  # of `_table`, as plain numbers

    def positions_m(self, time_s: float, satellites: Indices | None = None) -> Floats:
        return self._at(slice(None) if satellites is None else satellites, time_s)

    def position_m(self, satellite: int, time_s: float) -> Vector:
        if satellite not in self._rows:
            self._rows[satellite] = self._table[satellite].tolist()
        phase_rad, rate_rad_per_s, ax, ay, az, bx, by, bz = self._rows[satellite]
        angle = phase_rad + rate_rad_per_s * time_s
        cos, sin = math.cos(angle), math.sin(angle)
        return cos * ax + sin * bx, cos * ay + sin * by, cos * az + sin * bz

    @cached_property
    def _table(self) -> Floats:
        return np.column_stack([self._phase_rad, self._rate_rad_per_s, self._to_node_m, self._to_apex_m])

    def track_m(self, satellite: int | Indices, times_s: Floats) -> Floats:
        return self._at(satellite, times_s)

    def tracks_m(self, times_s: Floats) -> Floats:
        return self._at(np.arange(len(self.names))[:, None], times_s)

    def _at(self, which: int | slice | Indices, time_s: float | Floats) -> Floats:
        angle = (self._phase_rad[which] + self._rate_rad_per_s[which] * time_s)[..., None]
        positions_m: Floats = np.cos(angle) * self._to_node_m[which] + np.sin(angle) * self._to_apex_m[which]
        return positions_m


class WalkerOrbits(CircularOrbits):
    """The orbits of Walker shells. Satellites are numbered plane by plane, and shell after shell."""

    def __init__(self, shells: Sequence[Shell], start_unix_s: float) -> None:
        elements = np.concatenate([_elements(shell) for shell in shells], axis=1)
        super().__init__(satellite_names(elements.shape[1]), elements, start_unix_s - EPOCH_UNIX_S)


def grid_pairs(shells: Sequence[Shell]) -> Indices:
    """Pair each satellite with those fore and aft, and with its counterpart in each neighbouring plane.

    No pair crosses the seam of a star.
    """
    pairs, first = [np.empty((0, 2), dtype=np.int64)], 0
    for shell in shells:
        grid = first + np.arange(shell.planes * shell.per_plane).reshape(shell.planes, shell.per_plane)
        across = np.stack([grid, np.roll(grid, -1, axis=0)], -1)
        pairs += [np.stack([grid, np.roll(grid, -1, axis=1)], -1)]
        pairs += [across[:-1] if shell.pattern == "star" else across]
        first += grid.size
    return np.concatenate([block.reshape(-1, 2) for block in pairs])


@lru_cache(maxsize=16)  # a study builds one constellation at thousands of instants
def _elements(shell: Shell) -> Floats:
    """Return a shell's elements, in the rows that `CircularOrbits` takes."""
    count = shell.planes * shell.per_plane
    plane, place = np.divmod(np.arange(count), shell.per_plane)
    spread_rad = np.pi if shell.pattern == "star" else 2 * np.pi
    return np.array(
        [
            np.full(count, EQUATORIAL_RADIUS_M + 1e3 * shell.altitude_km),
            np.radians(shell.raan_deg or 0.0) + spread_rad * plane / shell.planes,
            np.full(count, np.radians(shell.inclination_deg)),
            2 * np.pi * (place / shell.per_plane + shell.phasing * plane / count),
        ]
    )
