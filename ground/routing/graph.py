"""Builds the graph of the hops that a problem allows, and finds the shortest routes down over it."""

import math
from collections.abc import Collection, Hashable, Iterator
from functools import cached_property

import numpy as np

from common.recent import Recent
from ground.network.base import Flags, Floats, Indices
from ground.routing.problem import Path, Problem

# More than any detour, so that one weak relay fewer always wins.
_WEAK_SURCHARGE_MM = 10**12
_GRAPHS_KEPT = 8


class HopGraph:
    """The directed hops that a problem allows.

    Costs are whole millimetres, so that sums are exact and ties fall alike on every host. No hop enters a
    source, a closed satellite or a full station, and no direct source has a crosslink.
    """

    def __init__(self, problem: Problem) -> None:
        links = problem.links
        self.satellites, self.nodes = links.satellites, links.satellites + links.stations
        crosslink = links.b < links.satellites
        if links.one_way is not None:
            crosslink &= ~links.one_way
        tails = np.concatenate([links.a, links.b[crosslink]])
        heads = np.concatenate([links.b, links.a[crosslink]])
        distances_m = np.concatenate([links.distances_m, links.distances_m[crosslink]])

        full = [station for station, free in problem.free_antennas.items() if free <= 0]
        shut = self.flags([*problem.closed, *full, *(demand.source for demand in problem.demands)])
        direct = self.flags([demand.source for demand in problem.demands if demand.direct])
        allowed = np.flatnonzero(~shut[heads] & ~(direct[tails] & (heads < self.satellites)))
        allowed = allowed[np.argsort(tails[allowed], kind="stable")]

        self.tails: Indices = tails[allowed]
        self.heads: Indices = heads[allowed]
        self.distances_m = distances_m[allowed]
        self.costs_mm: Indices = np.maximum(np.rint(self.distances_m * 1e3), 1).astype(np.int64)
        if problem.weak:
            self.costs_mm += _WEAK_SURCHARGE_MM * self.flags(problem.weak)[self.heads]
        # A memoryview gives plain integers, and is quicker than an array to read a few at a time.
        self._views = (self._offsets(self.tails).data, self.heads.data, self.costs_mm.data)

    def flags(self, nodes: Collection[int]) -> Flags:
        """Return a flag for each node of the graph, which is true for these nodes."""
        flags = np.zeros(self.nodes, dtype=np.bool_)
        flags[list(nodes)] = True
        return flags

    def hops_from(self, satellite: int) -> Iterator[tuple[int, int]]:
        """Return each node that a satellite may send to, with the cost of that hop."""
        first_hops, heads, costs_mm = self._views
        first, after_last = first_hops[satellite], first_hops[satellite + 1]
        return zip(heads[first:after_last], costs_mm[first:after_last], strict=True)

    def shortest_paths(self, avoid: Collection[int] = ()) -> "ShortestPathTree":
        """Find every satellite's shortest route to a station that enters no node of `avoid`."""
        if not avoid:
            return self._tree
        return ShortestPathTree(
            self.satellites, *self.cheapest_routes(self.costs_mm, ~self.flags(avoid)[self.heads])
        )

    @cached_property
    def _tree(self) -> "ShortestPathTree":
        return ShortestPathTree(self.satellites, *self.cheapest_routes(self.costs_mm))

    def cheapest_routes(self, costs: Floats | Indices, keep: Flags | None = None) -> tuple[Floats, Indices]:
        """Return each node's least total cost to any station, and its next node on that route.

        `costs` has the cost of each hop. With `keep`, only the hops that it flags are used.
        """
        # Imported here, since the harness of a run in processes never routes.
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        # The search runs from the stations, against each hop, so a hop's head is its row.
        hops = self._by_head if keep is None else self._by_head[keep[self._by_head]]
        tails, first_hops = self.tails[hops].astype(np.int32), self._offsets(self.heads[hops])
        upward = csr_array(
            (costs[hops].astype(np.float64), tails, first_hops.astype(np.int32)),
            shape=(self.nodes, self.nodes),
        )
        stations = np.arange(self.satellites, self.nodes)
        totals, successors, _ = dijkstra(upward, indices=stations, return_predecessors=True, min_only=True)
        return totals, successors.astype(np.int64)

    @cached_property
    def _by_head(self) -> Indices:
        return self.heads.argsort(kind="stable")

    def _offsets(self, nodes: Indices) -> Indices:
        """Return where each node's entries begin in a sorted array of nodes, and then the array's length."""
        return nodes.searchsorted(np.arange(self.nodes + 1))


_graphs: Recent[Hashable, HopGraph] = Recent(_GRAPHS_KEPT)


def graph_of(problem: Problem) -> HopGraph:
    """Return a problem's graph. It is remembered, since one round after another meets the same links."""
    full = (station for station, free in problem.free_antennas.items() if free <= 0)
    sources = ((demand.source, demand.direct) for demand in problem.demands)
    key = (problem.links, *map(frozenset, (problem.closed, problem.weak, full, sources)))
    if key not in _graphs:
        _graphs[key] = HopGraph(problem)
    return _graphs[key]


class ShortestPathTree:
    """Every satellite's shortest route to a station. `costs_mm` is infinite where there is none."""

    def __init__(self, satellites: int, costs_mm: np.ndarray, successors: np.ndarray) -> None:
        self.costs_mm = costs_mm
        self._satellites = satellites
        self._successors = successors

    def path(self, source: int) -> Path | None:
        if math.isinf(self.costs_mm.item(source)):
            return None
        path = [source]
        while path[-1] < self._satellites:
            path.append(self._successors.item(path[-1]))
        return path
