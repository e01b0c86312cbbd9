"""What a satellite has to deliver and what it has to do that with, as it knows them without the planner."""

import math
from collections.abc import Callable, Iterator

from common.arrivals import Arrivals
from common.protocol.config import AgentConfig
from common.protocol.packets import ContactTable, Part, Task
from flight.data.custody import Bundle, CustodyStore, Stage
from flight.data.processing import ProcessorQueue
from flight.policies.base import Policy
from flight.step import StepContext
from flight.triage.allocation import Need, Way
from flight.triage.charge import SpareCharge
from flight.triage.passes import Passes

# A forecast reaches no further than this many times the recent past.
_MOST_EXPECTED = 3


class Outlook:
    """The passes, the processor, the battery and the store, and the tasks that are on board or expected."""

    def __init__(
        self,
        config: AgentConfig,
        policy: Policy,
        custody: CustodyStore,
        processor: ProcessorQueue,
        table: ContactTable,
    ) -> None:
        self._config, self._cpu, self._parts = (
            config,
            config.cpu,
            policy.parts if config.has_processor else ("raw",),
        )
        self._custody, self._processor = custody, processor
        self._processor_w = self._cpu.power_w(self._cpu.frequency_hz) if "processed" in self._parts else 0.0
        self.table, self.passes = table, Passes(config.radio, table)
        self.arrivals = Arrivals()

    def load(self, table: ContactTable) -> None:
        if table is not self.table:
            self.table, self.passes = table, Passes(self._config.radio, table)

    def spare_charge(self, step: StepContext) -> SpareCharge | None:
        charge_j, sunlight = step.sensors.charge_j, self.table.sunlight
        if charge_j is None or sunlight is None or self._config.battery is None:
            return None
        return SpareCharge(self._config, sunlight, step.now_s, charge_j, self._processor_w)

    def supply(self, step: StepContext) -> Callable[[float], tuple[float, float, float]]:
        """Return the function that gives the bits, the processor's seconds and the joules up to a time."""
        now_s, charge, backlog_s = step.now_s, self.spare_charge(step), self._processor.backlog_s(step)

        def up_to(due_s: float) -> tuple[float, float, float]:
            energy_j = charge.by_j(due_s) - backlog_s * self._processor_w if charge else math.inf
            return self.passes.expected.between_bits(now_s, due_s), due_s - now_s - backlog_s, energy_j

        return up_to

    def is_plainly_enough(self, step: StepContext, task: Task) -> bool:
        """Return whether all on board would be down by a new task's deadline, whichever part that sends."""
        stored_bits, due_s = self._custody.stored_bits, self.passes.expected.last_chance_s(task.due_s)
        if due_s <= step.now_s or task.due_s > self.passes.known_until_s:
            return True
        bits, work_s, energy_j = self.supply(step)(due_s)
        own_s = self.job_s(task)
        most_j = stored_bits * self.passes.j_per_bit + own_s * self._processor_w
        return stored_bits <= bits and own_s <= work_s and most_j <= energy_j

    def needs(self, step: StepContext, is_open: Callable[[Bundle], bool]) -> Iterator[Need]:
        """Yield a need for each task on board. One that `is_open` may still send either part."""
        for bundles in self._custody.by_task():
            task = bundles[0].task
            if len(bundles) == 1 and is_open(bundles[0]):
                ways = self.ways(step, task)
            else:
                bits = sum(
                    one.held_bits / (task.reduction if one.stage is Stage.UNPROCESSED else 1.0)
                    for one in bundles
                )
                way = self._way(step, bundles[0].part, min(one.arrive_by_s for one in bundles), bits, 0.0)
                ways = [way] if way else []
            yield Need(task.id, task.priority, ways)

    def expected_needs(self, step: StepContext) -> Iterator[Need]:
        for number, (_, task) in enumerate(self.arrivals.expected(step.now_s)):
            yield Need(f"\0{number}", task.priority, self.ways(step, task), is_expected=True)

    def ways(self, step: StepContext, task: Task) -> list[Way]:
        """Return the ways in which a whole task could be on time if it were alone, the cheapest first."""
        ways = []
        if "raw" in self._parts:
            due_s = task.due_s - self._cpu.ground_time_s(task.size_bits)
            ways.append(self._way(step, "raw", due_s, task.size_bits, 0.0))
        if self.job_j(task) is not None:
            ways.append(
                self._way(step, "processed", task.due_s, task.size_bits / task.reduction, self.job_s(task))
            )
        return sorted(filter(None, ways), key=lambda way: way.takes[2])

    @property
    def sends_raw(self) -> bool:
        return "raw" in self._parts

    def job_s(self, task: Task) -> float:
        return self._cpu.time_s(task.size_bits, self._cpu.frequency_hz)

    def job_j(self, task: Task) -> float | None:
        """Return what processing a task costs, or None if the satellite never processes."""
        can_process = 0 < self._processor_w < self._config.power_budget_w
        return self.job_s(task) * self._processor_w if can_process else None

    def is_better_processed(self, task: Task) -> bool:
        """Return whether a task that is in no hurry would take the processor."""
        job_j, saved_bits = self.job_j(task), task.size_bits * (1 - 1 / task.reduction)
        return job_j is not None and (not self.sends_raw or job_j < saved_bits * self.passes.j_per_bit)

    def is_crowded(self, step: StepContext, task: Task) -> bool:
        """Return whether more is on board than the passes carry by a new task's deadline."""
        return self._custody.stored_bits > self.passes.expected.between_bits(step.now_s, task.due_s) > 0

    def overruns_turn(self, now_s: float) -> bool:
        """Return whether the data on board would take much of another satellite's turn in the next pass."""
        coming, stored_bits = self.passes.next_after(now_s), self._custody.stored_bits
        if coming is None or not coming.is_contested or len(coming.hops) > 1 or stored_bits <= coming.bits:
            return False
        return stored_bits > self.passes.whole.between_bits(coming.start_s, coming.end_s) / 2

    def expects_tasks(self, now_s: float) -> bool:
        """Return whether tasks are still coming, and so other satellites' may be too."""
        return self.arrivals.last_due_s > now_s

    def threatens_charge(self, step: StepContext) -> bool:
        """Return whether the tasks on board could spend charge that more valuable ones will need."""
        charge = self.spare_charge(step) if self.arrivals.priorities_differ else None
        if charge is None:
            return False
        ways = [need.ways[0] for need in self.expected_needs(step) if need.ways]
        needed_j = self._custody.stored_bits * self.passes.j_per_bit + sum(way.takes[2] for way in ways)
        return bool(ways) and needed_j > charge.by_j(max(way.due_s for way in ways))

    def threatens_storage(self, now_s: float, keeps_headroom: bool) -> bool:
        """Return whether the expected tasks would overflow the store before the passes have emptied it."""
        capacity_bits = self._config.storage_bits
        room_bits = capacity_bits - self._custody.stored_bits
        if keeps_headroom:
            room_bits -= self.arrivals.headroom_bits(capacity_bits, now_s)
        if room_bits >= _MOST_EXPECTED * self.arrivals.recent_bits:
            return False
        time_s = now_s
        for release_s, task in self.arrivals.expected(now_s):
            room_bits += self.passes.expected.between_bits(time_s, release_s)
            if room_bits >= capacity_bits:  # what is on board now is gone by then
                return False
            room_bits, time_s = room_bits - task.size_bits, release_s
            if room_bits < 0:
                return True
        return room_bits < 0

    def _way(self, step: StepContext, part: Part, due_s: float, bits: float, work_s: float) -> Way | None:
        passes = self.passes
        last_s = passes.expected.last_chance_s(due_s)
        if due_s > passes.known_until_s or passes.expected.between_bits(step.now_s + work_s, last_s) < bits:
            return None
        return Way(part, last_s, (bits, work_s, bits * passes.j_per_bit + work_s * self._processor_w))
