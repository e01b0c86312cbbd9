"""One round of routing: from waiting tasks and what is known, to routes or reasons."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import msgspec
import numpy as np

from common.limits import MAX_ROUTE_HOPS
from common.plugins import is_user_code
from common.protocol.packets import Hop, Task
from ground.config import MARGIN_S, PlannerConfig
from ground.forecast import Forecast
from ground.network.base import Network, Snapshot
from ground.planning.health import FleetHealth
from ground.planning.instant.lifetimes import Lifetimes
from ground.planning.instant.obstacles import Obstacles
from ground.planning.instant.topology import Topology
from ground.planning.records import Assignment, TaskRecord
from ground.routing import CONTACT, ROUTINGS
from ground.routing.graph import HopGraph, graph_of
from ground.routing.plugin import CheckedRouting
from ground.routing.problem import Demand, Path, Problem, Solution
from ground.routing.shared import route_shared

# A task, and the holder from which its route is to start.
_Start = tuple[TaskRecord, str]


@dataclass
class Round:
    """The outcome of one round of routing.

    `holders` has the holder of each task that was free to start, and `assignments` the routes that were
    found. The `obstacles` can explain why any other task has no route.
    """

    now_s: float
    obstacles: Obstacles
    health: FleetHealth
    holders: dict[str, str] = field(default_factory=dict)
    assignments: dict[str, Assignment] = field(default_factory=dict)
    lower_bound_j_per_bit: float | None = None
    gap: float | None = None


class Router:
    """Puts tasks to a routing, and turns its paths into routes. `sat2c plan` and the study use it too."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self._config = config
        self._takes_turns = config.capabilities.takes_turns
        self._network = network
        self._direct = frozenset(config.direct)
        self._lifetimes = Lifetimes(config)
        self._forecast = Forecast(config, network)
        self._own_physics = {network.index[name]: own for name, own in config.own_physics.items()}
        self._nominal_w = np.array([config.budget_w(name) for name in network.satellites])
        self._frozen = not config.moving
        self._topology = Topology(network)
        self._taking_no_fragments = [name for name in config.declared if not config.has(name, "fragments")]
        self._user_routing = CheckedRouting(config.routing) if is_user_code(config.routing) else None

    def is_direct(self, record: TaskRecord) -> bool:
        """Return whether the policy of a task's source uses no relays."""
        return record.task.source in self._direct

    def route_alone(self, now_s: float, records: Sequence[TaskRecord]) -> Round:
        """Route tasks from their sources, as if the network were otherwise idle and healthy."""
        health = FleetHealth()
        sources = {record.task.source: [record.task.id] for record in records}
        obstacles = Obstacles(self._config, self._network, health, now_s, routes=(), occupied=sources)
        return self.route(now_s, records, obstacles, health)

    def route(
        self,
        now_s: float,
        waiting: Sequence[TaskRecord],
        obstacles: Obstacles,
        health: FleetHealth,
        stuck: Collection[str] = (),
    ) -> Round:
        """Find a route for each waiting task, from its first holder that is free and is not `stuck`.

        Links that will stay up for as long as a task needs are tried first, and then any that are up now.
        """
        starts = obstacles.can_start(sorted(waiting, key=lambda record: record.task.urgency), stuck)
        result = Round(now_s, obstacles, health, {record.task.id: holder for record, holder in starts})
        if not starts:
            return result
        time_s = 0.0 if self._frozen else now_s
        for group, span_s, fragmented in self._by_span(starts, now_s):
            closed = self._taking_no_fragments if fragmented else []
            self._route_on(self._topology.up_for(time_s, span_s), group, closed, result)
            # A link that is about to set is better than none: what it does not carry goes later.
            left = [(record, holder) for record, holder in group if record.task.id not in result.assignments]
            if span_s and left:
                self._route_on(self._topology.up_for(time_s, 0.0), left, closed, result, hurried=True)
        return result

    def _by_span(self, starts: list[_Start], now_s: float) -> list[tuple[list[_Start], float, bool]]:
        """Group the tasks that need their links to stay up for about the same span of time.

        Each group comes with that span, and with whether its data is in fragments.
        """
        relayed = not self._frozen and self._topology.has_crosslinks(now_s)
        groups: dict[tuple[int, bool], list[_Start]] = defaultdict(list)
        spans_s: dict[tuple[int, bool], float] = defaultdict(float)
        for record, holder in starts:
            ready = record.ready.get(holder)
            span_s = 0.0 if self._frozen else self._lifetimes.links_s(record.task, ready, now_s, relayed)
            if not self._frozen and holder in self._taking_no_fragments and ready:
                span_s = max(span_s, self._lifetimes.airtime_s(ready.bits, relayed))
            key = (math.ceil(span_s / MARGIN_S - 1e-6), bool(ready and ready.fragmented))
            groups[key].append((record, holder))
            spans_s[key] = max(spans_s[key], span_s)
        return [(group, spans_s[key], key[1]) for key, group in groups.items()]

    def _route_on(
        self, links: Snapshot, starts: list[_Start], closed: list[str], result: Round, hurried: bool = False
    ) -> None:
        """Route some tasks over these links, and add their routes to the round's result.

        The `closed` satellites relay nothing. If the routes are `hurried`, their links may set soon, so their
        sources are asked to have their data ready at once.
        """
        problem = self._problem(links, starts, closed, result)
        solution = self._solve(problem, result.obstacles)
        if solution.gap is not None:
            bound_j_per_bit = solution.lower_bound_j_per_bit or 0.0
            result.lower_bound_j_per_bit = (result.lower_bound_j_per_bit or 0.0) + bound_j_per_bit
            result.gap = max(result.gap or 0.0, solution.gap)
        found = [
            (start, path)
            for start, path in zip(starts, solution.paths, strict=True)
            if path and len(path) - 1 <= MAX_ROUTE_HOPS
        ]
        fallbacks = self._fallbacks(problem, [path for _, path in found])
        now_s = result.now_s
        node_names = self._network.names
        hops = _HopTable(problem, node_names, self._forecast, 0.0 if self._frozen else now_s)
        queued_s: dict[str, float] = defaultdict(float)
        for (record, holder), path in found:
            task = record.task
            ready = record.ready.get(holder)
            names = tuple(node_names[node] for node in path)
            route = self._with_storage(hops.along(path), task)
            sending_s = self._lifetimes.sending_s(route, ready.bits if ready else task.size_bits)
            queued_s[holder] = sending_s + (queued_s[holder] if self._takes_turns else 0.0)
            if ready is None and self._lifetimes.outlasts_route(task, now_s):
                ready_by_s: float | None = self._ready_by_s(record, sending_s, now_s)
            else:
                ready_by_s = now_s if hurried else None
            result.assignments[task.id] = Assignment(
                path=names,
                hops=route,
                fallbacks=[hops.along(fallbacks.get(hop, ())) for hop in pairwise(path)],
                expires_s=self._lifetimes.expiry_s(task, ready, holder, queued_s[holder], now_s),
                known_weak=tuple(filter(result.health.is_weak, names)),
                whole=any(name in self._taking_no_fragments for name in names),
                ready_by_s=ready_by_s,
            )
            result.obstacles.occupy(task.id, names)

    def _problem(self, links: Snapshot, starts: list[_Start], closed: list[str], result: Round) -> Problem:
        """Return the routing problem for these tasks, with the budgets, obstacles and failures now known."""
        index = self._network.index
        now_s, obstacles, health = result.now_s, result.obstacles, result.health
        budgets_w = self._nominal_w.copy()
        for name, budget_w in health.budgets_w(now_s).items():
            budgets_w[index[name]] = budget_w
        urgencies = sorted({record.task.urgency for record, _ in starts}) if self._takes_turns else []
        ranks = {urgency: rank for rank, urgency in enumerate(urgencies)}
        demands = [
            Demand(
                source=index[holder],
                size_bits=record.task.size_bits,
                reduction=record.task.reduction,
                available_s=record.task.due_s - now_s,
                rank=ranks.get(record.task.urgency, 0),
                direct=self.is_direct(record),
            )
            for record, holder in starts
        ]
        problem = Problem(
            links=self._config.physics.usable(links, budgets_w, self._own_physics),
            demands=demands,
            physics=self._config.physics,
            budgets_w=budgets_w,
            closed=[index[name] for name in (*obstacles.closed(), *closed)],
            weak=[index[name] for name in {*health.weak(now_s), *obstacles.busy}],
            free_antennas=obstacles.free_antennas(),
            time_limit_s=self._config.time_limit_s,
            names=self._network.names,
            share_relays=self._config.share_relays,
        )
        obstacles.note_problem(problem)
        if failed_links := health.links.avoided(now_s):
            failed_keys = [
                index[a] * len(index) + index[b] for link in failed_links for a, b in (link, link[::-1])
            ]
            return replace(problem, links=problem.links.where(~np.isin(problem.links.keys(), failed_keys)))
        return problem

    def _ready_by_s(self, record: TaskRecord, sending_s: float, now_s: float) -> float:
        """Return the time by which a source that slows its processor must have its product.

        That is the last moment from which the route that will be up then still has the task on time. It is
        now if no route will be up then.
        """
        task = record.task
        lifetimes = self._lifetimes
        physics = self._config.physics
        for _ in range(2):  # the route at that moment may be slower than this one, which moves the moment
            start_s = lifetimes.last_start_s(task, sending_s, now_s)
            if start_s <= now_s or self._frozen:
                break
            links = self._topology.up_for(start_s, sending_s + MARGIN_S)
            links = physics.usable(links, self._nominal_w, self._own_physics)
            source = self._network.index[task.source]
            demand = Demand(
                source, task.size_bits, task.reduction, available_s=0.0, rank=0, direct=self.is_direct(record)
            )
            later = Problem(links, [demand], physics, self._nominal_w)
            path = HopGraph(later).shortest_paths().path(source)
            if path is None:
                return now_s
            hops = _HopTable(later, self._network.names, self._forecast, start_s).along(path)
            later_s = lifetimes.sending_s(hops, task.size_bits)
            if later_s <= 1.5 * sending_s:
                break
            sending_s = later_s
        return max(start_s, now_s)

    def _with_storage(self, hops: tuple[Hop, ...], task: Task) -> tuple[Hop, ...]:
        """Return a route's hops, with each relay's storage noted if any relay cannot hold the whole task."""
        storages_bits = [self._config.storage_of(hop.to) for hop in hops[:-1]]
        if min(storages_bits, default=math.inf) >= task.size_bits:
            return hops
        to_relays = zip(hops, storages_bits, strict=False)
        return (*(msgspec.structs.replace(hop, storage_bits=bits) for hop, bits in to_relays), hops[-1])

    def _solve(self, problem: Problem, obstacles: Obstacles) -> Solution:
        """Solve a problem with the user's router, the one for shared relays, or the run's own routing.

        Contact routing has no method for one instant, and uses `exact`.
        """
        if self._user_routing:
            return self._user_routing.solve(problem, obstacles.downlinkers)
        if self._config.share_relays:
            return route_shared(problem, obstacles.downlinkers)
        return ROUTINGS["exact" if self._config.routing == CONTACT else self._config.routing](problem)

    def _fallbacks(self, problem: Problem, paths: list[Path]) -> dict[tuple[int, int], Path]:
        """Return a fallback for each hop of these paths that has one, by the hop's sender and receiver.

        A fallback is the shortest other path from that sender, over idle satellites, to a station whose
        antennas are not limited.
        """
        if not (self._config.fallbacks and paths):
            return {}
        graph = graph_of(replace(problem, demands=[demand for demand in problem.demands if demand.direct]))
        avoid = {demand.source for demand in problem.demands}
        avoid.update(problem.free_antennas, *(path[:-1] for path in paths))
        if self._takes_turns:  # data then travels in fragments, which these satellites would refuse
            avoid.update(self._network.index[name] for name in self._taking_no_fragments)
        tree = graph.shortest_paths(avoid)
        fallbacks = {}
        for path in paths:
            for satellite, planned in pairwise(path):
                others = [
                    (cost_mm + tree.costs_mm[to], to)
                    for to, cost_mm in graph.hops_from(satellite)
                    if to != planned and to not in avoid
                ]
                rest = tree.path(min(others)[1]) if others else None
                if rest and len(rest) < MAX_ROUTE_HOPS:
                    fallbacks[satellite, planned] = [satellite, *rest]
        return fallbacks


class _HopTable:
    """Turns paths into the hops that a plan carries."""

    def __init__(self, problem: Problem, names: Sequence[str], forecast: Forecast, time_s: float) -> None:
        self._problem = problem
        self._names = names
        self._forecast = forecast
        self._time_s = time_s
        self._hops: dict[int, dict[int, Hop]] = defaultdict(dict)

    def along(self, path: Sequence[int]) -> tuple[Hop, ...]:
        """Return the hops of a path. Each hop is worked out only once."""
        return tuple(self._hops[a].get(b) or self._add(a, b) for a, b in pairwise(path))

    def _add(self, a: int, b: int) -> Hop:
        """Work out the hop from node `a` to node `b`, remember it, and return it."""
        distance_m = self._problem.links.distance_m(a, b)
        budget_w = self._problem.budgets_w.item(a)
        hop = self._hops[a][b] = self._forecast.hop(
            self._names[a], self._names[b], distance_m, budget_w, self._time_s
        )
        return hop
