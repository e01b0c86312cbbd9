"""Routes as the paper does: it fixes the shortest remaining route, removes its satellites, and repeats."""

from ground.routing.graph import graph_of
from ground.routing.problem import Path, Problem, Solution


def route_greedy(problem: Problem) -> Solution:
    graph, demands = graph_of(problem), problem.demands
    paths: list[Path | None] = [None] * len(demands)
    free_antennas = dict(problem.free_antennas)
    taken: set[int] = set()
    remaining = set(range(len(demands)))
    tree = graph.shortest_paths()
    while remaining:
        best = min(remaining, key=lambda i: (demands[i].rank, tree.costs_mm.item(demands[i].source), i))
        path = tree.path(demands[best].source)
        # Removing satellites only lengthens routes, so a shortest one that is still free is still shortest.
        if path and taken.intersection(path):
            tree = graph.shortest_paths(taken)
            continue
        remaining.remove(best)
        if path:
            paths[best] = path
            *satellites, station = path
            taken.update(satellites)
            if station in free_antennas:
                free_antennas[station] -= 1
                if not free_antennas[station]:
                    taken.add(station)
    return Solution(paths)
