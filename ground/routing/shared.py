"""Routes with shared relays: every task takes its own shortest route down, and relays queue."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ground.routing.graph import graph_of
from ground.routing.problem import Path, Problem, Solution


def route_shared(problem: Problem, heard: Mapping[int, set[int]]) -> Solution:
    """Give each demand its shortest route, in order of urgency. Sources may repeat.

    An antenna serves one satellite, and `heard` has the satellites that each station serves already.
    """
    links = problem.links
    heard = {station: set(heard.get(station, ())) for station in problem.free_antennas}
    free_antennas = dict(problem.free_antennas)
    paths: list[Path | None] = [None] * len(problem.demands)
    graph = None
    for index, demand in sorted(enumerate(problem.demands), key=lambda entry: entry[1].rank):
        if graph is None:
            for station in (station for station, free in free_antennas.items() if free <= 0):
                links = links.where((links.b != station) | np.isin(links.a, list(heard[station])))
            graph = graph_of(replace(problem, links=links, demands=(), free_antennas={}))
            tree = graph.shortest_paths()
        if demand.direct:
            down = [(mm, to) for to, mm in graph.hops_from(demand.source) if to >= graph.satellites]
            path = [demand.source, min(down)[1]] if down else None
        else:
            path = tree.path(demand.source)
        paths[index] = path
        if path and path[-1] in heard and path[-2] not in heard[path[-1]]:
            heard[path[-1]].add(path[-2])
            free_antennas[path[-1]] -= 1
            if not free_antennas[path[-1]]:
                graph = None  # the station now hears only those that it serves, so routes must be found anew
    return Solution(paths)
