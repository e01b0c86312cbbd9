"""Lays a drawn network out in columns by hops to a station, so that data flows from left to right."""

from collections.abc import Iterable
from statistics import fmean

import networkx as nx

from ground.network.base import Network

# The graph shares the map's plane of 360 by 180, and leaves a margin for names.
_WIDTH, _HEIGHT = 300.0, 140.0
_WIDEST_GAP = 70.0
_TALLEST_GAP = 40.0


def lay_out(network: Network, links: Iterable[tuple[int, int]]) -> list[tuple[float, float]]:
    nodes = range(len(network.names))
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(links)
    columns: list[list[int]] = list(nx.bfs_layers(graph, list(nodes[len(network.satellites) :])))
    columns[0].sort()
    if stranded := set(nodes).difference(*columns):
        columns.append(sorted(stranded))
    gap_x = min(_WIDEST_GAP, _WIDTH / max(len(columns) - 1, 1))
    gap_y = min(_TALLEST_GAP, _HEIGHT / max(max(map(len, columns)) - 1, 1))
    places: dict[int, tuple[float, float]] = {}
    for depth, column in enumerate(columns):
        # Level with the neighbours on its right, so that few links cross.
        level = {n: fmean([places[peer][1] for peer in graph[n] if peer in places] or [0]) for n in column}
        for row, node in enumerate(sorted(column, key=lambda node: -level[node])):
            places[node] = (gap_x * ((len(columns) - 1) / 2 - depth), gap_y * ((len(column) - 1) / 2 - row))
    return [places[node] for node in nodes]
