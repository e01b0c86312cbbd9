"""Hands out terminals to links, and judges which links would stay up."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ground.network.base import Flags, Floats, Indices
from ground.network.earth import EQUATORIAL_RADIUS_M, GRAZING_HEIGHT_M, dot

NO_PAIRS: Indices = np.empty((0, 2), dtype=np.int64)
# One link is too thin for a larger group, which gets a seam of several, or else temporary links.
MAX_STRAY_GROUP = 8
# Tracks are sampled, so a link must clear its limits by this much to count as up in between.
_SLACK = 0.98
_PAIRS_AT_ONCE = 2048


def groups_of(pairs: Indices, satellites: int) -> Indices:
    """Label each satellite, so that those which the pairs connect share a label."""
    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(satellites, satellites))
    return connected_components(graph, directed=False)[1].astype(np.int64)


class Tracks:
    """Every satellite's positions at the same instants, by which possible links are judged."""

    def __init__(self, positions_m: Floats, range_m: float) -> None:
        self._positions_m = positions_m
        self._range_m = range_m
        lowest_m2 = dot(positions_m, positions_m).min(axis=1)
        self.in_orbit: Flags = np.isfinite(lowest_m2)
        # Two satellites see each other while they are closer than the sum of their horizons.
        self._horizons_m = np.sqrt(np.maximum(lowest_m2 - (EQUATORIAL_RADIUS_M + GRAZING_HEIGHT_M) ** 2, 0))

    def ranked(self, pairs: Indices, favoured: Indices = NO_PAIRS) -> Indices:
        """Return the pairs whose link stays up throughout: the favoured first, then the shortest first.

        A link is ranked by its greatest length.
        """
        count = len(self._positions_m)
        keys = np.sort(pairs[:, 0] * count + pairs[:, 1])
        a, b = np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
        longest_m = np.empty(len(a))
        for first in range(0, len(a), _PAIRS_AT_ONCE):
            part = slice(first, first + _PAIRS_AT_ONCE)
            spans_m = self._positions_m[a[part]] - self._positions_m[b[part]]
            longest_m[part] = np.sqrt(dot(spans_m, spans_m).max(axis=1))
        limits_m = np.minimum(self._horizons_m[a] + self._horizons_m[b], self._range_m)
        up = (a != b) & (longest_m <= _SLACK * limits_m)
        a, b = a[up], b[up]
        fresh = ~np.isin(np.minimum(a, b) * count + np.maximum(a, b), favoured @ [count, 1])
        # In whole kilometres, so that the last digits of the elements do not break ties.
        return np.stack([a, b], -1)[np.lexsort((np.rint(longest_m[up] / 1e3), fresh))]


class Wiring:
    """Keeps the links made so far, the terminals still free, and which groups of satellites are connected."""

    def __init__(self, free: Indices, groups: Indices) -> None:
        self.free: list[int] = free.tolist()
        self.peers: list[list[int]] = [[] for _ in self.free]
        self._groups: list[int] = groups.tolist()
        self._parents = list(range(len(self.free)))
        self._sizes: list[int] = np.bincount(groups, minlength=len(self.free)).tolist()

    def link(self, a: int, b: int) -> bool:
        """Link two satellites if they are not linked yet and both have a free terminal. Say if it did."""
        if not (self.free[a] and self.free[b]) or b in self.peers[a]:
            return False
        for end, peer in ((a, b), (b, a)):
            self.free[end] -= 1
            self.peers[end].append(peer)
        kept, merged = self._root(a), self._root(b)
        if kept != merged:
            self._parents[merged] = kept
            self._sizes[kept] += self._sizes[merged]
        return True

    def apart(self, a: int, b: int) -> bool:
        """Whether no chain of links connects two satellites yet."""
        return self._root(a) != self._root(b)

    def group_size(self, satellite: int) -> int:
        return self._sizes[self._root(satellite)]

    def bridges(self, pairs: Indices) -> list[list[int]]:
        """Return the pairs whose ends are not connected yet."""
        roots = np.array([self._root(satellite) for satellite in range(len(self.free))])
        apart: list[list[int]] = pairs[roots[pairs[:, 0]] != roots[pairs[:, 1]]].tolist()
        return apart

    def pairs(self) -> Indices:
        pairs = [(a, b) for a, peers in enumerate(self.peers) for b in peers if a < b]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    def _root(self, satellite: int) -> int:
        group, parents = self._groups[satellite], self._parents
        while parents[group] != group:
            parents[group] = parents[parents[group]]
            group = parents[group]
        return group
