"""Defines the base class of a user's router, and checks its answers before they reach a plan."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

from common.errors import EmulationError, InputError, describe_crash
from common.plugins import load_plugin
from ground.routing.graph import HopGraph
from ground.routing.problem import Demand, Path, Problem, Solution

if TYPE_CHECKING:
    import networkx as nx


class Routing:
    """The base class of a router of your own.

    Override `path` to route one task at a time, or `solve` to route them together.
    """

    def solve(self, problem: Problem) -> Solution:
        """Route the demands in order of urgency, each on what those before it have left."""
        graph, free_antennas = self.graph(problem), dict(problem.free_antennas)
        paths: list[Path | None] = [None] * len(problem.demands)
        for number, demand in sorted(enumerate(problem.demands), key=lambda entry: entry[1].rank):
            paths[number] = path = self.path(problem, demand, graph)
            if not (isinstance(path, list | tuple) and len(path) > 1):
                continue
            if path[-1] in free_antennas:
                free_antennas[path[-1]] -= 1
                if not free_antennas[path[-1]]:
                    graph.remove_nodes_from(path[-1:])
            if not problem.share_relays:
                graph.remove_nodes_from(path[1:-1])
        return Solution(paths)

    def path(self, problem: Problem, demand: Demand, graph: "nx.DiGraph[int]") -> Path | None:
        """Return the node numbers from the demand's source to a station, or None for no route."""
        raise NotImplementedError("a router overrides `path` or `solve`")

    def graph(self, problem: Problem) -> "nx.DiGraph[int]":
        """Return the graph of the hops that a route may take.

        Each edge has a `distance_m`, and each node has a `name` and `is_station`.
        """
        import networkx as nx

        hops = _allowed_hops(problem)
        graph: nx.DiGraph[int] = nx.DiGraph()
        for node, name in enumerate(problem.names):
            graph.add_node(node, name=name, is_station=node >= hops.satellites)
        edges = zip(hops.tails.tolist(), hops.heads.tolist(), hops.distances_m.tolist(), strict=True)
        graph.add_weighted_edges_from(edges, weight="distance_m")
        return graph


def load_routing(name: str, allow_code: bool) -> type[Routing]:
    routing = load_plugin("router", name, {}, allow_code)
    if not (isinstance(routing, type) and issubclass(routing, Routing)):
        raise InputError(f"the router {name!r} is not a subclass of sim.Routing")
    return routing


class CheckedRouting:
    """Runs a user's router and checks its answers.

    Whoever took the router's name from a file or a message must have allowed it to be imported.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._kind = load_routing(name, allow_code=True)
        self._routing: Routing | None = None

    def solve(self, problem: Problem, heard: Mapping[int, set[int]]) -> Solution:
        """Return the router's solution, or raise `EmulationError` if it crashes or breaks a rule.

        `heard` has the satellites that each station serves already.
        """
        rules = _Rules(problem, heard)
        try:
            self._routing = self._routing or self._kind()
            solution = self._routing.solve(problem)
        except (Exception, SystemExit) as error:
            raise EmulationError(f"the router {self._name!r} raised {describe_crash(error)}") from error
        paths = solution.paths if isinstance(solution, Solution) else None
        if not (isinstance(paths, list | tuple) and len(paths) == len(problem.demands)):
            raise EmulationError(
                f"the router {self._name!r} must return a sim.Solution that has a path or None for each of "
                f"{len(problem.demands)} demands, not {solution!r:.200}"
            )
        for demand, path in zip(problem.demands, paths, strict=True):
            flaw = "" if path is None else rules.flaw(demand, path)
            if flaw:
                source = problem.names[demand.source]
                raise EmulationError(f"the router {self._name!r} gave {source} an invalid path: {flaw}")
        return replace(solution, paths=[path and list(map(int, path)) for path in paths])


class _Rules:
    """Checks one route after another, and remembers the satellites and antennas that each takes."""

    def __init__(self, problem: Problem, heard: Mapping[int, set[int]]) -> None:
        self._problem = problem
        hops = _allowed_hops(problem)
        self._hops = set(zip(hops.tails.tolist(), hops.heads.tolist(), strict=True))
        self._heard = defaultdict(set, {station: set(own) for station, own in heard.items()})
        self._free_antennas = dict(problem.free_antennas)
        self._taken: set[int] = set()

    def flaw(self, demand: Demand, path: Path) -> str:
        """Say which rule a route breaks, or return "" if it breaks none."""
        names = self._problem.names
        is_list = isinstance(path, list | tuple) and len(path) > 0
        if not (is_list and all(isinstance(node, Integral) and 0 <= node < len(names) for node in path)):
            return f"{path!r:.200} is not a list of node numbers from 0 to {len(names) - 1}"
        text = " > ".join(names[node] for node in path)
        if path[0] != demand.source or path[-1] < self._problem.links.satellites:
            return f"{text} does not run from the source to a station"
        if len(set(path)) < len(path):
            return f"{text} has a loop"
        for a, b in pairwise(path):
            if (a, b) not in self._hops:
                return f"in {text}, {names[a]} has no link to {names[b]} that this task may use"
            if a in self._taken and not self._problem.share_relays:
                return f"in {text}, {names[a]} is on another path too (C1)"
        self._taken.update(path)
        sender, station = path[-2:]
        if station in self._free_antennas and sender not in self._heard[station]:
            self._heard[station].add(sender)
            self._free_antennas[station] -= 1
            if self._free_antennas[station] < 0:
                return f"in {text}, {names[station]} has no antenna left"
        return ""


def _allowed_hops(problem: Problem) -> HopGraph:
    """Return the hops that a user's router may take. With shared relays, a source may relay too."""
    relaying_none = [demand for demand in problem.demands if demand.direct or not problem.share_relays]
    return HopGraph(replace(problem, demands=relaying_none))
