"""Routes as many tasks as possible on disjoint satellites, at the least total length (the paper's P2).

This is a sparse assignment. Each satellite picks a next hop, a station, or itself (idle), and a source may
pick "unrouted" at a prohibitive cost. Sources join one at a time along a shortest augmenting path. The prices
start at each satellite's distance to the ground, so a search leaves its own shortest route only where another
task is in the way, and the work does not grow with the constellation.
"""

from heapq import heappop, heappush

import numpy as np

from ground.routing.graph import graph_of
from ground.routing.problem import Path, Problem, Solution

_UNROUTED = -1
_PROHIBITIVE_MM = 10**24


def route_exact(problem: Problem) -> Solution:
    assignment = _Assignment(problem)
    for demand in sorted(problem.demands, key=lambda demand: demand.rank):
        assignment.add(demand.source)
    return Solution([assignment.path(demand.source) for demand in problem.demands])


class _Assignment:
    """Assigns each satellite a place, which is the node that it sends to. An idle one is in its own place."""

    def __init__(self, problem: Problem) -> None:
        self._graph = graph_of(problem)
        self._free_antennas = problem.free_antennas
        to_ground_mm = self._graph.shortest_paths().costs_mm
        # A negative price marks a satellite that reaches no station, and so is never worth entering.
        self._prices_mm: list[int] = (
            np.where(np.isinf(to_ground_mm), -1, to_ground_mm).astype(np.int64).tolist()
        )
        # The sets of sources that can be routed together form a matroid, so penalties that fall with
        # rank favour the urgent without costing a single route.
        last_rank = max((demand.rank for demand in problem.demands), default=0)
        self._penalties_mm = {d.source: _PROHIBITIVE_MM * (1 + last_rank - d.rank) for d in problem.demands}
        self._picks: dict[int, tuple[int, int]] = {}
        self._occupants: dict[int, list[int]] = {}

    def path(self, source: int) -> Path | None:
        path = [source]
        while 0 <= path[-1] < self._graph.satellites:
            path.append(self._picks[path[-1]][0])
        return None if path[-1] == _UNROUTED else path

    def add(self, source: int) -> None:
        """Route one more source, by Dijkstra's search over places for the nearest one that has room."""
        settled: dict[int, int] = {}
        reached_by: dict[int, tuple[int, int]] = {}
        frontier: list[tuple[int, int, int, int]] = []
        self._offer(source, 0, frontier, settled)
        while True:
            distance_mm, negated_place, satellite, cost_mm = heappop(frontier)
            place = -negated_place
            if place in settled:
                continue
            reached_by[place] = (satellite, cost_mm)
            if self._has_room(place):
                break
            settled[place] = distance_mm
            for occupant in self._occupants.get(place, (place,)):
                paid_mm = self._picks.get(occupant, (place, 0))[1] + self._prices_mm[place]
                self._offer(occupant, distance_mm - paid_mm, frontier, settled)
        for visited, visited_mm in settled.items():
            self._prices_mm[visited] += distance_mm - visited_mm
        self._shift(place, reached_by, source)

    def _offer(
        self, satellite: int, base_mm: int, frontier: list[tuple[int, int, int, int]], settled: dict[int, int]
    ) -> None:
        """Put each place that a satellite could move to on the frontier.

        Places are negated in the heap so that, at equal cost, a station comes first.
        """
        prices_mm = self._prices_mm
        if satellite in self._penalties_mm:
            penalty_mm = self._penalties_mm[satellite]
            heappush(frontier, (base_mm + penalty_mm, -_UNROUTED, satellite, penalty_mm))
        elif satellite not in settled:
            heappush(frontier, (base_mm + prices_mm[satellite], -satellite, satellite, 0))
        for place, cost_mm in self._graph.hops_from(satellite):
            if place not in settled and prices_mm[place] >= 0:
                heappush(frontier, (base_mm + cost_mm + prices_mm[place], -place, satellite, cost_mm))

    def _has_room(self, place: int) -> bool:
        if place < self._graph.satellites:
            return place == _UNROUTED
        return (
            place not in self._free_antennas
            or len(self._occupants.get(place, ())) < self._free_antennas[place]
        )

    def _shift(self, place: int, reached_by: dict[int, tuple[int, int]], source: int) -> None:
        """Move each satellite on the augmenting path into the place that the next one leaves."""
        while True:
            satellite, cost_mm = reached_by[place]
            left = self._picks.get(satellite, (satellite, 0))[0]
            self._picks[satellite] = (place, cost_mm)
            self._occupants.setdefault(place, []).append(satellite)
            if satellite == source:
                return
            self._occupants.setdefault(left, [satellite]).remove(satellite)
            place = left
