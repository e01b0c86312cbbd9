"""Finding processing stops: a way to a helper, time on its processor, and a way down for the product."""

from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import JOB_ALLOWANCE, Candidates
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Candidate, Proposal, Stop, Work
from ground.planning.contact.scarcity.jobs import JobQueues
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.links import FLAT_OUT, THRIFTY
from ground.scheduling.scheduler import Shipment, arrive_s
from ground.scheduling.schedules import Schedules
from ground.scheduling.search import Restrictions

# A helper's job starts this long after its data is due, in case a burst runs over.
_HANDOVER_S = 0.01
# A task counts as too large for one processor if a job this many times as long would be late.
_SPARE = 1.1
# Whole jobs leave notable gaps where each takes this share of its task's time.
_LONG_SHARE = 0.2
# Data leaves for a helper that takes images too only so many of its transfers ahead of its job.
_LEAD = 4.0
# A helper's range is found to within a 64th, and is at least a 16th of what its processor could take.
_BISECTIONS, _LEAST_RANGE = 6, 1 / 16
# Where so many helpers with time to spare have found no slots, the rest would find none either.
_MOST_FAILURES = 4

# Finds free bookings for a product that a job makes.
Onward = Callable[[Shipment, JobSlot], list[Booking] | None]


class Errand(NamedTuple):
    """Raw data that a holder has of a task. Its product is to be down by `due_s`."""

    task: Task
    holder: str
    bits: float
    due_s: float


