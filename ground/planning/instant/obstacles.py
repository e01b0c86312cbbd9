"""What stands in the way of a new route, and how to say so in plain words."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from common.limits import MAX_ROUTE_HOPS
from common.plugins import is_user_code
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.planning.health import FleetHealth
from ground.planning.records import TaskRecord
from ground.routing.graph import HopGraph, ShortestPathTree
from ground.routing.problem import Problem


class Obstacles:
    """The satellites and antennas that are taken, and by which task."""

    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        health: FleetHealth,
        now_s: float,
        routes: Iterable[tuple[str, Sequence[str]]] = (),
        occupied: Mapping[str, Iterable[str]] | None = None,
        busy: Collection[str] = (),
    ) -> None:
        """Note what the `routes` in force take, and the satellites that are `occupied` by waiting tasks.

        A `busy` satellite would have to pause a job, so it relays only as a last resort.
        """
        self._network = network
        self._share_relays = config.share_relays
        self._routing = config.routing
        self._health = health
        self._suspects = health.satellites.avoided(now_s)
        self._dead_links = health.links.avoided(now_s)
        self._on_route: dict[str, str] = {}
        self._holding: dict[str, str] = {}
        self._downlinking: dict[int, list[str]] = defaultdict(list)
        # For each station, the satellites whose routes end there.
        self.downlinkers: dict[int, set[int]] = defaultdict(set)
        self.busy = busy
        self._problem: Problem | None = None
        if not config.share_relays or any(network.antennas):
            for task, path in routes:
                self.occupy(task, path)
        if occupied and not config.share_relays:
            self._holding = {satellite: next(iter(tasks)) for satellite, tasks in occupied.items()}

    def note_problem(self, problem: Problem) -> None:
        """Keep a round's routing problem, in whose links `explain` later finds what was in the way."""
        self._problem = problem

    def occupy(self, task: str, path: Sequence[str]) -> None:
        """Mark a route's antenna as taken, and under C1 its satellites."""
        station = self._network.index[path[-1]]
        self.downlinkers[station].add(self._network.index[path[-2]])
        self._downlinking[station].append(task)
        if not self._share_relays:
            self._on_route.update(dict.fromkeys(path[:-1], task))

    def closed(self) -> list[str]:
        """Return the satellites that may relay for no new route."""
        return [*self._on_route, *self._holding, *self._suspects]

    def free_antennas(self) -> dict[int, int]:
        """Return how many antennas no route uses at each station that has a limit, by node number."""
        return {
            station: antennas - len(self.downlinkers.get(station, ()))
            for station, antennas in enumerate(self._network.antennas, start=len(self._network.satellites))
            if antennas is not None
        }

    def can_start(
        self, waiting: Sequence[TaskRecord], stuck: Collection[str]
    ) -> list[tuple[TaskRecord, str]]:
        """Return the waiting tasks that have a free holder, each with the first such holder.

        Under C1 a satellite starts only one task, and is then marked as taken by it.
        """
        starters = []
        taken = {*self._on_route, *self._suspects, *stuck}
        for record in waiting:
            holder = next((holder for holder in record.awaiting_route if holder not in taken), None)
            if holder is not None:
                starters.append((record, holder))
                if not self._share_relays:
                    taken.add(holder)
                    self._holding[holder] = record.task.id
        return starters

    def explain(self, record: TaskRecord, source: str, direct: bool) -> str:
        """Return, in words, the first thing that keeps a task at `source` from its shortest route."""
        if source in self._suspects:
            return f"{source}, which holds the data, {self._health.ailment(source)}"
        other_task = self._on_route.get(source) or self._holding.get(source)
        if other_task not in (None, record.task.id):
            return f"{source} is taken by task {other_task}, and serves one route at a time (C1)"
        if direct and not any(source in link for link in self._dead_links):
            return f"{source} uses no relays, and sees no free station"
        path = self._open_tree.path(self._network.index[source]) if self._open_tree else None
        if path is None:
            return f"no chain of working links joins {source} to a station"
        names = [self._network.names[node] for node in path]
        for a, b in pairwise(names):
            for link in ((a, b), (b, a)):
                if link in self._dead_links:
                    cause = self._health.links.cause(link) or "the hop failed"
                    return f"no other route is free, and {link[0]} cannot reach {link[1]}: {cause}"
        for name in names[1:-1]:
            if name in self._suspects:
                return f"no route is free: the shortest needs {name}, which {self._health.ailment(name)}"
            if other_task := self._on_route.get(name) or self._holding.get(name):
                return f"no route is free: the shortest needs {name}, which task {other_task} holds (C1)"
        station = self._network.names[path[-1]]
        tasks_at_station = ", ".join(self._downlinking[path[-1]][:8])
        if len(path) - 1 > MAX_ROUTE_HOPS:
            return f"the shortest route, to {station}, is longer than a plan can hold"
        if is_user_code(self._routing):
            return f"the router gave it no path, although there are links to {station}"
        if not tasks_at_station:
            return f"the route to {station} has an agent that takes no fragments, and this cannot go whole"
        return (
            f"no route is free: the shortest ends at {station}, whose antennas serve task {tasks_at_station}"
        )

    @cached_property
    def _open_tree(self) -> ShortestPathTree | None:
        """The routes that there would be with nothing in the way."""
        if self._problem is None:
            return None
        return HopGraph(replace(self._problem, demands=(), closed=(), free_antennas={})).shortest_paths()
