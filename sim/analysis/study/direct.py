"""Evaluates one run without agents, by calling the planner's router and each source's policy directly."""

import math
from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from common.physics.allocation import TIME_TOLERANCE_S
from common.physics.placement import at_edge, in_cloud
from common.physics.radio import Channel, RadioModel
from common.protocol.config import AgentConfig
from common.protocol.messages import Option
from common.protocol.packets import Hops, Task, planned_channels
from flight.policies.base import Job, Policy, choose
from ground.config import PlannerConfig
from ground.forecast import Forecast
from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork
from ground.network.passes import first_passes_s
from ground.planning.instant.lifetimes import Lifetimes
from ground.planning.instant.router import Round, Router
from ground.planning.records import TaskRecord
from sim.analysis.study.eligibility import NeedsAgentsError, mission_obstacle
from sim.analysis.study.moments import Delivery, Outcome
from sim.engine.configs import agent_config, planner_config
from sim.model.mission.mission import Mission

# A burst that is longer than this changes its rate on the way.
_STEADY_S = 1.0
_OUTLASTS_PASS = "a task that may outlast its pass"

# The names of a route's nodes, from the source to the station.
_Route = tuple[str, ...]


class Direct:
    """Evaluates strategies on one mission, whose own policy must agree with theirs on using relays."""

    def __init__(self, mission: Mission) -> None:
        if obstacle := mission_obstacle(mission):
            raise NeedsAgentsError(obstacle)
        self._mission = mission
        self.tasks = [order.task for order in mission.orders]
        self._configs = {task.source: agent_config(mission, task.source) for task in self.tasks}
        # Fallbacks change nothing where nothing fails.
        self._planner = replace(planner_config(mission), fallbacks=False)
        # The policies share each round, and two routings give most tasks the same route.
        self._rounds: dict[str, Round] = {}
        self._jobs: dict[_Route, Job] = {}
        self._deliveries: dict[tuple[type[Policy], _Route], Delivery | None] = {}

    def outcome(self, policy: type[Policy], routing: str) -> Outcome:
        planner, network = replace(self._planner, routing=routing), self._mission.network
        if not policy.uses_relays:
            assert isinstance(network, OrbitingNetwork)
            policies = {source: policy(config) for source, config in self._configs.items()}
            return _FirstPasses(planner, network, policies).outcome(self.tasks, self._mission.horizon_s)
        if routing not in self._rounds:
            self._rounds[routing] = _run_round(planner, network, self.tasks, 0.0)
        result = self._rounds[routing]
        deliveries = []
        for task in self.tasks:
            given = result.assignments.get(task.id)
            deliveries.append(self._deliver(policy, task, given.path, given.hops) if given else None)
        return Outcome(deliveries, result.gap if result.assignments else None)

    def _deliver(self, policy: type[Policy], task: Task, route: _Route, hops: Hops) -> Delivery | None:
        """Deliver a task over a route whose links stand still, unless its source refuses it."""
        if (policy, route) not in self._deliveries:
            config = self._configs[task.source]
            if route not in self._jobs:
                self._jobs[route] = _job(config, task, hops, 0.0)
            _, chosen = choose(policy(config), self._jobs[route])
            if chosen and chosen.price_w and _leaves_modes(config.radio, self._jobs[route].channels):
                raise NeedsAgentsError("a tight deadline on a route that has DVB modes in part")
            self._deliveries[policy, route] = _delivery(task, chosen, 0.0) if chosen else None
        return self._deliveries[policy, route]


