"""Links for a few minutes, between groups of satellites that no lasting link joins."""

import numpy as np
from scipy.spatial import KDTree

from ground.mesh.wiring import NO_PAIRS, Tracks, Wiring, groups_of
from ground.network.base import Floats, Indices
from ground.network.orbiting import Orbits

SLOT_S = 300.0
_SAMPLES = (0.0, 0.5, 1.0)
_CHOICES = 3


class PassingLinks:
    def __init__(self, orbits: Orbits, lasting: Indices, terminals: int, range_m: float) -> None:
        self.lasting = lasting
        self._orbits = orbits
        self._range_m = range_m
        count = len(orbits.names)
        self._free = np.maximum(terminals - np.bincount(lasting.ravel(), minlength=count), 0)
        self._groups = groups_of(lasting, count)

    def during(self, slot: int) -> Indices:
        """First the links that connect something new, then one more for each satellite that has none."""
        spare = np.flatnonzero(self._free)
        if len(np.unique(self._groups[spare])) < 2:
            return NO_PAIRS
        positions_m = np.stack([self._orbits.positions_m((slot + share) * SLOT_S) for share in _SAMPLES], 1)
        tracks = Tracks(positions_m, self._range_m)
        spare = spare[tracks.in_orbit[spare]]
        ends_m = np.hstack([positions_m[spare, 0], positions_m[spare, -1]])
        candidates = tracks.ranked(spare[_nearest_strangers(ends_m, self._groups[spare])]).tolist()
        wiring = Wiring(self._free, self._groups)
        for a, b in candidates:
            if wiring.apart(a, b):
                wiring.link(a, b)
        for a, b in candidates:
            if not (wiring.peers[a] or wiring.peers[b]):
                wiring.link(a, b)
        return wiring.pairs()


def _nearest_strangers(points: Floats, groups: Indices) -> Indices:
    """Pairs of a point and its nearest in other groups.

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
