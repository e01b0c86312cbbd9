"""Finding stops: a route to a helper, time on its processor, and a route down for the product."""

from collections.abc import Callable, Collection, Sequence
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
# If a helper has tasks of its own, data leaves for it only this many times its airtime before the job.
_LEAD = 4.0
# The size of a helper's range is found by this many bisections, and so to within a 64th.
_BISECTIONS = 6
# A helper's range is at least this share of what its processor could take.
_LEAST_RANGE = 1 / 16
# Once this many helpers with time to spare have found no slots, the rest are taken to have none either.
_MOST_FAILURES = 4

# A function that finds free bookings for the product of a job.
Onward = Callable[[Shipment, JobSlot], list[Booking] | None]


class Errand(NamedTuple):
    """Raw data of a task for which its holder seeks helpers. The product must be down by `due_s`."""

    task: Task
    holder: str
    bits: float
    due_s: float


class StopFinder:
    """Finds stops at helpers, with each new job after those that the helper has queued. It books nothing.

    If the finder `is_hurried`, no helper is kept waiting for its data to save energy. If it `fills_gaps`, it
    also shares out a long job that no single helper has time for among the idle helpers.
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
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._helpers = helpers
        self._restrictions = restrictions
        self._from_s = from_s
        self._is_hurried = is_hurried
        self._fills_gaps = fills_gaps
        # For each holder, the time up to which helpers were sought, and the helpers that were found.
        self._near: dict[str, tuple[float, list[tuple[str, float]]]] = {}

    def cheapest(
        self, errand: Errand, below_j: float, shunned: Collection[str], source_may_choose: bool
    ) -> Proposal | None:
        """Return a proposal that has helpers process an errand for less than `below_j`, or else None.

        The whole errand goes to the cheapest helper that can take it. Failing that, a task with no file is
        shared out in ranges. The `shunned` satellites do not help. If the `source_may_choose`, it is not made
        the only helper of its own task, since that is the choice of the edge.
        """
        if self._helpers.least_j_per_bit * errand.bits >= below_j * (1 - 1e-9):
            return None
        helpers = [
            name
            for name, j_per_bit in self.near(errand)
            if j_per_bit * errand.bits < below_j and name not in shunned
        ]
        stops: list[Stop] = []
        failures = 0
        for helper in helpers:
            if not self._has_time(errand, helper) or (source_may_choose and helper == errand.holder):
                continue
            if stop := self.stop_at(errand, helper):
                stops = [stop]
                break
            failures += 1
            if failures == _MOST_FAILURES:
                break
        if not stops and not errand.task.processor:
            stops = self._in_ranges(errand, helpers)
        if not stops:
            return None
        proposal = self.proposal(errand, stops)
        if source_may_choose and not proposal.bookings:  # no data would leave the source
            return None
        return proposal if proposal.energy_j < below_j else None

    def near(self, errand: Errand) -> list[tuple[str, float]]:
        """Return the helpers that could take an errand, each with the least energy that a bit costs there."""
        task, holder, _, due_s = errand
        if holder not in self._near or self._near[holder][0] < due_s:
            self._near[holder] = due_s, self._helpers.near(holder, due_s, self._restrictions)
        _, helpers = self._near[holder]
        return [(name, j_per_bit) for name, j_per_bit in helpers if self.is_free(task, holder, name)]

    def is_free(self, task: Task, holder: str, helper: str) -> bool:
        """Return whether a helper has no live schedule for a task, and so can be given a stop for it.

        A satellite can have only one schedule for a task's product. A holder that helps itself is allowed the
        one schedule of its raw data.
        """
        now_s = self._schedules.now_s
        live = [schedule for schedule in self._schedules.at(task.id, helper) if not schedule.is_spent(now_s)]
        allowed = 1 if helper == holder else 0
        return len(live) <= allowed

    def proposal(self, errand: Errand, stops: Sequence[Stop]) -> Proposal:
        """Return the proposal that sends an errand's raw data to these stops."""
        inbound = [booking for stop in stops for booking in stop.inbound]
        raw = self._raw_shipment(errand, sum(booking.bits for booking in inbound))
        return Proposal(Candidate(raw), inbound, tuple(stops))

    def usual_work(self, helper: str, bits: float) -> Work:
        """Return the time and the energy that a helper needs to process so many bits at its usual clock."""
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
        """Return a stop at which one helper processes an errand on time, or None if it cannot.

        The job also covers `there_bits` that the helper has already. `work` replaces the job's usual time and
        energy, and `onward` the usual search for the product's slots. To save energy, the raw data is first
        tried at its thriftiest power, unless it `is_flat_out`.
        """
        bits = errand.bits + there_bits
        work = work or self.usual_work(helper, bits)
        free_s = self.queues.of(helper).end_s
        latest_start_s = errand.due_s - JOB_ALLOWANCE * work.length_s
        if free_s >= latest_start_s:
            return None
        if helper == errand.holder:
            return self._stop_after(errand, helper, bits, [], work, onward)
        raw = replace(self._raw_shipment(errand, errand.bits), due_s=latest_start_s, helper=helper)
        restrictions = self._helpers.restrictions_to_helper(self._restrictions)
        saves_energy = self._config.objective == "energy" and not is_flat_out
        hastes = (THRIFTY, FLAT_OUT) if saves_energy else (FLAT_OUT,)
        for haste in hastes:
            inbound = self._schedules.scheduler.soonest(raw, restrictions, haste)
            if not (inbound and self._has_room(helper, raw, inbound)):
                continue
            keeps_helper_waiting = arrive_s(inbound) > free_s
            if keeps_helper_waiting and self._is_hurried and haste != FLAT_OUT:
                continue
            if self._helpers.is_imaging(helper):
                inbound = self._put_off(raw, inbound, haste, free_s)
            stop = self._stop_after(errand, helper, bits, inbound, work, onward)
            if stop or not keeps_helper_waiting:  # more haste is of no use if the data came early enough
                return stop
        return None

    def _has_time(self, errand: Errand, helper: str) -> bool:
        """Return whether a helper could process an errand after its queued jobs and before the deadline."""
        length_s = JOB_ALLOWANCE * self.usual_work(helper, errand.bits).length_s
        return self.queues.of(helper).end_s + length_s < errand.due_s

    def _put_off(self, raw: Shipment, inbound: list[Booking], haste: float, needed_s: float) -> list[Booking]:
        """Return later bookings that bring raw data to a helper just before `needed_s`, or else `inbound`.

        Data that came earlier would take storage that the helper needs for its own tasks.
        """
        airtime_s = sum(hop.end_s - hop.start_s for booking in inbound for hop in booking.hops)
        ready_s = needed_s - _LEAD * airtime_s
        if ready_s <= inbound[0].hops[0].start_s:
            return inbound
        later = replace(raw, ready_s=ready_s, due_s=needed_s)
        found = self._schedules.scheduler.soonest(
            later, self._helpers.restrictions_to_helper(self._restrictions), haste
        )
        return found if found and self._has_room(raw.helper, raw, found) else inbound

    def _raw_shipment(self, errand: Errand, bits: float) -> Shipment:
        task, holder, _, _ = errand
        return self._candidates.shipment(
            task, holder, "raw", bits, self._restrictions.budget_w(holder), self._from_s
        )

    def _has_room(self, helper: str, raw: Shipment, inbound: Sequence[Booking]) -> bool:
        """Return whether the `inbound` bookings carry all of a shipment, and the helper can store it all."""
        room_from_s = self._schedules.scheduler.calendars.room_from_s(helper, raw.bits, raw.due_s)
        is_all = sum(booking.bits for booking in inbound) >= raw.bits
        return is_all and room_from_s <= max(booking.hops[-1].start_s for booking in inbound)

    def _stop_after(
        self,
        errand: Errand,
        helper: str,
        bits: float,
        inbound: list[Booking],
        work: Work,
        onward: Onward | None,
    ) -> Stop | None:
        """Return the stop that follows the `inbound` bookings, or None if it is late or lacks the charge.

        The job is first laid as soon as its data has come. If that fails, it is laid as late as the battery's
        pace requires.
        """
        task = errand.task
        queue = self.queues.of(helper)
        scheduler = self._schedules.scheduler
        arrived_s = arrive_s(inbound) + _HANDOVER_S if inbound else self._from_s
        scheduler.book(inbound)
        stop = None
        paced_start_s = max(arrived_s, work.paced_s - work.length_s)
        for ready_s in dict.fromkeys([arrived_s, paced_start_s]):
            job = queue.slot(work, ready_s, queue.end_s)
            budget_w = self._restrictions.budget_w(helper)
            product = self._candidates.shipment(
                task, helper, "processed", bits / task.reduction, budget_w, job.end_s
            )
            if job.end_s >= errand.due_s or self._lacks_charge(inbound, job):
                continue
            sought = replace(product, due_s=errand.due_s)
            bookings = onward(sought, job) if onward else self._find_onward(task, sought, job)
            if bookings and not self._lacks_charge([*inbound, *bookings], job):
                stop = Stop(bits, inbound, ready_s, work, job, product, bookings)
                break
        scheduler.cancel(inbound)
        return stop

    def _find_onward(self, task: Task, product: Shipment, job: JobSlot) -> list[Booking] | None:
        """Return free bookings that have a helper's product down on time, or None."""
        proposal = self._candidates.find(
            task, Candidate(product, job), [self._restrictions], self._is_hurried
        )
        return proposal.bookings if proposal else None

    def _lacks_charge(self, bookings: Sequence[Booking], job: JobSlot) -> bool:
        """Return whether some battery could not pay for these bookings and this job."""
        return self._schedules.lacks_charge(bookings, job, self._restrictions)

    def _in_ranges(self, errand: Errand, helpers: Sequence[str]) -> list[Stop]:
        """Share an errand out in ranges, by giving each helper in turn as much as it can have on time.

        That is done for an errand that is too large for any one processor, and for a long one if the finder
        fills gaps. Return the stops, or an empty list unless they cover the whole errand.
        """
        _, holder, left_bits, due_s = errand
        scheduler = self._schedules.scheduler
        lengths_s = {name: JOB_ALLOWANCE * self.usual_work(name, left_bits).length_s for name in helpers}
        # The bits that each helper's processor could get through between its queued jobs and the deadline.
        most_bits = {
            name: left_bits * max(due_s - self.queues.of(name).end_s, 0.0) / length_s
            for name, length_s in lengths_s.items()
        }
        if sum(most_bits.values()) < left_bits:
            return []
        if not self._is_too_large(errand, lengths_s):
            is_long = min(lengths_s.values()) > _LONG_SHARE * (due_s - self._from_s)
            helpers = [
                name
                for name in helpers
                if most_bits[name] > left_bits / 8 and not self._helpers.is_imaging(name)
            ]
            have_enough_time = sum(most_bits[name] for name in helpers) >= left_bits
            if not (self._fills_gaps and is_long and have_enough_time):
                return []
        stops: list[Stop] = []
        spare_bits = sum(most_bits[name] for name in helpers)
        failures = 0
        # A holder whose processor stops for its radio lays its own job last, around all its bursts.
        in_order = sorted(helpers, key=lambda name: name == holder and self.queues.pauses(holder))
        for name in in_order:
            if not 0 < left_bits <= spare_bits or failures == _MOST_FAILURES:
                break
            spare_bits -= most_bits[name]
            if stop := self._largest_stop_at(errand._replace(bits=left_bits), name, most_bits[name]):
                stops.append(stop)
                left_bits -= stop.bits
                scheduler.book([*stop.inbound, *stop.onward])
            fell_short = stop is None or (left_bits > 0 and stop.bits < most_bits[name] / 4)
            if most_bits[name] > 0 and fell_short:
                failures += 1
        for stop in stops:
            scheduler.cancel([*stop.inbound, *stop.onward])
        return [] if left_bits else stops

    def _is_too_large(self, errand: Errand, lengths_s: dict[str, float]) -> bool:
        """Return whether the fastest helper would be too slow for an errand, even in an idle fleet."""
        task = errand.task
        fastest = min(lengths_s, key=lambda name: lengths_s[name])
        ready_s = self._from_s + _SPARE * lengths_s[fastest]
        budget_w = self._restrictions.budget_w(fastest)
        product = self._candidates.shipment(
            task, fastest, "processed", errand.bits / task.reduction, budget_w, ready_s
        )
        return not self._schedules.could_fit(replace(product, due_s=errand.due_s), self._restrictions)

    def _largest_stop_at(self, errand: Errand, helper: str, most_bits: float) -> Stop | None:
        """Return the stop for as many of an errand's bits as a helper can take, with every hop flat out."""

        def stop_for(bits: float) -> Stop | None:
            return self.stop_at(
                errand._replace(bits=bits), helper, onward=self._soonest_whole, is_flat_out=True
            )

        whole = stop_for(errand.bits) if errand.bits <= most_bits else None
        if whole:
            return whole
        high_bits = min(errand.bits, most_bits)
        low_bits = _LEAST_RANGE * high_bits // 8 * 8
        best = stop_for(low_bits) if low_bits else None
        if best is None:
            return None
        for _ in range(_BISECTIONS):
            bits = (low_bits + high_bits) / 2 // 8 * 8
            if stop := stop_for(bits):
                best = stop
                low_bits = bits
            else:
                high_bits = bits
        return best

    def _soonest_whole(self, product: Shipment, _: JobSlot) -> list[Booking] | None:
        """Return the one free booking that has a range's product down first, or None if it would be late.

        The product is not cut into pieces, since a smaller range would do as well.
        """
        return self._schedules.scheduler.soonest_whole(product, self._restrictions)
