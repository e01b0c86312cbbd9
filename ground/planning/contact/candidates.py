"""What a task needs carried: a part that a satellite holds, or each part that its source might choose."""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from typing import NamedTuple

from msgspec.structs import replace

from common.protocol.packets import Part, Task, TimedRoute
from ground.config import PlannerConfig
from ground.scheduling.calendars import Booking
from ground.scheduling.scheduler import Shipment, energy_j
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A processor may be held up a little, and a product that is late for its slot has to ask again.
_JOB_ALLOWANCE = 1.002
# A slowed job leaves this share of the time for its product to get down, and this long at least.
_SENDING_SHARE, _SENDING_S = 0.02, 1.2
_FINITE_S = 1e9


class Candidate(NamedTuple):
    """A shipment that a source might choose, with its processor's energy, and its time at the usual clock."""

    shipment: Shipment
    energy_j: float = 0.0
    work_s: float = 0.0


class Candidates:
    """Foresees a source's choice. To know when a product is ready, it follows each source's processor."""

    def __init__(self, config: PlannerConfig, schedules: Schedules) -> None:
        self._config = config
        self._schedules = schedules
        self._scheduler = schedules.scheduler
        self._direct = frozenset(config.direct)
        self._jobs: dict[str, list[tuple[float, float]]] = defaultdict(list)  # when each is due, and done

    def shipment(
        self, task: Task, holder: str, part: Part, bits: float, budget_w: float, ready_s: float
    ) -> Shipment:
        """Describe a part that a holder with this budget has from `ready_s` on."""
        config = self._config
        due_s = min(task.due_s, config.end_s, _FINITE_S)
        if part == "raw":
            due_s -= config.physics.cpu.ground_time_s(task.size_bits)
        elif holder == task.source:
            budget_w = self._beside_processor_w(holder, budget_w)
        return Shipment(task.id, holder, part, bits, ready_s, due_s, budget_w, task.source in self._direct)

    def book_likely(
        self, task: Task, tries: list[Restrictions], from_s: float
    ) -> tuple[Schedule, list[TimedRoute]]:
        """Book the part that a task's source is likely to choose, and return it with a quote for the other.

        The schedule is empty if no part can be on time as things are booked.
        """
        candidates = self._candidates(task, tries[0].budget_w(task.source), from_s)
        on_time: list[tuple[Candidate, list[Booking]]] = []
        for candidate in candidates:
            if bookings := self._scheduler.first_in_time(candidate.shipment, tries):
                on_time.append((candidate, bookings))
        on_time.sort(key=lambda offer: offer[0].energy_j + energy_j(offer[1]))
        likely, bookings = on_time[0] if on_time else (self._most_hopeful(candidates, tries[-1]), [])
        if likely.work_s:
            insort(self._jobs[task.source], (task.due_s, self._turn_s(task, from_s) + likely.work_s))
        schedule = Schedule(likely.shipment, bookings)
        self._schedules.add(schedule)
        for other, bookings in on_time:
            if other.shipment.part != likely.shipment.part:
                return schedule, [_quote(other.shipment.part, booking) for booking in bookings]
        return schedule, []

    def _beside_processor_w(self, source: str, budget_w: float) -> float:
        """Return what a source may radiate for its product. C4 charges its processor to that hop."""
        cpu = self._config.physics_of(source).cpu
        processor_w = cpu.power_w(cpu.frequency_hz)
        # On too small a budget there is no product until the budget is back, or the clock is slower.
        for possible_w in (budget_w, self._config.budget_w(source)):
            if possible_w > processor_w:
                return possible_w - processor_w
        return budget_w / 2

    def _candidates(self, task: Task, budget_w: float, from_s: float) -> list[Candidate]:
        """Return the raw data, and the product at each likely clock, if the source's policy sends them."""
        source, found = task.source, []
        parts = self._config.parts.get(source, ("raw", "processed"))
        if "raw" in parts:
            found.append(Candidate(self.shipment(task, source, "raw", task.size_bits, budget_w, from_s)))
        cpu = self._config.physics_of(source).cpu
        if "processed" in parts and (cpu.power_w(cpu.frequency_hz) < budget_w or not found):
            start_s, work_s = self._turn_s(task, from_s), cpu.time_s(task.size_bits, cpu.frequency_hz)
            for frequency_hz in self._clocks_hz(task, start_s):
                ready_s = start_s + _JOB_ALLOWANCE * cpu.time_s(task.size_bits, frequency_hz)
                product_bits = task.size_bits / task.reduction
                product = self.shipment(task, source, "processed", product_bits, budget_w, ready_s)
                found.append(Candidate(product, cpu.energy_j(task.size_bits, frequency_hz), work_s))
        return found

    def _most_hopeful(self, candidates: list[Candidate], restrictions: Restrictions) -> Candidate:
        """Return the smallest candidate that an idle network would have on time, or else the cheapest."""
        if len(candidates) == 1:
            return candidates[0]
        if hopeful := [one for one in candidates if self._schedules.could_fit(one.shipment, restrictions)]:
            return min(hopeful, key=lambda one: (one.shipment.bits, one.shipment.ready_s))
        first, last = candidates[0], candidates[-1]
        last_j = self._late_energy_j(last, restrictions)
        if last_j < first.energy_j + first.shipment.bits * self._scheduler.links.least_downlink_j_per_bit:
            return last
        return last if last_j < self._late_energy_j(first, restrictions) else first

    def _late_energy_j(self, candidate: Candidate, restrictions: Restrictions) -> float:
        bookings = self._scheduler.late(candidate.shipment, restrictions)
        return candidate.energy_j + energy_j(bookings) if bookings else math.inf

    def _turn_s(self, task: Task, from_s: float) -> float:
        """Return when the source's processor has done the jobs that are due no later than this task."""
        jobs = self._jobs[task.source]
        while jobs and jobs[0][1] <= from_s:
            del jobs[0]
        ahead = bisect_right(jobs, (task.due_s, math.inf))
        return max(jobs[ahead - 1][1], from_s) if ahead else from_s

    def _clocks_hz(self, task: Task, start_s: float) -> list[float]:
        """Return the usual clock, and before it a few slower ones if the source's policy varies its clock."""
        cpu, left_s = self._config.physics_of(task.source).cpu, task.due_s - start_s
        spare_s = left_s - max(_SENDING_SHARE * left_s, _SENDING_S)
        if task.source not in self._config.slowing or spare_s <= 0:
            return [cpu.frequency_hz]
        slowed_hz = [cpu.thrifty_hz(task.size_bits, share * spare_s) for share in (1.0, 0.8, 0.5)]
        return list(dict.fromkeys([*slowed_hz, cpu.frequency_hz]))


def _quote(part: Part, booking: Booking) -> TimedRoute:
    return TimedRoute(part, booking.bits, tuple(replace(hop, reserved=False) for hop in booking.hops))
