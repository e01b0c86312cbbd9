"""The parts that a task might be sent as, and the free slots that each would have."""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace as amend
from functools import partial

from msgspec.structs import replace

from common.protocol.packets import Part, Task
from ground.config import PlannerConfig
from ground.planning.contact.proposals import Candidate, Proposal, Stop
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.scheduler import Shipment, arrive_s, energy_j
from ground.scheduling.schedules import Schedule, Schedules, spends_of
from ground.scheduling.search import ANYONE, Restrictions

# A processor may be held up a little, and a product that is late for its slot has to ask again.
JOB_ALLOWANCE = 1.002
# A slowed job leaves this share of the time for its product to get down, and this long at least.
_SENDING_SHARE, _SENDING_S = 0.02, 1.2
_FINITE_S = 1e9
# Charge is short where work would leave a satellite less than this share of its budget in eclipse.
_LOW_BUDGET = 0.25
_MOST_DETOURS = 3


class Candidates:
    """Foresees a source's choice. To know when a product is ready, it follows each source's processor."""

    def __init__(self, config: PlannerConfig, schedules: Schedules) -> None:
        self._config = config
        self._schedules = schedules
        self._scheduler = schedules.scheduler
        self._direct = frozenset(config.direct)
        # The jobs that have no reserved time: each one's urgency, and when it is done.
        self._jobs: dict[str, list[tuple[tuple[float, float], float]]] = defaultdict(list)
        self._foreseen: dict[str, list[tuple[Task, Schedule]]] = defaultdict(list)
        self._working_until_s: dict[str, float] = {}

    def due_s(self, task: Task, part: Part) -> float:
        """Return when a part must be down. Raw data has yet to be processed then."""
        due_s = min(task.due_s, self._config.end_s, _FINITE_S)
        return due_s - self._config.physics.cpu.ground_time_s(task.size_bits) if part == "raw" else due_s

    def shipment(
        self, task: Task, holder: str, part: Part, bits: float, budget_w: float, ready_s: float
    ) -> Shipment:
        """Describe a part that a holder with this budget has from `ready_s` on."""
        if part == "processed" and (holder == task.source or self._config.is_helper(holder)):
            budget_w = self._beside_processor_w(holder, budget_w)
        direct = task.source in self._direct
        return Shipment(task.id, holder, part, bits, ready_s, self.due_s(task, part), budget_w, direct)

    def parts_open_to(self, source: str, budget_w: float) -> list[Part]:
        """Return the parts that a source's policy sends, less a product that this budget cannot make."""
        parts = list(self._config.parts_of(source))
        if len(parts) > 1 and self._config.processor_w(source) >= budget_w:
            parts.remove("processed")
        return parts

    def of(self, task: Task, budget_w: float, from_s: float, is_idle: bool = False) -> list[Candidate]:
        """Return the raw data, and the product at each likely clock. The processor may be taken as idle."""
        source, found = task.source, []
        parts = self.parts_open_to(source, budget_w)
        if "raw" in parts:
            found.append(Candidate(self.shipment(task, source, "raw", task.size_bits, budget_w, from_s)))
        if "processed" in parts:
            cpu, start_s = (
                self._config.physics_of(source).cpu,
                from_s if is_idle else self._processor_free_s(task, from_s),
            )
            for frequency_hz in self._clocks_hz(task, start_s):
                ready_s = start_s + JOB_ALLOWANCE * cpu.time_s(task.size_bits, frequency_hz)
                job = JobSlot(source, start_s, ready_s, cpu.energy_j(task.size_bits, frequency_hz), False)
                product = self.shipment(
                    task, source, "processed", task.size_bits / task.reduction, budget_w, ready_s
                )
                found.append(Candidate(product, job, cpu.time_s(task.size_bits, cpu.frequency_hz)))
        return found

    def on_time(
        self, task: Task, tries: Sequence[Restrictions], from_s: float, is_hurried: bool
    ) -> list[Proposal]:
        """Return a proposal for each candidate of an undecided task that has free slots in time."""
        candidates = self.of(task, tries[0].budget_w(task.source), from_s)
        return [proposal for one in candidates if (proposal := self.find(task, one, tries, is_hurried))]

    def find(
        self, task: Task, candidate: Candidate, tries: Sequence[Restrictions], is_hurried: bool
    ) -> Proposal | None:
        """Return bookings that have a candidate on time within the charge, with any job on the ground.

        Where airtime is short the search `is_hurried`: it takes the first slots, and not the cheapest.
        """
        search = self._scheduler.hurried if is_hurried else self._scheduler.in_time
        found = (
            self.within_charge(
                partial(search, candidate.shipment), candidate.job, candidate.shipment.due_s, one, True
            )
            for one in tries
        )
        if not (bookings := next(filter(None, found), None)):
            return None
        if candidate.shipment.part == "raw" and self._config.ground_processors:
            job = self.ground_job(task, bookings)
            return (
                Proposal(candidate._replace(job=job), bookings)
                if job.start_s <= candidate.shipment.due_s
                else None
            )
        return Proposal(candidate, bookings)

    def ground_job(self, task: Task, bookings: Sequence[Booking]) -> JobSlot:
        """Return when raw data is processed, at the station that gets its last piece."""
        last = max(bookings, key=lambda booking: booking.arrive_s)
        length_s = self._config.physics.cpu.ground_time_s(task.size_bits)
        return self._scheduler.calendars.ground_job(last.path[-1], last.arrive_s, length_s)

    def take(self, task: Task, schedule: Schedule, proposal: Proposal) -> None:
        """Give a waiting schedule a proposal's part and bookings. The source will queue any job itself."""
        (shipment, job, work_s), bookings, stops = proposal
        for stop in stops:
            self.add_stop(shipment.holder, stop)
            self._scheduler.calendars.book_job(stop.job)
        schedule.shipment = shipment
        if schedule.is_open:
            schedule.work_bits = task.size_bits if work_s else 0.0
        if job and work_s:
            self._push_back(task, job)
            insort(self._jobs[task.source], (task.urgency, job.start_s + work_s))
            self._working_until_s[task.source] = max(
                job.end_s, self._working_until_s.get(task.source, 0.0) + work_s
            )
        self._schedules.fill(schedule, bookings, job)
        if job and work_s:
            self._foreseen[task.source].append((task, schedule))

    def add_stop(self, feeder: str, stop: Stop) -> Schedule:
        """Give a helper the schedule of a stop. The caller enters the job in the processor's calendar."""
        since_s = min((booking.hops[-1].start_s for booking in stop.inbound), default=0.0)
        schedule = Schedule(
            stop.product, stop.onward, work_bits=stop.bits, feeder=feeder, fed_s=(since_s, stop.ready_s)
        )
        self._schedules.retire(stop.product.task, stop.product.holder)
        self._schedules.add(schedule)
        self._schedules.move_job(schedule, stop.job)
        self._schedules.mark_moved(schedule)
        return schedule

    def working_until_s(self, source: str) -> float:
        """Return when a source's processor will have done all its jobs."""
        reserved_s = self._scheduler.calendars.processors[source][0].last_taken_s
        return max(reserved_s, self._working_until_s.get(source, 0.0))

    def delays_others(self, task: Task, job: JobSlot) -> bool:
        """Return whether a job goes ahead of one of lower priority, or of one with little time to spare."""
        end_s = self.working_until_s(task.source) + job.end_s - job.start_s
        return any(
            done_s > job.start_s and (-urgency[0] < task.priority or 2 * end_s > job.start_s + urgency[1])
            for urgency, done_s in self._jobs[task.source]
            if urgency > task.urgency
        )

    def forget_jobs(self, source: str) -> None:
        self._jobs.pop(source, None)
        self._foreseen.pop(source, None)
        self._working_until_s.pop(source, None)

    def other_part_alone(
        self, task: Task, part: Part, restrictions: Restrictions, from_s: float
    ) -> Proposal | None:
        """Return how a task's part other than this one would go on an idle network."""
        candidates = self.of(task, restrictions.budget_w(task.source), from_s, is_idle=True)
        other = next((one for one in reversed(candidates) if one.shipment.part != part), None)
        bookings = other and self._schedules.could_fit(other.shipment, restrictions)
        return Proposal(other, bookings) if other and bookings else None

    def cheapest_late(self, task: Task, restrictions: Restrictions, from_s: float) -> Candidate:
        """Return the candidate that costs least if the deadline is given up."""
        candidates = self.of(task, restrictions.budget_w(task.source), from_s)
        first, last = candidates[0], candidates[-1]
        if first is last:
            return first
        last_j = self._late_energy_j(last, restrictions)
        if last_j < first.energy_j + first.shipment.bits * self._scheduler.links.least_downlink_j_per_bit:
            return last
        return last if last_j < self._late_energy_j(first, restrictions) else first

    def within_charge(
        self,
        search: Callable[[Restrictions], list[Booking] | None],
        job: JobSlot | None,
        due_s: float,
        restrictions: Restrictions,
        spares_eclipse: bool,
    ) -> list[Booking] | None:
        """Search for bookings that the batteries can pay for, waiting for a weak one or going round it.

        Work that `spares_eclipse` also leaves enough charge for the idle load, well above the reserve.
        """
        charges, now_s = self._schedules.charges, self._schedules.now_s
        for _ in range(_MOST_DETOURS):
            bookings = search(restrictions)
            if not (bookings and charges.are_modelled):
                return bookings
            budget_w = partial(charges.usable_budget_w, now_s=now_s, until_s=arrive_s(bookings))
            idle_share = _LOW_BUDGET if spares_eclipse else 0.0
            spends = spends_of(bookings, job)
            if (weak := charges.short_of_charge(spends, budget_w, now_s, idle_share)) is None:
                return bookings
            own = [spend for spend in spends if spend.satellite == weak]
            tried_s = min(
                (spend.start_s for spend in spends_of(bookings) if spend.satellite == weak), default=math.inf
            )
            needed_j = sum(spend.energy_j for spend in own)
            again_s = (
                charges.recovers_s(weak, needed_j, budget_w(weak), tried_s, max(due_s, tried_s) + 1)
                if tried_s < math.inf
                else 0.0
            )
            if tried_s < again_s < due_s:
                restrictions = amend(
                    restrictions, open_from_s={**restrictions.open_from_s, (weak, ANYONE): again_s}
                )
            elif weak != bookings[0].holder:
                restrictions = amend(restrictions, closed={*restrictions.closed, weak})
            else:
                break
        return None

    def _push_back(self, task: Task, job: JobSlot) -> None:
        """Note that a source's less urgent jobs will end later, since a task's job goes ahead of them."""
        foreseen, length_s = self._foreseen[task.source], job.end_s - job.start_s
        while foreseen and not (foreseen[0][1].job and foreseen[0][1].job.end_s > self._schedules.now_s):
            del foreseen[0]
        if self._jobs[task.source] and self._jobs[task.source][-1][0] > task.urgency:
            for other, schedule in foreseen:
                if (
                    (old := schedule.job_on_board)
                    and old.end_s > job.start_s
                    and other.urgency > task.urgency
                ):
                    later = replace(old, start_s=old.start_s + length_s, end_s=old.end_s + length_s)
                    self._schedules.move_job(schedule, later)

    def _beside_processor_w(self, source: str, budget_w: float) -> float:
        """Return what a source may radiate for its product. C4 charges its processor to that hop."""
        cpu = self._config.physics_of(source).cpu
        processor_w = cpu.power_w(cpu.frequency_hz)
        # On too small a budget there is no product until the budget is back, or the clock is slower.
        for possible_w in (budget_w, self._config.budget_w(source)):
            if possible_w > processor_w:
                return possible_w - processor_w
        return budget_w / 2

    def _late_energy_j(self, candidate: Candidate, restrictions: Restrictions) -> float:
        bookings = self._scheduler.late(candidate.shipment, restrictions)
        return candidate.energy_j + energy_j(bookings) if bookings else math.inf

    def _processor_free_s(self, task: Task, from_s: float) -> float:
        """Return when the source's processor has done its reserved jobs, and those at least as urgent."""
        from_s = max(from_s, self._scheduler.calendars.processors[task.source][0].last_taken_s)
        jobs = self._jobs[task.source]
        while jobs and jobs[0][1] <= from_s:
            del jobs[0]
        ahead = bisect_right(jobs, (task.urgency, math.inf))
        return max(jobs[ahead - 1][1], from_s) if ahead else from_s

    def _clocks_hz(self, task: Task, start_s: float) -> list[float]:
        """Return the usual clock, and before it a few slower ones if the source's policy varies its clock."""
        cpu, left_s = self._config.physics_of(task.source).cpu, task.due_s - start_s
        spare_s = left_s - max(_SENDING_SHARE * left_s, _SENDING_S)
        if task.source not in self._config.slowing or spare_s <= 0:
            return [cpu.frequency_hz]
        slowed_hz = [cpu.thrifty_hz(task.size_bits, share * spare_s) for share in (1.0, 0.8, 0.5)]
        return list(dict.fromkeys([*slowed_hz, cpu.frequency_hz]))
