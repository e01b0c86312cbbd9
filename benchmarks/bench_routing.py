"""Exact routing beside two general solvers, on the same problems and at equal cost.

Ours is timed from the links to the paths. The others are timed on their solve alone, with graphs ready.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise
from statistics import median
from time import perf_counter

import networkx as nx
import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from benchmarks.measure import Row, median_s, walker
from ground.routing.exact import route_exact
from ground.routing.graph import HopGraph
from ground.routing.problem import Demand, Problem
from sim.model.mission.mission import Mission
from sim.model.mission.opening import open_mission

# A network keeps its last snapshot, so each problem is a microsecond after the one before.
_INSTANTS_S = count(0.0, 1e-6)
_UNROUTED_MM = 10**12
_SEEDS = range(3)


def rows() -> Iterator[Row]:
    for planes, per_plane, tasks in ((72, 22, 50), (100, 100, 100)):
        missions = [open_mission(walker(planes, per_plane, tasks), {"seed": seed}) for seed in _SEEDS]
        times_s = [_compare(_problem(mission)) for mission in missions]
        ours_ms = 1e3 * median(ours for ours, _, _ in times_s)
        job = f"Exact routing: {planes} x {per_plane} delta, {tasks} tasks ({ours_ms:.1f} ms)"
        faster = median(simplex / ours for ours, simplex, _ in times_s)
        yield Row(job, "20 times faster than networkx", f"{faster:.0f} times", faster >= 20)
        ratio = median(ours / flow for ours, _, flow in times_s)
        yield Row("The same", "at most 2 times OR-Tools' time", f"{ratio:.2f} times", ratio <= 2)

    missions = [open_mission(walker(72, 22, 50), {"seed": seed}) for seed in range(9)]
    snapshot_ms = 1e3 * median(median_s(lambda m=m: route_exact(_problem(m))) for m in missions)
    job = "A snapshot at 1,584 satellites: positions, links, 50 routes"
    yield Row(job, "20 ms", f"{snapshot_ms:.1f} ms", snapshot_ms <= 20)


def _problem(mission: Mission) -> Problem:
    network = mission.network
    demands = [Demand(network.index[order.task.source], 1.2e6, 4, 10) for order in mission.orders]
    links = network.snapshot(next(_INSTANTS_S))
    return Problem(links, demands, mission.physics, np.full(len(network.satellites), 20.0))


def _compare(problem: Problem) -> tuple[float, float, float]:
    """Seconds for ours, networkx and OR-Tools."""
    # Each call gets its own copy of the links, or it would find its graph cached.
    ours_s = median_s(lambda: route_exact(replace(problem, links=replace(problem.links))))
    graph = HopGraph(problem)
    ours_mm = sum(
        sum(dict(graph.hops_from(a))[b] for a, b in pairwise(path)) if path else _UNROUTED_MM
        for path in route_exact(problem).paths
    )

    # A satellite is split in two, so that at most one unit passes it. Its exit is numbered after the sink.
    sink, tasks = graph.nodes, len(problem.demands)
    exits = [sink + 1 + demand.source for demand in problem.demands]
    hops = zip(graph.tails.tolist(), graph.heads.tolist(), graph.costs_mm.tolist(), strict=True)
    arcs = [(sink + 1 + tail, head, 1, cost_mm) for tail, head, cost_mm in hops]
    arcs += [(satellite, sink + 1 + satellite, 1, 0) for satellite in range(graph.satellites)]
    arcs += [(station, sink, tasks, 0) for station in range(graph.satellites, graph.nodes)]
    arcs += [(source, sink, 1, _UNROUTED_MM) for source in exits]
    supplies = dict.fromkeys(exits, 1) | {sink: -tasks}

    digraph = nx.DiGraph()
    digraph.add_edges_from((a, b, {"capacity": capacity, "weight": cost}) for a, b, capacity, cost in arcs)
    nx.set_node_attributes(digraph, {node: -supply for node, supply in supplies.items()}, "demand")
    began_s = perf_counter()
    simplex_mm, _ = nx.network_simplex(digraph)
    simplex_s = perf_counter() - began_s

    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(*np.array(arcs).T)
    flow.set_nodes_supplies(np.array(list(supplies)), np.array(list(supplies.values())))
    flow_s = median_s(flow.solve)

    if not ours_mm == simplex_mm == flow.optimal_cost():
        raise AssertionError(f"unequal costs: {ours_mm}, {simplex_mm}, {flow.optimal_cost()}")
    return ours_s, simplex_s, flow_s
