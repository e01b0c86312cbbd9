"""Chooses links for a few minutes, between groups of satellites that no permanent link joins."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from ground.mesh.wiring import MAX_STRAY_GROUP, NO_PAIRS, Tracks, Wiring, groups_of
from ground.network.base import Floats, Indices
from ground.network.orbiting import Orbits

INTERVAL_S = 300.0
_SAMPLES = (0.0, 0.5, 1.0)
_CHOICES = 3


class TemporaryLinks:
    """Chooses the temporary links of each interval in one period of permanent links.

    The parts of each of the `shells` are joined first, so that no shell depends on another.
    """

    def __init__(
        self, orbits: Orbits, shells: Sequence[Indices], permanent: Indices, terminals: int, range_m: float
    ) -> None:
        self._orbits = orbits
        self._permanent = permanent
        self._terminals = terminals
        self._range_m = range_m
        self._count = count = len(orbits.names)
        homes = np.full(count, -1)
        for label, members in enumerate(shells):
            homes[members] = label
        self._parts = groups_of(permanent[homes[permanent[:, 0]] == homes[permanent[:, 1]]], count)
        large = np.bincount(self._parts)[self._parts] > MAX_STRAY_GROUP
        self._shells = [members[large[members]] for members in shells]

    def with_permanent(self, interval: int) -> Indices:
        """Return every link of one interval, permanent and temporary."""

        @cache
        def positions_m() -> Floats:
            return np.stack(
                [self._orbits.positions_m((interval + share) * INTERVAL_S) for share in _SAMPLES], 1
            )

        links = self._join(self._permanent, self._shells, self._parts, positions_m)
        return self._join(links, [np.arange(self._count)], groups_of(links, self._count), positions_m)

    def _join(
        self, links: Indices, pools: Sequence[Indices], groups: Indices, positions_m: Callable[[], Floats]
    ) -> Indices:
        """Within each pool, add links that connect something new, then one for each satellite with none."""
        free = np.maximum(self._terminals - np.bincount(links.ravel(), minlength=self._count), 0)
        spares = [pool[free[pool] > 0] for pool in pools]
        spares = [spare for spare in spares if len(spare) and np.ptp(groups[spare])]
        if not spares:
            return links
        tracks = Tracks(positions_m(), self._range_m)
        ends_m = np.hstack([positions_m()[:, 0], positions_m()[:, -1]])
        spares = [spare[tracks.in_orbit[spare]] for spare in spares]
        nearest = [spare[_nearest_strangers(ends_m[spare], groups[spare])] for spare in spares]
        candidates, wiring = tracks.ranked(np.concatenate(nearest)).tolist(), Wiring(free, groups)
        for a, b in candidates:
            if wiring.apart(a, b):
                wiring.link(a, b)
        for a, b in candidates:
            if not (wiring.peers[a] or wiring.peers[b]):
                wiring.link(a, b)
        return np.concatenate([links, wiring.pairs()])


def _nearest_strangers(points: Floats, groups: Indices) -> Indices:
    """Pair each point with its nearest points in other groups.

    Any two groups differ in some bit of their labels, so one search across each bit finds them all.
    """
    labels = np.unique(groups, return_inverse=True)[1]
    pairs = [NO_PAIRS]
    for bit in range(int(labels.max(initial=0)).bit_length()):
        halves = [np.flatnonzero((labels >> bit) & 1 == side) for side in (0, 1)]
        for ours, theirs in (halves, halves[::-1]):
            choices = list(range(1, min(_CHOICES, len(theirs)) + 1))
            _, nearest = KDTree(points[theirs]).query(points[ours], choices)
            pairs.append(np.stack([np.repeat(ours, len(choices)), theirs[nearest].ravel()], -1))
    return np.sort(np.concatenate(pairs), axis=1)
