"""Which satellites can help, and which of them are near a holder."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace as amend
from heapq import heappop, heappush
from itertools import count, islice

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.scheduling.links import THRIFTY
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedules
from ground.scheduling.search import Restrictions

# A holder looks for helpers among this many of its nearest satellites.
_MOST_VISITS = 100
# A holder considers at most this many helpers.
_MOST_HELPERS = 24
# A satellite whose own tasks would take this share of its processor helps no other.
_BUSY = 0.7
# Working out crosslinks in orbit takes time, so a holder's neighbours are those of the near future.
_LOOK_IN_ORBIT_S = 600.0
# A holder is far busier than a helper, or its processing far dearer, beyond this factor.
_FAR = 2.0
# A task with almost no time left counts as at most this many times a processor's capacity.
_MOST_SHARE = 1e3


class Helpers:
    """Knows the helpers that can be told of a job now, and what it costs to reach each."""

    def __init__(
        self, config: PlannerConfig, schedules: Schedules, is_in_reach: Callable[[str, float], bool]
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._is_in_reach = is_in_reach
        # For each source, a heap of its tasks that are not yet due: a deadline and a share of the processor.
        self._own_tasks: dict[str, list[tuple[float, float]]] = defaultdict(list)
        cpus = [physics.cpu for physics in (config.physics, *config.own_physics.values())]
        self.least_j_per_bit = min(cpu.energy_j(1.0, cpu.frequency_hz) for cpu in cpus)
        self._loads: dict[str, float] = defaultdict(float)
        self._priorities: dict[
            str, tuple[float, int]
        ] = {}  # the sum of each source's, and how many there are

    def note_arrival(self, task: Task, now_s: float) -> None:
        """Count a new task towards the load of its source's processor, until the task's deadline."""
        if self._config.processing == "anywhere":
            cpu = self._config.physics_of(task.source).cpu
            window_s = task.due_s - now_s
            share = min(cpu.time_s(task.size_bits, cpu.frequency_hz) / max(window_s, 1e-9), _MOST_SHARE)
            heappush(self._own_tasks[task.source], (task.due_s, share))
            self._loads[task.source] += share
            total, count = self._priorities.get(task.source, (0.0, 0))
            self._priorities[task.source] = (total + task.priority, count + 1)

    def is_imaging(self, satellite: str) -> bool:
        """Return whether a satellite has lately had tasks of its own, and so may soon have more."""
        return self._load(satellite) > 0

    def should_help(self, helper: str, holder: str) -> bool:
        """Return whether a helper is so much better off than a holder that it should take the holder's work.

        Between satellites that are about as busy, a plan could gain only a little, and would lose more than
        that to tasks that it cannot foresee. An overloaded holder whose tasks are far more valuable is helped
        in any case.
        """
        if helper == holder or not self.is_imaging(helper):
            return True
        if self._load(holder) > 1 and self._priority(holder) > _FAR * self._priority(helper):
            return True
        has_no_processor = not self._config.is_helper(holder)
        is_far_dearer = self._processing_j_per_bit(holder) > _FAR * self._processing_j_per_bit(helper)
        is_far_busier = self._load(holder) > max(_FAR * self._load(helper), 1.0)
        return self._load(helper) < _BUSY and (has_no_processor or is_far_dearer or is_far_busier)

    def restrictions_to_helper(self, restrictions: Restrictions) -> Restrictions:
        """Return the restrictions for data that goes to a helper.

        Such data cannot be relayed by a satellite whose agent does not support the `helping` feature.
        """
        unhelpful = self._config.unhelpful()
        return amend(restrictions, closed={*restrictions.closed, *unhelpful}) if unhelpful else restrictions

    def is_ready(self, satellite: str, restrictions: Restrictions) -> bool:
        """Return whether a satellite can take a job now: it is a helper, has the power, and is in reach."""
        config = self._config
        if not config.is_helper(satellite) or satellite in restrictions.closed:
            return False
        has_power = config.processor_w(satellite) < restrictions.budget_w(satellite)
        return has_power and self._is_in_reach(satellite, self._schedules.now_s)

    def near(self, holder: str, until_s: float, restrictions: Restrictions) -> list[tuple[str, float]]:
        """Return the helpers near a holder, each with the energy to bring one bit there and process it.

        The cheapest comes first. The holder itself may be among them.
        """
        if self._schedules.scheduler.links.orbits:
            until_s = min(until_s, self._schedules.now_s + _LOOK_IN_ORBIT_S)
        reached = self._by_energy_to_reach(holder, until_s, self.restrictions_to_helper(restrictions))
        costs_j_per_bit: dict[str, float] = {}
        for name, sending_j_per_bit in islice(reached, _MOST_VISITS):
            if self.is_ready(name, restrictions) and self.should_help(name, holder):
                costs_j_per_bit[name] = sending_j_per_bit + self._processing_j_per_bit(name)
                if len(costs_j_per_bit) == _MOST_HELPERS:
                    break
        return sorted(costs_j_per_bit.items(), key=lambda name_and_cost: name_and_cost[1])

    def could_serve(self, task: Task, raw: Shipment, restrictions: Restrictions) -> bool:
        """Return whether the helpers near a holder could have its raw data on time if they were idle.

        The estimate errs towards yes, since it allows no time for the data to reach them.
        """
        due_s = min(task.due_s, self._config.end_s)
        near = [name for name, _ in self.near(raw.holder, due_s, restrictions)]
        cpus = [self._config.physics_of(name).cpu for name in near]
        rates_bps = [1 / cpu.time_s(1.0, cpu.frequency_hz) for cpu in cpus] or [0.0]
        # A file goes whole to one helper, while any other task can be shared among them all.
        rate_bps = max(rates_bps) if task.processor else sum(rates_bps)
        ready_s = raw.ready_s + (raw.bits / rate_bps if rate_bps else math.inf)
        bits = raw.bits / task.reduction
        for name in near[:3]:
            budget_w = restrictions.budget_w(name)
            product = Shipment(task.id, name, "processed", bits, ready_s, due_s, budget_w, direct=False)
            if self._schedules.could_fit(product, restrictions):
                return True
        return False

    def _load(self, satellite: str) -> float:
        """Return the share of a satellite's processor that its own tasks would take, if not yet due."""
        own_tasks = self._own_tasks[satellite]
        while own_tasks and own_tasks[0][0] <= self._schedules.now_s:
            _, share = heappop(own_tasks)
            self._loads[satellite] -= share
        return max(self._loads[satellite], 1e-12) if own_tasks else 0.0

    def _priority(self, source: str) -> float:
        """Return the mean priority of a source's tasks so far."""
        total, count = self._priorities[source]
        return total / count

    def _processing_j_per_bit(self, satellite: str) -> float:
        cpu = self._config.physics_of(satellite).cpu
        return cpu.energy_j(1.0, cpu.frequency_hz)

    def _by_energy_to_reach(
        self, holder: str, until_s: float, restrictions: Restrictions
    ) -> Iterator[tuple[str, float]]:
        """Yield a holder and the satellites that its crosslinks lead to, the cheapest to reach first.

        Each comes with the least energy that takes one bit there from the holder.
        """
        links = self._schedules.scheduler.links
        now_s = self._schedules.now_s
        order = count()
        heap = [(0.0, next(order), holder)]
        reached = set()
        while heap:
            j_per_bit, _, node = heappop(heap)
            if node in reached:
                continue
            reached.add(node)
            yield node, j_per_bit
            for link in links.of(node, until_s, THRIFTY, restrictions.budget_w(node)):
                if link.is_downlink or link.to in reached or link.to in restrictions.closed:
                    continue
                stretches = zip(link.starts_s, link.ends_s, link.costs_j_per_bit, strict=True)
                costs = [cost for start_s, end_s, cost in stretches if end_s > now_s and start_s < until_s]
                if costs:
                    heappush(heap, (j_per_bit + min(costs), next(order), link.to))
