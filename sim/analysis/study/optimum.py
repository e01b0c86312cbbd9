"""Finds the least energy that waiting allows, by a dynamic programme back from the deadline.

As the yardstick of `contact` routing, it reads only snapshots of the links, and nothing of the scheduler.
Each task has the network to itself, and a hop takes no time and sends at its thriftiest power.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from common.physics.link import NEAREST_M
from flight.policies.base import Policy
from ground.network.base import Floats, Indices
from ground.network.earth import DAY_S
from ground.routing.problem import Physics
from sim.analysis.study.moments import Delivery, Outcome
from sim.engine.configs import planner_config
from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order

STEP_S = 10.0
_LONGEST_S = 2 * DAY_S
# A hop's cost is interpolated between these lengths, which lie 1% apart.
_LENGTHS_M = np.geomspace(NEAREST_M, 1e8, math.ceil(100 * math.log(1e8 / NEAREST_M)))
_DEAR_J_PER_BIT = 1.0  # stands for a link that does not close


class _Hops(NamedTuple):
    tails: Indices
    heads: Indices
    j_per_bit: Floats


class _TimedRoute(NamedTuple):
    """The cheapest timed route for data that is ready at its source by `ready_s`."""

    ready_s: float
    j_per_bit: float
    arrive_s: float


class Optimum:
    """Evaluates what each policy could reach at best on one mission."""

    def __init__(self, mission: Mission) -> None:
        if mission.settings.network is not None:
            raise mission.scenario.error(("network",), "the optimum needs a constellation")
        if any(order.task.due_s - order.release_s > _LONGEST_S for order in mission.orders):
            raise mission.scenario.error(("traffic",), "the optimum takes deadlines of up to two days")
        self._mission = mission
        kinds: dict[tuple[Physics, float], list[int]] = defaultdict(list)
        config = planner_config(mission)
        for number, name in enumerate(mission.network.satellites):
            kinds[mission.physics_of(name), config.budget_w(name)].append(number)
        self._kinds = kinds

    def outcome(self, policy: type[Policy]) -> Outcome:
        """Find each task's cheapest delivery that is on time.

        The policy bounds the choice: which parts it sends, whether by relays, and at which clocks.
        """
        orders = self._mission.orders
        found: dict[str, list[Delivery]] = defaultdict(list)
        for part in policy.parts:
            alike: dict[float, list[Order]] = defaultdict(list)
            for order in orders:
                alike[self._due_s(order) - (self._ground_s(order) if part == "raw" else 0.0)].append(order)
            for last_s, group in alike.items():
                for order, routes in zip(
                    group, self._timed_routes(group, last_s, policy.uses_relays), strict=True
                ):
                    found[order.task.id] += (
                        self._raw(order, routes) if part == "raw" else self._processed(order, routes, policy)
                    )
        best = [
            min(found[one.task.id], key=lambda route: route.energy_per_bit_j, default=None) for one in orders
        ]
        return Outcome(best, None)

    def _due_s(self, order: Order) -> float:
        return min(order.task.due_s, self._mission.horizon_s)

    def _ground_s(self, order: Order) -> float:
        return self._mission.physics.cpu.ground_time_s(order.task.size_bits)

    def _raw(self, order: Order, routes: Sequence[_TimedRoute]) -> Iterator[Delivery]:
        """Yield the task's delivery as raw data, on the timed route from its release, if there is one."""
        if routes:
            route = routes[-1]
            yield Delivery(
                True, 0.0, route.j_per_bit, route.arrive_s + self._ground_s(order) - order.release_s
            )

    def _processed(
        self, order: Order, routes: Sequence[_TimedRoute], policy: type[Policy]
    ) -> Iterator[Delivery]:
        """Yield the task's delivery as a product on each timed route for which that can be ready."""
        task, cpu = order.task, self._mission.physics_of(order.task.source).cpu
        for route in routes:
            within_s = route.ready_s - order.release_s
            clock_hz = cpu.thrifty_hz(task.size_bits, within_s) if policy.varies_clock else cpu.frequency_hz
            if cpu.time_s(task.size_bits, clock_hz) <= within_s * (1 + 1e-9):
                j_per_bit = cpu.energy_j(1.0, clock_hz) + route.j_per_bit / task.reduction
                yield Delivery(True, 1.0, j_per_bit, route.arrive_s - order.release_s)

    def _timed_routes(self, orders: Sequence[Order], last_s: float, relayed: bool) -> list[list[_TimedRoute]]:
        """Return each order's cheapest timed route from each step at which it has one, the latest first."""
        network = self._mission.network
        satellites, releases_s = len(network.satellites), {order.release_s for order in orders}
        steps_s = {last_s, *releases_s, *np.arange(min(releases_s), last_s, STEP_S).tolist()}
        costs, arrivals_s = np.zeros((2, len(network.names)))
        costs[:satellites] = _DEAR_J_PER_BIT
        routes: list[list[_TimedRoute]] = [[] for _ in orders]
        for time_s in sorted((time_s for time_s in steps_s if time_s <= last_s), reverse=True):
            hops = self._hops(time_s, relayed)
            arrivals_s[satellites:] = time_s
            # What a satellite has from the step after is the cost of waiting. Hops then improve on that.
            while True:
                better = np.flatnonzero(hops.j_per_bit + costs[hops.heads] < costs[hops.tails])
                if not len(better):
                    break
                totals = hops.j_per_bit[better] + costs[hops.heads[better]]
                np.minimum.at(costs, hops.tails[better], totals)
                best = better[totals == costs[hops.tails[better]]]
                arrivals_s[hops.tails[best]] = arrivals_s[hops.heads[best]]
            for order, own in zip(orders, routes, strict=True):
                source = network.index[order.task.source]
                if time_s >= order.release_s and costs[source] < _DEAR_J_PER_BIT:
                    own.append(_TimedRoute(time_s, costs.item(source), arrivals_s.item(source)))
        return routes

    def _hops(self, time_s: float, relayed: bool) -> _Hops:
        """Return the directed hops of one instant, with the least energy for a bit on each."""
        links = self._mission.network.snapshot(time_s)
        links = links if relayed else links.where(links.b >= links.satellites)
        back = links.b < links.satellites
        if links.one_way is not None:
            back &= ~links.one_way
        tails, heads = np.concatenate([links.a, links.b[back]]), np.concatenate([links.b, links.a[back]])
        lengths_m = np.concatenate([links.distances_m, links.distances_m[back]])
        j_per_bit = np.empty(len(tails))
        for (physics, budget_w), senders in self._kinds.items():
            own = True if len(self._kinds) == 1 else np.isin(tails, senders)
            for downlink in (False, True):
                band = own & ((heads >= links.satellites) == downlink)
                j_per_bit[band] = np.interp(lengths_m[band], _LENGTHS_M, _costs(physics, downlink, budget_w))
        return _Hops(tails, heads, j_per_bit)


@lru_cache(maxsize=64)
def _costs(physics: Physics, downlink: bool, budget_w: float) -> Floats:
    """Return the least energy for a bit on a hop of each of `_LENGTHS_M`."""
    radio, costs = physics.radio, []
    for length_m in _LENGTHS_M.tolist():
        channel = radio.channel(downlink, physics.gain_per_w(downlink, length_m), length_m, budget_w)
        power_w = radio.best_power_w(channel)
        costs.append(
            min(radio.draw_w(power_w, channel) * radio.airtime_s(channel, power_w, 1.0), _DEAR_J_PER_BIT)
        )
    return np.array(costs)