class StopFinder:
    """Finds stops after the jobs that are queued. If it `is_hurried`, no helper waits to save energy.

    One that `fills_gaps` also cuts up a long job that fits no more, for the time that idle helpers have left.
    """

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
        restrictions: Restrictions,
        from_s: float,
        is_hurried: bool,
        fills_gaps: bool = False,
    ) -> None:
        self.queues = JobQueues(config, schedules, candidates, restrictions, from_s)
        self._config, self._schedules, self._candidates, self._helpers = (
            config,
            schedules,
            candidates,
            helpers,
        )
        self._restrictions, self._from_s, self._is_hurried = restrictions, from_s, is_hurried
        self._fills_gaps = fills_gaps
        self._near: dict[str, tuple[float, list[tuple[str, float]]]] = {}

    def cheapest(
        self, errand: Errand, below_j: float, shunned: Collection[str], is_open: bool
    ) -> Proposal | None:
        """Return a proposal with the nearest helper that has room, or else with several, if it costs less.

        A source whose choice `is_open` is no helper for all of its own task, since that is another choice.
        """
        task, holder, bits, _ = errand
        if self._helpers.least_j_per_bit * bits >= below_j * (1 - 1e-9):
            return None
        near = [
            name
            for name, j_per_bit in self.near(errand)
            if j_per_bit * bits < below_j and name not in shunned
        ]
        with_time = (
            name for name in near if self._has_time(errand, name) and not (is_open and name == holder)
        )
        whole = next(
            filter(None, (self.stop_at(errand, name) for name in islice(with_time, _MOST_FAILURES))), None
        )
        stops = [whole] if whole else [] if task.processor else self._in_ranges(errand, near)
        proposal = self.proposal(errand, stops) if stops else None
        return (
            proposal
            if proposal and proposal.energy_j < below_j and (proposal.bookings or not is_open)
            else None
        )

    def near(self, errand: Errand) -> list[tuple[str, float]]:
        """Return the helpers that an errand may have, each with the least that a bit costs there.

        A satellite has one schedule for a task's product, so one that has any already is left out.
        """
        task, holder, _, due_s = errand
        if holder not in self._near or self._near[holder][0] < due_s:
            self._near[holder] = due_s, self._helpers.near(holder, due_s, self._restrictions)
        return [one for one in self._near[holder][1] if self.is_free(task, holder, one[0])]

    def is_free(self, task: Task, holder: str, helper: str) -> bool:
        live = [one for one in self._schedules.at(task.id, helper) if not one.is_spent(self._schedules.now_s)]
        return len(live) <= (helper == holder)

    def proposal(self, errand: Errand, stops: Sequence[Stop]) -> Proposal:
        inbound = [booking for stop in stops for booking in stop.inbound]
        raw = self._raw(errand, sum(booking.bits for booking in inbound))
        return Proposal(Candidate(raw), inbound, tuple(stops))

    def usual_work(self, helper: str, bits: float) -> Work:
        cpu = self._config.physics_of(helper).cpu
        return Work(cpu.time_s(bits, cpu.frequency_hz), cpu.energy_j(bits, cpu.frequency_hz))

    def stop_at(
        self,
        errand: Errand,
        helper: str,
        work: Work | None = None,
        onward: Onward | None = None,
        there_bits: float = 0.0,
        is_flat_out: bool = False,
    ) -> Stop | None:
        """Return a stop that has an errand on time, with so many bits that are at the helper already."""
        bits = errand.bits + there_bits
        work, free_s = work or self.usual_work(helper, bits), self.queues.of(helper).end_s
        latest_s = errand.due_s - JOB_ALLOWANCE * work.length_s
        if free_s >= latest_s:
            return None
        if helper == errand.holder:
            return self._stop(errand, helper, bits, [], work, onward)
        raw = replace(self._raw(errand, errand.bits), due_s=latest_s, helper=helper)
        scheduler, restrictions = self._schedules.scheduler, self._helpers.on_the_way(self._restrictions)
        for haste in (
            (THRIFTY, FLAT_OUT) if self._config.objective == "energy" and not is_flat_out else (FLAT_OUT,)
        ):
            inbound = scheduler.soonest(raw, restrictions, haste)
            if not (inbound and self._has_room(helper, raw, inbound)):
                continue
            keeps_waiting = arrive_s(inbound) > free_s
            if keeps_waiting and self._is_hurried and haste != FLAT_OUT:
                continue
            if self._helpers.is_imaging(helper):
                inbound = self._put_off(raw, inbound, haste, free_s)
            stop = self._stop(errand, helper, bits, inbound, work, onward)
            if stop or not keeps_waiting:
                return stop
        return None

    def _has_time(self, errand: Errand, helper: str) -> bool:
        length_s = JOB_ALLOWANCE * self.usual_work(helper, errand.bits).length_s
        return self.queues.of(helper).end_s + length_s < errand.due_s

    def _put_off(self, raw: Shipment, inbound: list[Booking], haste: float, needed_s: float) -> list[Booking]:
        """Return bookings that come just before they are needed, since the helper needs its own storage."""
        ready_s = needed_s - _LEAD * sum(hop.end_s - hop.start_s for one in inbound for hop in one.hops)
        if ready_s <= inbound[0].hops[0].start_s:
            return inbound
        later = replace(raw, ready_s=ready_s, due_s=needed_s)
        found = self._schedules.scheduler.soonest(later, self._helpers.on_the_way(self._restrictions), haste)
        return found if found and self._has_room(raw.helper, raw, found) else inbound

    def _raw(self, errand: Errand, bits: float) -> Shipment:
        task, holder, _, _ = errand
        return self._candidates.shipment(
            task, holder, "raw", bits, self._restrictions.budget_w(holder), self._from_s
        )

    def _has_room(self, helper: str, raw: Shipment, inbound: Sequence[Booking]) -> bool:
        """Return whether some pieces are all of a shipment, and fit into the helper's storage together."""
        room_from_s = self._schedules.scheduler.calendars.room_from_s(helper, raw.bits, raw.due_s)
        is_all = sum(booking.bits for booking in inbound) >= raw.bits
        return is_all and room_from_s <= max(booking.hops[-1].start_s for booking in inbound)

    def _stop(
        self,
        errand: Errand,
        helper: str,
        bits: float,
        inbound: list[Booking],
        work: Work,
        onward: Onward | None,
    ) -> Stop | None:
        """Lay a job after its data has come. If the battery cannot keep up with that, it goes at its pace."""
        task, queue, scheduler = errand.task, self.queues.of(helper), self._schedules.scheduler
        come_s = arrive_s(inbound) + _HANDOVER_S if inbound else self._from_s
        scheduler.book(inbound)
        stop = None
        for ready_s in dict.fromkeys([come_s, max(come_s, work.paced_s - work.length_s)]):
            job = queue.slot(work, ready_s, queue.end_s)
            budget_w = self._restrictions.budget_w(helper)
            product = self._candidates.shipment(
                task, helper, "processed", bits / task.reduction, budget_w, job.end_s
            )
            if job.end_s >= errand.due_s or self._lacks_charge(inbound, job):
                continue
            sought = replace(product, due_s=errand.due_s)
            bookings = onward(sought, job) if onward else self._onward(task, sought, job)
            if bookings and not self._lacks_charge([*inbound, *bookings], job):
                stop = Stop(bits, inbound, ready_s, work, job, product, bookings)
                break
        scheduler.cancel(inbound)
        return stop

    def _onward(self, task: Task, product: Shipment, job: JobSlot) -> list[Booking] | None:
        proposal = self._candidates.find(
            task, Candidate(product, job), [self._restrictions], self._is_hurried
        )
        return proposal.bookings if proposal else None

    def _lacks_charge(self, bookings: Sequence[Booking], job: JobSlot) -> bool:
        return self._schedules.lacks_charge(bookings, job, self._restrictions)

    def _in_ranges(self, errand: Errand, helpers: Sequence[str]) -> list[Stop]:
        """Give each helper in turn as much of a large counted task as it can have on time."""
        _, holder, left_bits, due_s = errand
        lengths_s = {name: JOB_ALLOWANCE * self.usual_work(name, left_bits).length_s for name in helpers}
        most_bits = {
            name: left_bits * max(due_s - self.queues.of(name).end_s, 0.0) / length_s
            for name, length_s in lengths_s.items()
        }
        if sum(most_bits.values()) < left_bits:
            return []
        if not self._is_too_large(errand, lengths_s):
            is_long = min(lengths_s.values()) > _LONG_SHARE * (due_s - self._from_s)
            helpers = [
                one for one in helpers if most_bits[one] > left_bits / 8 and not self._helpers.is_imaging(one)
            ]
            if not (self._fills_gaps and is_long and sum(map(most_bits.__getitem__, helpers)) >= left_bits):
                return []
        stops: list[Stop] = []
        spare_bits, failures = sum(map(most_bits.__getitem__, helpers)), 0
        # A holder whose processor stops for its radio lays its own job last, around all its bursts.
        for name in sorted(helpers, key=lambda one: one == holder and self.queues.pauses(holder)):
            if not 0 < left_bits <= spare_bits or failures == _MOST_FAILURES:
                break
            spare_bits -= most_bits[name]
            if stop := self._most_at(errand._replace(bits=left_bits), name, most_bits[name]):
                stops.append(stop)
                left_bits -= stop.bits
                self._schedules.scheduler.book([*stop.inbound, *stop.onward])
            failures += most_bits[name] > 0 and (
                stop is None or (left_bits > 0 and stop.bits < most_bits[name] / 4)
            )
        for stop in stops:
            self._schedules.scheduler.cancel([*stop.inbound, *stop.onward])
        return [] if left_bits else stops

    def _is_too_large(self, errand: Errand, lengths_s: dict[str, float]) -> bool:
        """Return whether the fastest helper would be too slow for an errand, even in an idle fleet."""
        task, fastest = errand.task, min(lengths_s, key=lengths_s.__getitem__)
        ready_s, budget_w = self._from_s + _SPARE * lengths_s[fastest], self._restrictions.budget_w(fastest)
        product = self._candidates.shipment(
            task, fastest, "processed", errand.bits / task.reduction, budget_w, ready_s
        )
        return not self._schedules.could_fit(replace(product, due_s=errand.due_s), self._restrictions)

    def _most_at(self, errand: Errand, helper: str, most_bits: float) -> Stop | None:
        """Return the stop for as many of an errand's bits as a helper can take, with every hop flat out."""

        def stop_for(bits: float) -> Stop | None:
            return self.stop_at(errand._replace(bits=bits), helper, onward=self._soonest, is_flat_out=True)

        if errand.bits <= most_bits and (stop := stop_for(errand.bits)):
            return stop
        high = min(errand.bits, most_bits)
        low = _LEAST_RANGE * high // 8 * 8
        best = stop_for(low) if low else None
        for _ in range(_BISECTIONS if best else 0):
            bits = (low + high) / 2 // 8 * 8
            if stop := stop_for(bits):
                best, low = stop, bits
            else:
                high = bits
        return best

    def _soonest(self, product: Shipment, _: JobSlot) -> list[Booking] | None:
        """Book a range's product in one piece, since a smaller range does as well as a product in pieces."""
        return self._schedules.scheduler.soonest_whole(product, self._restrictions)