class _FirstPasses:
    """Delivers each task straight from its source, as soon as that satellite sees a station."""

    def __init__(self, planner: PlannerConfig, network: OrbitingNetwork, policies: dict[str, Policy]) -> None:
        self._planner = planner
        self._network = network
        self._policies = policies
        self._forecast = Forecast(planner, network)
        self._lifetimes = Lifetimes(planner)

    def outcome(self, tasks: list[Task], until_s: float) -> Outcome:
        if self._planner.routing == "energy":
            raise NeedsAgentsError("the bounds of energy routing")
        firsts_s = first_passes_s(self._network, [task.source for task in tasks], until_s)
        rounds: dict[float, list[Task]] = defaultdict(list)
        for task, first_s in zip(tasks, firsts_s, strict=True):
            if math.isfinite(first_s):
                rounds[first_s].append(task)
        deliveries = {}
        for now_s, routed in rounds.items():
            for task, hops in zip(routed, self._routes(routed, now_s), strict=True):
                deliveries[task.id] = self._deliver(task, hops, now_s)
        return Outcome([deliveries.get(task.id) for task in tasks], None)

    def _routes(self, tasks: list[Task], now_s: float) -> list[Hops]:
        """Route tasks whose sources see a station now. The router is needed only if one sees several."""
        in_view = [self._network.stations_in_view(task.source, now_s) for task in tasks]
        if all(len(stations) == 1 for stations in in_view):
            return [
                self._downlink(task, *stations.popitem(), now_s)
                for task, stations in zip(tasks, in_view, strict=True)
            ]
        assignments = _run_round(self._planner, self._network, tasks, now_s).assignments
        if len(assignments) < len(tasks):
            raise NeedsAgentsError(_OUTLASTS_PASS)
        return [assignments[task.id].hops for task in tasks]

    def _deliver(self, task: Task, hops: Hops, now_s: float) -> Delivery:
        """Deliver a task over the downlink that it is given now."""
        policy, station = self._policies[task.source], hops[0].to
        _, chosen = choose(policy, _job(policy.config, task, hops, now_s))
        if chosen is None:
            raise NeedsAgentsError("a source without the power for its task")
        work, leaves_s = in_cloud(policy.cpu, task.size_bits), now_s
        if chosen.edge_share:
            work = at_edge(policy.cpu, task.size_bits, task.reduction, chosen.frequency_hz)
            leaves_s += work.processing_s
            chosen = self._price_product(task, station, now_s, leaves_s)
        sending_s = chosen.latency_s - work.processing_s
        ends_s = leaves_s + sending_s
        route_ends_s = now_s + self._lifetimes.links_s(task, None, now_s, relayed=False)
        is_brief = sending_s <= _STEADY_S and ends_s <= route_ends_s
        if not is_brief or self._network.distance_m(task.source, station, ends_s) is None:
            raise NeedsAgentsError(_OUTLASTS_PASS)
        return _delivery(task, chosen, now_s)

    def _price_product(self, task: Task, station: str, decided_s: float, leaves_s: float) -> Option:
        """Price the edge again on the link that the product finds, since the satellite has moved on."""
        policy, distance_m = (
            self._policies[task.source],
            self._network.distance_m(task.source, station, leaves_s),
        )
        if distance_m is None:
            raise NeedsAgentsError(_OUTLASTS_PASS)
        job = _job(policy.config, task, self._downlink(task, station, distance_m, leaves_s), decided_s)
        option = policy.edge(job)
        if not (option and option.feasible):  # it is late anyway, so it is sent unhurried
            option = policy.edge(replace(job, available_s=math.inf))
        assert option
        return option

    def _downlink(self, task: Task, station: str, distance_m: float, time_s: float) -> Hops:
        budget_w = self._planner.budget_w(task.source)
        return (self._forecast.hop(task.source, station, distance_m, budget_w, time_s),)


def _run_round(planner: PlannerConfig, network: Network, tasks: list[Task], now_s: float) -> Round:
    return Router(planner, network).route_alone(now_s, [TaskRecord(task, {task.source: 0}) for task in tasks])


def _job(config: AgentConfig, task: Task, hops: Hops, now_s: float) -> Job:
    channels = planned_channels(config.radio, hops)
    return Job(task.size_bits, task.reduction, task.due_s - now_s, channels, config.power_budget_w)


def _leaves_modes(radio: RadioModel, channels: Sequence[Channel]) -> bool:
    """Whether a route starts with DVB modes and ends without them.

    Its last hop then sets its power from the mean price of time, and not as the source has planned.
    """
    return radio.picks_modes(channels[0]) and not radio.picks_modes(channels[-1])


def _delivery(task: Task, chosen: Option, decided_s: float) -> Delivery:
    latency_s = decided_s + chosen.latency_s
    on_time = latency_s <= task.due_s + TIME_TOLERANCE_S
    return Delivery(on_time, chosen.edge_share, chosen.energy_j / task.size_bits, latency_s)
