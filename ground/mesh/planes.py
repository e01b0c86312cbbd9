"""Finds the planes of a real constellation, and the links that they suggest."""

import numpy as np
from scipy.spatial import KDTree

from ground.mesh.wiring import NO_PAIRS, groups_of
from ground.network.base import Flags, Floats, Indices
from ground.network.earth import dot

# Operators hold a plane far tighter than this, and park their spares further off.
_PLANE_ANGLE_RAD = np.radians(0.6)
_PLANE_HEIGHT_M = 3e3
# A shell's planes may be stepped in height, as OneWeb's are by 4 km.
_SHELL_TILT_RAD = np.radians(0.4)
_SHELL_HEIGHT_M = 10e3
_MIN_PLANE_SATELLITES = 3
# A thin plane between two full ones must not keep them apart.
_PLANES_TRIED = 3
_SIDE_CHOICES = 2
_NEIGHBOURS = 12
_CELL_DEG, _CELL_M = 0.1, 5e3
_MIN_CELL_SATELLITES = 10


class Planes:
    """The orbital planes of a fleet. `labels` has the plane of each satellite.

    They are found from each satellite's position at one instant and a moment later, and its mean altitude.
    """

    def __init__(self, now_m: Floats, soon_m: Floats, altitudes_m: Floats) -> None:
        normals = np.cross(now_m, soon_m)
        normals /= np.sqrt(dot(normals, normals))[:, None]
        self._altitudes_m = altitudes_m
        self._tilts_rad = np.arccos(np.clip(normals[:, 2], -1, 1))
        self._nodes_rad = np.arctan2(normals[:, 0], -normals[:, 1])
        # Positions now and a quarter orbit on: a distance here measures separation over a whole orbit.
        self._motions_m = np.hstack([now_m, np.cross(normals, now_m)])

        orbits = np.column_stack([normals / _PLANE_ANGLE_RAD, altitudes_m / _PLANE_HEIGHT_M])
        close = _nearest(orbits, 4 * _NEIGHBOURS, within=1.0)
        self.labels = groups_of(close, len(now_m))
        by_plane = np.argsort(self.labels, kind="stable")
        self._rings = [
            _in_order(members, now_m, normals)
            for members in np.split(by_plane, np.cumsum(np.bincount(self.labels))[:-1])
            if len(members) >= _MIN_PLANE_SATELLITES
        ]

    def same_tilt(self, a: int | Indices, b: Indices) -> Flags:
        flags: Flags = np.abs(self._tilts_rad[a] - self._tilts_rad[b]) <= _SHELL_TILT_RAD
        return flags

    def same_shell(self, a: int | Indices, b: Indices) -> Flags:
        level = np.abs(self._altitudes_m[a] - self._altitudes_m[b]) <= _SHELL_HEIGHT_M
        flags: Flags = level & self.same_tilt(a, b)
        return flags

    def fore_and_aft(self) -> Indices:
        """Pair each satellite with the next one round its plane."""
        return np.concatenate([NO_PAIRS, *(np.stack([ring, np.roll(ring, -1)], -1) for ring in self._rings)])

    def eastward(self, alternate: bool) -> Indices:
        """Pair each satellite with its nearest companions in the next planes of its shell to the east.

        With `alternate`, every other satellite of a plane looks east, and the rest look west.
        """
        leaders = np.array([ring[0] for ring in self._rings], dtype=np.int64)
        step = 2 if alternate else 1
        pairs = [NO_PAIRS]
        for ring in self._rings:
            east_rad = (self._nodes_rad[leaders] - self._nodes_rad[ring[0]]) % (2 * np.pi)
            # Planes further round than a right angle pass head on, as at a star's seam.
            beside = np.flatnonzero(
                self.same_shell(ring[0], leaders) & (east_rad > 0) & (east_rad < np.pi / 2)
            )
            for plane in beside[np.argsort(east_rad[beside], kind="stable")[:_PLANES_TRIED]]:
                ours, theirs = ring[::step], self._rings[plane][step - 1 :: step]
                choices = list(range(1, min(_SIDE_CHOICES, len(theirs)) + 1))
                _, nearest = KDTree(self._motions_m[theirs]).query(self._motions_m[ours], choices)
                pairs.append(np.stack([np.repeat(ours, len(choices)), theirs[nearest].ravel()], -1))
        return np.concatenate(pairs)

    def companions(self) -> Indices:
        """Pair each satellite with those that stay nearest to it, in whatever plane."""
        return _nearest(self._motions_m, _NEIGHBOURS)


def find_shells(inclinations_deg: Floats, altitudes_m: Floats) -> list[Indices]:
    """Return the members of each shell. A shell is crowded cells of inclination and altitude that touch."""
    places = np.rint(np.column_stack([inclinations_deg / _CELL_DEG, altitudes_m / _CELL_M]))
    cells, homes, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    crowded = counts >= _MIN_CELL_SATELLITES
    touching = _nearest(cells, 8, within=1.5)
    labels = groups_of(touching[crowded[touching].all(axis=1)], len(cells))
    return [np.flatnonzero(labels[homes.ravel()] == label) for label in np.unique(labels[crowded])]


def _in_order(members: Indices, positions_m: Floats, normals: Floats) -> Indices:
    """Sort a plane's members by their angle from the first.

    This needs no ascending node, which an equatorial orbit lacks.
    """
    first_m = positions_m[members[0]]
    ahead_m = np.cross(normals[members[0]], first_m)
    angles_rad = np.arctan2(positions_m[members] @ ahead_m, positions_m[members] @ first_m) % (2 * np.pi)
    angles_rad[0] = 0.0
    return members[np.argsort(angles_rad, kind="stable")]


def _nearest(points: Floats, count: int, within: float = np.inf) -> Indices:
    """Pair each point with its `count` nearest. The lower index of a pair comes first."""
    found = np.ravel(KDTree(points).query(points, count + 1, distance_upper_bound=within)[1])
    pairs = np.stack([np.repeat(np.arange(len(points)), count + 1), found], -1)
    return np.sort(pairs[found < len(points)], axis=1)
