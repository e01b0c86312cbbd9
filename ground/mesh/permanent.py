"""Chooses the links that stay up for a whole period: rings, side links, and one for each spare or stray.

Taking the shortest links first would spend every terminal inside clusters of near neighbours. So the
links that connect something new are made first, and the rest fill in.
"""

from collections import defaultdict

import numpy as np

from ground.mesh.planes import Planes
from ground.mesh.wiring import MAX_STRAY_GROUP, NO_PAIRS, Tracks, Wiring, groups_of
from ground.network.base import Indices
from ground.network.propagation import Sgp4Orbits

PERIOD_S = 6 * 3600.0
# Shares of the period. Steps of the golden ratio cannot fall in time with an orbit.
_SAMPLES = np.append(np.arange(31) * (np.sqrt(5) - 1) / 2 % 1, 1.0)
_MIN_SEAM_LINKS = 8


def permanent_links(
    orbits: Sgp4Orbits, period: int, terminals: int, range_m: float, held: Indices = NO_PAIRS
) -> Indices:
    """Choose the permanent links of one period.

    `held` are the links of the period before, which are kept where they still serve.
    """
    middle_s = np.array([0.0, 1.0]) + (period + 0.5) * PERIOD_S
    positions_m = orbits.tracks_m(np.append(middle_s, (period + _SAMPLES) * PERIOD_S))
    tracks = Tracks(positions_m, range_m)
    flying = np.flatnonzero(tracks.in_orbit)
    if len(flying) < 2:
        return NO_PAIRS
    planes = Planes(positions_m[flying, 0], positions_m[flying, 1], orbits.altitudes_m[flying])
    rings, sides, others = (
        flying.searchsorted(tracks.ranked(flying[pairs], held))
        for pairs in (planes.fore_and_aft(), planes.eastward(alternate=terminals == 3), planes.companions())
    )
    in_shell = planes.same_shell(others[:, 0], others[:, 1])

    grid = _Grid(np.full(len(flying), terminals), np.arange(len(flying)))
    for a, b in rings.tolist():
        grid.link(a, b)
    for a, b in grid.bridges(sides):
        if grid.apart(a, b):
            grid.link_eastward(a, b)
    for a, b in grid.bridges(others[in_shell]):
        if grid.apart(a, b):
            grid.link(a, b)
    for a, b in grid.bridges(others):
        if grid.apart(a, b) and min(grid.group_size(a), grid.group_size(b)) <= MAX_STRAY_GROUP:
            grid.link(a, b)
    for a, b in sides.tolist():
        grid.link_eastward(a, b)
    grid.stitch(others[planes.same_tilt(others[:, 0], others[:, 1])])
    for a, b in others[planes.labels[others[:, 0]] != planes.labels[others[:, 1]]].tolist():
        grid.link_if_useful(a, b)
    return flying[grid.pairs()]


class _Grid(Wiring):
    """A wiring that also knows which satellites have a link to the east, and which to the west."""

    def __init__(self, free: Indices, groups: Indices) -> None:
        super().__init__(free, groups)
        self._facing_east: set[int] = set()
        self._facing_west: set[int] = set()

    def link_eastward(self, a: int, b: int) -> None:
        """Link `a` to `b` in the plane to its east, unless either has a link to that side already.

        Without that limit, two close planes would take all the terminals.
        """
        if a not in self._facing_east and b not in self._facing_west and self.link(a, b):
            self._facing_east.add(a)
            self._facing_west.add(b)

    def stitch(self, pairs: Indices) -> None:
        """Join two large groups, such as planes at two heights, if they can share enough links."""
        groups = groups_of(self.pairs(), len(self.free)).tolist()
        seams, used = defaultdict(list), set[int]()
        for a, b in self.bridges(pairs):
            if self.free[a] and self.free[b] and used.isdisjoint((a, b)):
                used.update((a, b))
                seams[frozenset((groups[a], groups[b]))].append((a, b))
        for seam in seams.values():
            if len(seam) >= _MIN_SEAM_LINKS:
                for a, b in seam:
                    self.link(a, b)

    def link_if_useful(self, a: int, b: int) -> None:
        """Link two satellites that are connected already, unless that would be a waste of terminals.

        A triangle opens no new route, and two last terminals are better kept for temporary links.
        """
        if (
            self.free[a] + self.free[b] > 2
            and not self.apart(a, b)
            and set(self.peers[a]).isdisjoint(self.peers[b])
        ):
            self.link(a, b)
