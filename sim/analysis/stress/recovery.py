"""Once faults stop, data that has a route down arrives, and stands idle for at most the recovery time."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

import numpy as np

from common.protocol.ranges import Range, Ranges, minus, size_bits, union
from ground.routing.graph import HopGraph
from ground.routing.problem import Problem
from sim.model.mission.mission import Mission
from sim.model.results.model import Computation, Result, TaskResult, Transmission

# A satellite that goes through a task more often than this after the last fault is getting nowhere.
_MOST_REPEATS = 4
_LOOKS = 9


class Recovery:
    """Finds the tasks that stood idle too long after the last fault.

    A task is not idle while a satellite does useful work, on it or on one that may be ahead of it.
    """

    def __init__(
        self,
        mission: Mission,
        result: Result,
        dead: Collection[str],
        recovery_s: float,
        routed: Mapping[str, Ranges],
    ) -> None:
        self._mission = mission
        self._result = result
        self._dead = dead
        self._recovery_s = recovery_s
        drawn = mission.settings.network
        windows_s = (link.end_s or link.start_s for link in drawn.links) if drawn else ()
        self._calm_s = max([0.0, *windows_s, *(fault.end_s or fault.start_s for fault in result.faults)])
        self._stands_still = not mission.moving or bool(drawn and drawn.links)
        self._end_s = max(result.summary.end_s, mission.horizon_s)
        self._last_due_s = max((task.release_s + task.deadline_s for task in result.tasks), default=0.0)
        work = (self._useful(task, on_board_only=True) for task in result.tasks)
        self._busy = union(*work, self._recharging(), self._held_for_refused_tasks(routed))

    def overdue(self, holders: Mapping[str, Collection[str]]) -> Iterator[TaskResult]:
        has_tables = self._mission.settings.planner.reach == "contacts"
        survivable = ("death", "planner-down") if has_tables else ("death",)
        if any(fault.end_s is None and fault.kind not in survivable for fault in self._result.faults):
            return
        # In orbit or on a low battery, the route may have been closed for part of the wait.
        was_open = self._stands_still and not any(map(self._was_ever_low, self._result.batteries))
        for task in self._result.tasks:
            since_s = max(self._calm_s, self._kept_until_s(task))
            if task.latency_s is not None:
                if (
                    was_open
                    and size_bits(self._idle(task, since_s, task.release_s + task.latency_s))
                    > self._recovery_s
                ):
                    yield task
            elif task.status == "pending" and self._is_stuck(task, since_s, holders.get(task.id, ())):
                yield task

    def _recharging(self) -> Iterator[Range]:
        """Yield the times at which a battery gains charge, for which a schedule or a table may keep data."""
        if not self._mission.timed:
            return
        for battery in self._result.batteries.values():
            for sample, (before, after) in enumerate(pairwise(battery.history)):
                if after > before:
                    yield sample * battery.history_step_s, (sample + 1) * battery.history_step_s

    def _held_for_refused_tasks(self, routed: Mapping[str, Ranges]) -> Iterator[Range]:
        """Yield the times at which a task that its source refused had a route, if the planner is not told."""
        if self._mission.timed or self._mission.settings.agent.when_full == "evict":
            return
        for task in self._result.tasks:
            if task.status == "lost" and not task.timeline:
                yield from routed.get(task.id, ())

    def _kept_until_s(self, task: TaskResult) -> float:
        """Return until when a schedule or a table may keep a task.

        It may wait for a cheaper contact up to its deadline. Late data may wait while others can be on time.
        """
        if not self._mission.timed:
            return task.release_s
        if task.status != "delivered":
            return self._last_due_s
        saves_energy = self._mission.settings.planner.objective == "energy"
        return task.release_s + (task.deadline_s if saves_energy else 0.0)

    def _is_stuck(self, task: TaskResult, since_s: float, holders: Collection[str]) -> bool:
        """Return whether a task stood still through the run's last idle time, though it had a route down."""
        moved_s = max((end_s for _, end_s in self._useful(task, on_board_only=False)), default=0.0)
        left_s = self._recovery_s
        for start_s, end_s in reversed(self._idle(task, max(since_s, moved_s), self._end_s)):
            left_s -= end_s - start_s
            if left_s <= 0:
                looks_s = np.linspace(start_s - left_s, self._end_s, _LOOKS).tolist()
                return bool(holders) and all(self._have_a_route(holders, time_s) for time_s in looks_s)
        return False

    def _idle(self, task: TaskResult, from_s: float, until_s: float) -> Ranges:
        return minus(
            minus(union([(from_s, until_s)]), self._busy), union(self._useful(task, on_board_only=False))
        )

    def _useful(self, task: TaskResult, on_board_only: bool) -> Iterator[Range]:
        """Yield the intervals of work on a task after the last fault, except for endless repeats."""
        done_bits: dict[tuple[str, type], float] = defaultdict(float)
        for span in task.timeline:
            if span.end_s <= self._calm_s or (
                on_board_only and isinstance(span, Computation) and not span.on_board
            ):
                continue
            if done_bits[span.node, type(span)] < _MOST_REPEATS * task.size_bits:
                yield span.start_s, span.end_s + (span.flight_s if isinstance(span, Transmission) else 0.0)
            done_bits[span.node, type(span)] += span.bits

    def _have_a_route(self, holders: Collection[str], time_s: float) -> bool:
        mission, network = self._mission, self._mission.network
        closed = {*self._dead, *(name for name in self._result.batteries if self._is_low(name, time_s))}
        time_s = time_s if mission.moving else 0.0
        budgets_w = np.array([mission.power_budget_w(name) for name in network.satellites])
        links = mission.physics.usable(network.snapshot(time_s), budgets_w)
        problem = Problem(
            links, (), mission.physics, budgets_w, closed=[network.index[name] for name in closed]
        )
        tree = HopGraph(problem).shortest_paths()
        return all(
            name not in closed
            and tree.path(network.index[name])
            and (name not in mission.direct or any(map(network.is_station, network.links_of(name, time_s))))
            for name in holders
        )

    def _is_low(self, satellite: str, time_s: float) -> bool:
        battery = self._result.batteries[satellite]
        sample = min(int(time_s / battery.history_step_s), len(battery.history) - 1)
        return min(battery.history[sample : sample + 2]) < 100 * self._full_power(satellite)

    def _was_ever_low(self, satellite: str) -> bool:
        battery = self._result.batteries[satellite]
        return battery.lowest_j < self._full_power(satellite) * battery.capacity_j

    def _full_power(self, satellite: str) -> float:
        battery = self._mission.battery_of(satellite)
        return battery.full_power if battery else 0.0
