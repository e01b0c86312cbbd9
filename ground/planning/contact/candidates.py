"""The parts that a task might be sent as, and the free slots that each would have."""

import math
from bisect import bisect_left, bisect_right, insort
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

# A job is planned as this many times its length. A processor may be held up a little, and a source whose
# product misses its slot has to ask for another.
JOB_ALLOWANCE = 1.002
# A slowed job leaves this share of the task's remaining time for its product to get down.
_SENDING_SHARE = 0.02
# A slowed job leaves at least this long for its product to get down.
_SENDING_S = 1.2
# This time stands in for a deadline that is infinite.
_FINITE_S = 1e9
# Charge is short where work would leave a satellite less than this share of its budget in eclipse.
_LOW_BUDGET = 0.25
# A search for bookings that the batteries can pay for is made at most this many times.
_MOST_SEARCHES = 3


class Candidates:
    """Lists the parts that a source might send, finds free slots for them, and books the one that is taken.

    It also keeps a forecast of each source's processor, to know when a product would be ready.
    """

    def __init__(self, config: PlannerConfig, schedules: Schedules) -> None:
        self._config = config
        self._schedules = schedules
        self._scheduler = schedules.scheduler
        self._direct = frozenset(config.direct)
        # Each source's jobs that are foreseen but not reserved, as an urgency and an end time, in order.
        self._jobs: dict[str, list[tuple[tuple[float, float], float]]] = defaultdict(list)
        # The task and the schedule of each of those jobs, in the order in which they were booked.
        self._foreseen: dict[str, list[tuple[Task, Schedule]]] = defaultdict(list)
        self._working_until_s: dict[str, float] = {}

    def due_s(self, task: Task, part: Part) -> float:
        """Return when a part of a task must be down. Raw data is due sooner, to leave time to process it."""
        due_s = min(task.due_s, self._config.end_s, _FINITE_S)
        if part == "raw":
            return due_s - self._config.physics.cpu.ground_time_s(task.size_bits)
        return due_s

    def shipment(
        self, task: Task, holder: str, part: Part, bits: float, budget_w: float, ready_s: float
    ) -> Shipment:
        """Return the shipment for a part of a task that a holder with this budget has from `ready_s` on."""
        if part == "processed" and (holder == task.source or self._config.is_helper(holder)):
            budget_w = self._beside_processor_w(holder, budget_w)
        direct = task.source in self._direct
        return Shipment(task.id, holder, part, bits, ready_s, self.due_s(task, part), budget_w, direct)

    def parts_open_to(self, source: str, budget_w: float) -> list[Part]:
        """Return the parts that a source's policy may send.

        Where the source has a choice, the product is left out if the budget cannot run the processor.
        """
        parts = list(self._config.parts_of(source))
        if len(parts) > 1 and self._config.processor_w(source) >= budget_w:
            parts.remove("processed")
        return parts

    def of(
        self, task: Task, budget_w: float, from_s: float, is_idle: bool = False, is_hurried: bool = False
    ) -> list[Candidate]:
        """Return a task's candidates: its raw data, and its product at each clock that the source may use.

        The product's job waits for the source's earlier jobs, unless the processor is taken to be idle.
        In a shortage, when the search `is_hurried`, the job also allows for the bursts that will pause it.
        """
        source = task.source
        parts = self.parts_open_to(source, budget_w)
        candidates = []
        if "raw" in parts:
            candidates.append(Candidate(self.shipment(task, source, "raw", task.size_bits, budget_w, from_s)))
        if "processed" in parts:
            cpu = self._config.physics_of(source).cpu
            start_s = from_s if is_idle else self._processor_free_s(task, from_s)
            product_bits = task.size_bits / task.reduction
            for frequency_hz in self._clocks_hz(task, start_s):
                ready_s = start_s + JOB_ALLOWANCE * cpu.time_s(task.size_bits, frequency_hz)
                if is_hurried and self._config.pauses_for_radio(source, budget_w):
                    ready_s = self._scheduler.calendars.radios[source].done_s(start_s, ready_s - start_s)
                job_j = cpu.energy_j(task.size_bits, frequency_hz)
                job = JobSlot(source, start_s, ready_s, job_j, reserved=False)
                product = self.shipment(task, source, "processed", product_bits, budget_w, ready_s)
                candidates.append(Candidate(product, job, cpu.time_s(task.size_bits, cpu.frequency_hz)))
        return candidates

    def on_time(
        self, task: Task, restriction_sets: Sequence[Restrictions], from_s: float, is_hurried: bool
    ) -> list[Proposal]:
        """Return a proposal for each candidate of an undecided task that free slots can deliver on time."""
        budget_w = restriction_sets[0].budget_w(task.source)
        proposals = []
        for candidate in self.of(task, budget_w, from_s, is_hurried=is_hurried):
            if proposal := self.find(task, candidate, restriction_sets, is_hurried):
                proposals.append(proposal)
        return proposals

    def find(
        self, task: Task, candidate: Candidate, restriction_sets: Sequence[Restrictions], is_hurried: bool
    ) -> Proposal | None:
        """Return a proposal that has a candidate on time and that the batteries can pay for, or else None.

        The sets of restrictions are tried in order. A search that `is_hurried` takes the first slots and not
        the cheapest, which suits a shortage. Where the stations' processors are limited, raw data must also
        get a job at its station in time.
        """
        shipment = candidate.shipment
        search = partial(self._scheduler.hurried if is_hurried else self._scheduler.in_time, shipment)
        bookings = None
        for restrictions in restriction_sets:
            bookings = self.within_charge(
                search, candidate.job, shipment.due_s, restrictions, spares_eclipse=True
            )
            if bookings:
                break
        if not bookings:
            return None
        if shipment.part == "raw" and self._config.ground_processors:
            job = self.ground_job(task, bookings)
            if job.start_s > shipment.due_s:
                return None
            return Proposal(candidate._replace(job=job), bookings)
        return Proposal(candidate, bookings)

    def ground_job(self, task: Task, bookings: Sequence[Booking]) -> JobSlot:
        """Return the first free slot for processing raw data at the station that gets its last piece."""
        last = max(bookings, key=lambda booking: booking.arrive_s)
        length_s = self._config.physics.cpu.ground_time_s(task.size_bits)
        return self._scheduler.calendars.ground_job(last.path[-1], last.arrive_s, length_s)

    def take(self, task: Task, schedule: Schedule, proposal: Proposal) -> None:
        """Book a proposal: give a waiting schedule its part and its bookings, and add any helpers' stops.

        A job at the source is only entered in the forecast, since the source queues that job itself.
        """
        shipment, job, work_s = proposal.candidate
        for stop in proposal.stops:
            self.add_stop(shipment.holder, stop)
            self._scheduler.calendars.book_job(stop.job)
        schedule.shipment = shipment
        if schedule.is_choice_open:
            schedule.work_bits = task.size_bits if work_s else 0.0
        source_job = job if work_s else None
        if source_job:
            self._delay_less_urgent_jobs(task, source_job)
            insort(self._jobs[task.source], (task.urgency, source_job.start_s + work_s))
            all_done_s = self._working_until_s.get(task.source, 0.0) + work_s
            self._working_until_s[task.source] = max(source_job.end_s, all_done_s)
        self._schedules.fill(schedule, proposal.bookings, job)
        if source_job:
            self._foreseen[task.source].append((task, schedule))

    def add_stop(self, feeder: str, stop: Stop) -> Schedule:
        """Add and return the helper's schedule for a stop.

        The caller must enter the stop's job in the calendar of the helper's processor.
        """
        since_s = min((booking.hops[-1].start_s for booking in stop.inbound), default=0.0)
        schedule = Schedule(
            stop.product, stop.onward, work_bits=stop.bits, feeder=feeder, fed_s=(since_s, stop.ready_s)
        )
        self._schedules.retire(stop.product.task, stop.product.holder)
        self._schedules.add(schedule)
        self._schedules.move_job(schedule, stop.job)
        self._schedules.mark_changed(schedule)
        return schedule

    def working_until_s(self, source: str) -> float:
        """Return when a source's processor will have done all its jobs."""
        reserved_s = self._scheduler.calendars.processors[source][0].last_taken_s
        return max(reserved_s, self._working_until_s.get(source, 0.0))

    def delays_others(self, task: Task, job: JobSlot) -> bool:
        """Return whether a task's new job would go ahead of a job that should not be kept waiting.

        Such a job has a lower priority, or has so little time that the source's queue takes half of it.
        """
        queue_end_s = self.working_until_s(task.source) + job.end_s - job.start_s
        for urgency, done_s in self._jobs[task.source]:
            if urgency > task.urgency and done_s > job.start_s:
                negated_priority, due_s = urgency
                if -negated_priority < task.priority or 2 * queue_end_s > job.start_s + due_s:
                    return True
        return False

    def forget_job(self, task: Task) -> None:
        """Take a task's job out of the forecast if it has not ended, and move the jobs behind it up."""
        foreseen = self._foreseen[task.source]
        jobs = self._jobs[task.source]
        for place, (foreseen_task, schedule) in enumerate(foreseen):
            job = schedule.job_on_board
            if foreseen_task.id != task.id or job is None:
                continue
            del foreseen[place]
            left_s = max(job.end_s - max(job.start_s, self._schedules.now_s), 0.0)
            own = bisect_left(jobs, (task.urgency, job.start_s))
            if left_s and own < len(jobs) and jobs[own][0] == task.urgency:
                jobs[own:] = [(urgency, done_s - left_s) for urgency, done_s in jobs[own + 1 :]]
                self._working_until_s[task.source] -= left_s
            return

    def forget_jobs(self, source: str) -> None:
        """Clear the forecast of a source's processor, so that a replan can lay its jobs anew."""
        self._jobs.pop(source, None)
        self._foreseen.pop(source, None)
        self._working_until_s.pop(source, None)

    def other_part_alone(
        self, task: Task, part: Part, restrictions: Restrictions, from_s: float
    ) -> Proposal | None:
        """Return a proposal for the part of a task that is not `part`, as if the fleet were idle.

        Return None if the source has no other part to send, or if that part would be late even so.
        """
        candidates = self.of(task, restrictions.budget_w(task.source), from_s, is_idle=True)
        others = [candidate for candidate in candidates if candidate.shipment.part != part]
        if not others:
            return None
        other = others[-1]  # of several products, this one has the usual clock
        bookings = self._schedules.could_fit(other.shipment, restrictions)
        return Proposal(other, bookings) if bookings else None

    def cheapest_late(self, task: Task, restrictions: Restrictions, from_s: float) -> Candidate:
        """Return the candidate of a task that costs the least energy if the deadline is given up.

        Only the first and the last candidate are compared. They are usually the raw data and the product.
        """
        candidates = self.of(task, restrictions.budget_w(task.source), from_s)
        first, last = candidates[0], candidates[-1]
        if first is last:
            return first
        last_j = self._late_energy_j(last, restrictions)
        first_at_least_j = (
            first.energy_j + first.shipment.bits * self._scheduler.links.least_downlink_j_per_bit
        )
        if last_j < first_at_least_j:  # this saves a search
            return last
        first_j = self._late_energy_j(first, restrictions)
        return last if last_j < first_j else first

    def within_charge(
        self,
        search: Callable[[Restrictions], list[Booking] | None],
        job: JobSlot | None,
        due_s: float,
        restrictions: Restrictions,
        spares_eclipse: bool,
    ) -> list[Booking] | None:
        """Return bookings from `search` that the batteries can pay for together with the `job`, or None.

        If a satellite lacks the charge, the search is repeated so that the data waits for that battery to
        recover, or else goes round that satellite. With `spares_eclipse`, each battery must also keep enough
        charge to stay well above its reserve through the next eclipse.
        """
        charges = self._schedules.charges
        now_s = self._schedules.now_s
        idle_share = _LOW_BUDGET if spares_eclipse else 0.0
        for _ in range(_MOST_SEARCHES):
            bookings = search(restrictions)
            if not (bookings and charges.are_modelled):
                return bookings
            budget_w = partial(charges.usable_budget_w, now_s=now_s, until_s=arrive_s(bookings))
            spends = spends_of(bookings, job)
            weak = charges.short_of_charge(spends, budget_w, now_s, idle_share)
            if weak is None:
                return bookings
            needed_j = sum(spend.energy_j for spend in spends if spend.satellite == weak)
            burst_starts_s = [spend.start_s for spend in spends_of(bookings) if spend.satellite == weak]
            first_burst_s = min(burst_starts_s, default=math.inf)
            recovered_s = 0.0
            if first_burst_s < math.inf:
                until_s = max(due_s, first_burst_s) + 1
                recovered_s = charges.recovers_s(weak, needed_j, budget_w(weak), first_burst_s, until_s)
            if first_burst_s < recovered_s < due_s:
                open_from_s = {**restrictions.open_from_s, (weak, ANYONE): recovered_s}
                restrictions = amend(restrictions, open_from_s=open_from_s)
            elif weak != bookings[0].holder:
                restrictions = amend(restrictions, closed={*restrictions.closed, weak})
            else:
                break
        return None

    def _delay_less_urgent_jobs(self, task: Task, job: JobSlot) -> None:
        """Move a source's less urgent jobs later in the forecast, since a task's job goes ahead of them."""
        foreseen = self._foreseen[task.source]
        while foreseen:
            _, oldest = foreseen[0]
            if oldest.job and oldest.job.end_s > self._schedules.now_s:
                break
            del foreseen[0]
        jobs = self._jobs[task.source]
        has_less_urgent_job = bool(jobs) and jobs[-1][0] > task.urgency
        if not has_less_urgent_job:
            return
        length_s = job.end_s - job.start_s
        for other_task, schedule in foreseen:
            other_job = schedule.job_on_board
            if other_job and other_job.end_s > job.start_s and other_task.urgency > task.urgency:
                later = replace(
                    other_job, start_s=other_job.start_s + length_s, end_s=other_job.end_s + length_s
                )
                self._schedules.move_job(schedule, later)

    def _beside_processor_w(self, source: str, budget_w: float) -> float:
        """Return the power that a satellite may radiate for a product that it has made.

        That is its budget less its processor's draw, since C4 counts the processor against the first hop.
        """
        cpu = self._config.physics_of(source).cpu
        processor_w = cpu.power_w(cpu.frequency_hz)
        # If the budget cannot run the processor, the product waits for the nominal budget or a slower clock.
        for possible_w in (budget_w, self._config.budget_w(source)):
            if possible_w > processor_w:
                return possible_w - processor_w
        return budget_w / 2

    def _late_energy_j(self, candidate: Candidate, restrictions: Restrictions) -> float:
        """Return a candidate's energy on the first free route at any time, or infinity if there is none."""
        bookings = self._scheduler.late(candidate.shipment, restrictions)
        return candidate.energy_j + energy_j(bookings) if bookings else math.inf

    def _processor_free_s(self, task: Task, from_s: float) -> float:
        """Return when a task's job could start, after its source's reserved jobs and any as urgent."""
        from_s = max(from_s, self._scheduler.calendars.processors[task.source][0].last_taken_s)
        jobs = self._jobs[task.source]
        while jobs and jobs[0][1] <= from_s:
            del jobs[0]
        ahead = bisect_right(jobs, (task.urgency, math.inf))
        return max(jobs[ahead - 1][1], from_s) if ahead else from_s

    def _clocks_hz(self, task: Task, start_s: float) -> list[float]:
        """Return the clock frequencies at which a source might process a task, with the usual one last.

        A source whose policy varies its clock also has a few slower ones, which use up its spare time.
        """
        cpu = self._config.physics_of(task.source).cpu
        left_s = task.due_s - start_s
        spare_s = left_s - max(_SENDING_SHARE * left_s, _SENDING_S)
        if task.source not in self._config.slowing or spare_s <= 0:
            return [cpu.frequency_hz]
        slowed_hz = [cpu.thrifty_hz(task.size_bits, share * spare_s) for share in (1.0, 0.8, 0.5)]
        return list(dict.fromkeys([*slowed_hz, cpu.frequency_hz]))
