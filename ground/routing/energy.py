"""Finds the routes on which Sat2C's decisions and powers spend least per bit, which is the paper's P1.

It routes as many tasks as `exact`, then delivers as many as it can in time, then saves energy. With slack
deadlines one flow program gives the optimum. Otherwise the program underestimates: each route that it picks
is costed exactly and charged the difference, until the bound meets the best solution or the search ends.
"""

import math
import statistics
import time
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ground.routing.energy_costs import Costs
from ground.routing.exact import route_exact
from ground.routing.problem import Path, Problem, Solution

if TYPE_CHECKING:
    from ground.routing.energy_program import Program

# A count, unlike the time limit, ends a search at the same point on every host.
_MAX_ROUNDS = 40
_PROVEN_GAP = 1e-7


class EnergySolution(NamedTuple):
    """A route for each demand, and its cost in joules per bit. That is infinite if it is unrouted or late."""

    paths: list[Path | None]
    costs: list[float]

    @property
    def on_time(self) -> int:
        return sum(map(math.isfinite, self.costs))

    @property
    def j_per_bit(self) -> float:
        return math.fsum(filter(math.isfinite, self.costs))

    def beats(self, other: "EnergySolution") -> bool:
        """Whether this solution has more demands on time than the other, or as many for less energy."""
        return (-self.on_time, self.j_per_bit) < (-other.on_time, other.j_per_bit * (1 - 1e-12))


def route_energy(problem: Problem) -> Solution:
    """Route the demands for the least energy, and give a lower bound on that energy.

    The bound holds for every solution that routes and delivers as many tasks as this one.
    """
    began_s = time.monotonic()
    shortest = route_exact(problem).paths
    if not any(shortest):
        return Solution(shortest, 0.0, 0.0)
    search = _Search(Costs(problem), shortest)
    most = min(sum(map(math.isfinite, search.costs.least)), sum(map(bool, shortest)))
    while search.best.on_time < most:
        wanted = search.best.on_time + 1
        search.improve(wanted, began_s + problem.time_limit_s / 2)
        if search.best.on_time < wanted:
            break
    search.improve(search.best.on_time, began_s + problem.time_limit_s)
    spent, bound = search.best.j_per_bit, search.bound()
    return Solution(search.best.paths, bound, 1 - bound / spent if spent else 0.0)


class _Search:
    """Keeps the best solution so far, and a lower bound, while the flow program proposes others."""

    def __init__(self, costs: Costs, shortest: list[Path | None]) -> None:
        self.costs = costs
        self.best = self._costed(shortest)
        self._bound = 0.0
        self._program: Program | None = None

    def bound(self) -> float:
        """Return the best lower bound so far on the sum of joules per bit."""
        alone = math.fsum(sorted(self.costs.least)[: self.best.on_time])
        bound, spent = max(self._bound, alone), self.best.j_per_bit
        return spent if bound >= spent * (1 - _PROVEN_GAP) else bound

    def improve(self, on_time: int, until_s: float) -> None:
        """Look for better solutions among those that deliver at least `on_time` tasks."""
        for _ in range(_MAX_ROUNDS):
            if self.best.on_time >= on_time and self.bound() == self.best.j_per_bit:
                return
            if self._program is None:
                self._program = self._new_program()
            left_s = until_s - time.monotonic()
            if left_s <= 0:
                return
            paths, bound = self._program.solve(on_time, left_s)
            if paths is None:
                return
            proposed = self._costed(self._with_late_ones_shortest(paths))
            if proposed.beats(self.best):
                self.best = proposed
            if self.best.on_time >= on_time:
                self._bound = max(self._bound, bound)
            if not self._program.learn(paths):
                return

    def _new_program(self) -> "Program":
        # Imported here, so that the other routings do not pay for scipy.optimize.
        from ground.routing.energy_program import Program

        typical = statistics.median(filter(math.isfinite, self.costs.least))
        return Program(self.costs, self.best.paths, typical)

    def _costed(self, paths: list[Path | None]) -> EnergySolution:
        costs = [
            min(self.costs.exact(index, self.costs.hops_along(path)).values()) if path else math.inf
            for index, path in enumerate(paths)
        ]
        return EnergySolution(paths, costs)

    def _with_late_ones_shortest(self, paths: list[Path | None]) -> list[Path | None]:
        """Give the demands that are late anyway the shortest routes that the others leave free.

        The program charges nothing for late data, so it may have sent that on a long detour.
        """
        problem, costs = self.costs.problem, self._costed(paths).costs
        late = [index for index, path in enumerate(paths) if path and math.isinf(costs[index])]
        if not late:
            return paths
        kept = [path for path, cost in zip(paths, costs, strict=True) if path and math.isfinite(cost)]
        used = Counter(path[-1] for path in kept)
        sources = (demand.source for demand in problem.demands)
        rest = replace(
            problem,
            demands=[problem.demands[index] for index in late],
            closed=[*problem.closed, *sources, *(node for path in kept for node in path[:-1])],
            free_antennas={station: free - used[station] for station, free in problem.free_antennas.items()},
        )
        shortened = dict(zip(late, route_exact(rest).paths, strict=True))
        return [shortened.get(index, path) for index, path in enumerate(paths)]
