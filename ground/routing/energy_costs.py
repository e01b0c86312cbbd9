"""Works out what routes cost in joules per bit: exactly, and as a sum over hops that is never more."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from common.physics.allocation import TIME_TOLERANCE_S, allocate
from common.physics.link import LIGHT_M_PER_S
from common.physics.placement import Placement, at_edge, capped, in_cloud
from common.physics.radio import Channel
from ground.network.base import Floats
from ground.routing.graph import HopGraph
from ground.routing.problem import Demand, Problem

# Each class adds a copy of the graph to the program. Past this, near reductions share the highest.
_MAX_EDGE_CLASSES = 6
CLOUD = 0


class Costs:
    """The costs of a problem's hops for each class of data: raw, or processed with some reduction.

    `relaxed[class, hop]` is what the hop costs while the deadline is slack, and is infinite where the
    class cannot use it. A source's hops also carry its processor's energy, C4 and deadline.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.graph = graph = HopGraph(problem)
        physics, cpu = problem.physics, problem.physics.cpu
        self._channels = [
            physics.radio.channel(downlink, physics.gain_per_w(downlink, distance_m), distance_m, budget_w)
            for downlink, distance_m, budget_w in zip(
                (graph.heads >= graph.satellites).tolist(),
                graph.distances_m.tolist(),
                problem.budgets_w[graph.tails].tolist(),
                strict=True,
            )
        ]
        reductions, classes = _classes([demand.reduction for demand in problem.demands])
        self.placements: list[dict[int, Placement]] = [
            {
                CLOUD: in_cloud(cpu, demand.size_bits),
                edge: at_edge(cpu, demand.size_bits, demand.reduction, cpu.frequency_hz),
            }
            for demand, edge in zip(problem.demands, classes, strict=True)
        ]
        joules, self._seconds = self._per_bit(self._channels)
        self._least_time_down_s = cache(self._fastest_down_s)
        self.relaxed: Floats = joules / np.array(reductions)[:, None]
        onward = self._to_ground(joules) / np.array(reductions)[:, None]
        # What each demand would cost if it were alone.
        self.least: list[float] = []
        for demand, placements in zip(problem.demands, self.placements, strict=True):
            hops = self.hops_from(demand.source)
            self.relaxed[:, hops] = math.inf
            for kind, placement in placements.items():
                self.relaxed[kind, hops] = self._first_hops(demand, placement, hops)
            whole = self.relaxed[:, hops] + onward[:, graph.heads[hops]]
            self.least.append(float(whole.min(initial=math.inf)))

    def hops_from(self, satellite: int) -> range:
        return range(*self.graph.tails.searchsorted([satellite, satellite + 1]))

    def hops_along(self, path: Sequence[int]) -> list[int]:
        return [
            next(hop for hop in self.hops_from(path[place]) if self.graph.heads[hop] == path[place + 1])
            for place in range(len(path) - 1)
        ]

    def exact(self, index: int, hops: Sequence[int]) -> dict[int, float]:
        """Return a demand's cost on a route in each of its classes, or infinity where it would be late."""
        demand, route = self.problem.demands[index], [self._channels[hop] for hop in hops]
        costs = {}
        for kind, placement in self.placements[index].items():
            available_s = demand.available_s - placement.processing_s
            channels = capped(route, self._spare_w(demand, placement))
            sending = allocate(self.problem.physics.radio, channels, placement.sent_bits, available_s)
            energy_j = sending.energy_j + placement.energy_j if sending.meets(available_s) else math.inf
            costs[kind] = energy_j / demand.size_bits
        return costs

    def _first_hops(self, demand: Demand, placement: Placement, hops: range) -> Floats:
        """Return the cost of each hop from a source, with its processing, or infinity if it must be late."""
        spare_w, bits = self._spare_w(demand, placement), placement.sent_bits
        joules, seconds = self._per_bit([capped([self._channels[hop]], spare_w)[0] for hop in hops])
        sending_s = bits * seconds + self.graph.distances_m[hops] / LIGHT_M_PER_S
        soonest_s = placement.processing_s + sending_s + self._least_time_down_s(bits)[self.graph.heads[hops]]
        in_time = soonest_s <= demand.available_s + TIME_TOLERANCE_S
        return np.where(in_time, (placement.energy_j + bits * joules) / demand.size_bits, math.inf)

    def _spare_w(self, demand: Demand, placement: Placement) -> float:
        return float(self.problem.budgets_w[demand.source]) - placement.reserved_w

    def _per_bit(self, channels: Sequence[Channel]) -> tuple[Floats, Floats]:
        """Return each hop's least energy for a bit, and its least time for a bit."""
        radio = self.problem.physics.radio
        powers_w = [max(radio.best_power_w(channel), 0.0) for channel in channels]
        joules = [
            radio.draw_w(p, c) * radio.airtime_s(c, p, 1) for c, p in zip(channels, powers_w, strict=True)
        ]
        return np.array(joules), np.array([radio.airtime_s(c, c.cap_w, 1) for c in channels])

    def _fastest_down_s(self, bits: float) -> Floats:
        return self._to_ground(bits * self._seconds + self.graph.distances_m / LIGHT_M_PER_S)

    def _to_ground(self, weights: Floats) -> Floats:
        """Return each node's least sum of the hops' weights on a route to any station."""
        return self.graph.cheapest_routes(weights, np.isfinite(weights))[0]


def _classes(reductions: list[float]) -> tuple[list[float], list[int]]:
    """Group reductions into classes of data.

    Return each class's reduction, with the cloud's first, and each demand's class at the edge.
    """
    distinct = sorted(set(reductions))
    groups = np.array_split(distinct, min(len(distinct), _MAX_EDGE_CLASSES))
    highest = [float(group[-1]) for group in groups]
    return [1.0, *highest], (1 + np.searchsorted(highest, reductions)).tolist()
