"""Booking data that cannot be on time, in the slots that other data leaves over."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace as amend
from functools import partial

from msgspec.structs import replace

from common.backoff import NO_SCHEDULE
from common.node.core import is_due
from common.protocol.packets import Task
from common.queues import PriorityQueue, Timers
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.delays import ControlDelays
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Candidate, Proposal
from ground.planning.contact.scarcity.watch import Watch
from ground.planning.contact.stops import Errand, StopFinder
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A holder has slots for at most this many late shipments at a time, since each replan takes them back.
_AT_A_TIME = 4
# For the same reason, late data is booked only this long ahead while anything is short.
_AHEAD_S = 60.0
# Late data waits at most this long for a battery to recover.
_WAIT_FOR_CHARGE_S = 10_800.0
# Late data goes to a helper only if its product is down within this time.
_WAIT_FOR_HELP_S = 10_800.0


class LateData:
    """Queues the schedules that cannot be on time by holder, and books them when slots are free.

    A holder whose data finds no room is paused, and is tried again after a pause that grows each time.
    """

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
        watch: Watch,
        task_of: Callable[[str], Task],
        delays: ControlDelays,
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._watch = watch
        self._task_of = task_of
        self._delays = delays
        self._helpers = helpers
        # The schedules that others have crowded out. Each joins its holder's queue at its deadline.
        self._crowded_out: Timers[Schedule] = Timers()
        self._queues: dict[str, PriorityQueue[Schedule]] = defaultdict(PriorityQueue)
        self._booked: dict[str, list[Schedule]] = defaultdict(list)
        self._next_tries: Timers[str] = Timers()  # when each holder's queue is next served
        self._pauses_s: dict[str, float] = {}

    def paused(self) -> Collection[str]:
        """Return the holders that found no room at all when they were last tried."""
        return self._pauses_s.keys()

    def next_s(self) -> float | None:
        """Return when late data next needs a round, or None if none waits."""
        times_s = (self._next_tries.next_s(), self._crowded_out.next_s())
        return min((time_s for time_s in times_s if time_s is not None), default=None)

    def book_now(
        self, schedules: Sequence[Schedule], restriction_sets: Sequence[Restrictions], from_s: float
    ) -> None:
        """Book schedules that would be late even in an idle fleet, in the first slots that are free.

        A schedule waits instead if anything is short, or if it finds no slots.
        """
        # The size of each holder's smallest shipment that has found no slots. No larger one is tried.
        failed_bits: dict[str, float] = {}
        for schedule in schedules:
            if self._watch.is_scarce(from_s):
                self.put(schedule, from_s)
                continue
            holder, bits = schedule.shipment.holder, schedule.shipment.bits
            too_large_bits = failed_bits.get(holder, math.inf)
            proposal = (
                self._late_proposal(schedule, restriction_sets, from_s) if bits < too_large_bits else None
            )
            if proposal:
                self._candidates.take(self._task_of(schedule.shipment.task), schedule, proposal)
            else:
                failed_bits[holder] = min(bits, too_large_bits)
                self._enqueue(schedule)
                if holder not in self._pauses_s:
                    self._pause(holder, from_s)

    def put(self, schedule: Schedule, now_s: float) -> None:
        """Set a schedule aside until its deadline has passed, after which it is booked as late data."""
        self._crowded_out.put(schedule, max(schedule.shipment.due_s, now_s))

    def forget(self, schedule: Schedule) -> None:
        """Stop trying to book a schedule, since its task is over."""
        self._crowded_out.discard(schedule)
        self._queues[schedule.shipment.holder].discard(schedule)

    def note_work_done(self, now_s: float) -> None:
        """Try the paused holders again soon, if they may have lacked charge or a processor."""
        config = self._config
        if (
            self._schedules.charges.are_modelled
            or config.processing == "anywhere"
            or config.ground_processors
        ):
            for holder in self._pauses_s:
                self._next_tries.by(holder, now_s + NO_SCHEDULE.first_s)

    def is_due(self, now_s: float) -> bool:
        """Return whether any late data is to be queued or tried now."""
        next_s = self.next_s()
        return next_s is not None and is_due(next_s, now_s)

    def serve(self, restriction_sets: Sequence[Restrictions], now_s: float, from_s: float) -> None:
        """Queue the schedules whose deadlines have passed, and book the late data of each holder that is due.

        A holder that lacks charge or is out of reach is paused instead.
        """
        for schedule in self._crowded_out.take_due(now_s):
            self._enqueue(schedule)
            if schedule.shipment.holder not in self._next_tries:
                self._next_tries.put(schedule.shipment.holder, now_s)
        if weak := self._watch.lacks_charge(now_s):
            restriction_sets = [
                amend(restrictions, closed={*restrictions.closed, *weak}) for restrictions in restriction_sets
            ]
        holders = self._next_tries.take_due(now_s)
        if len(holders) > 1:  # a relay's own data must have slots before any can count on its room
            holders.sort(key=partial(self._delays.hops_to_ground, now_s=now_s))
        for holder in holders:
            if holder in weak or not self._delays.is_in_reach(holder, now_s):
                self._pause(holder, now_s)
            else:
                self._serve_holder(holder, restriction_sets, now_s, from_s)

    def _serve_holder(
        self, holder: str, restriction_sets: Sequence[Restrictions], now_s: float, from_s: float
    ) -> None:
        """Book a holder's late schedules, the most urgent first, and set the time of its next try.

        The holder has slots for only a few of them at a time. It is paused if some find no room.
        """
        queue = self._queues[holder]
        booked = [
            schedule
            for schedule in self._booked[holder]
            if schedule.bookings and schedule in self._schedules and _leaves_s(schedule) > now_s
        ]
        self._booked[holder] = booked
        too_large_bits = math.inf
        served = []
        for schedule in queue.leading():
            if schedule.bookings or not schedule.shipment.bits or schedule not in self._schedules:
                served.append(schedule)
            elif len(booked) >= _AT_A_TIME:
                self._next_tries.by(holder, max(_leaves_s(earlier) for earlier in booked[:2]))
                break
            elif schedule.shipment.bits < too_large_bits:
                proposal = self._late_proposal(schedule, restriction_sets, from_s)
                if proposal is None or proposal.arrive_s > self._config.end_s:
                    too_large_bits = schedule.shipment.bits
                    continue
                if self._watch.is_scarce(now_s):
                    book_s = _booking_time_s(proposal)
                    if book_s > now_s + 1:
                        self._next_tries.by(holder, book_s)
                        break
                self._candidates.take(self._task_of(schedule.shipment.task), schedule, proposal)
                self._schedules.mark_changed(schedule)
                served.append(schedule)
                if schedule.bookings:
                    booked.append(schedule)
        for schedule in served:
            queue.discard(schedule)
        if queue and holder not in self._next_tries:
            self._pause(holder, now_s)
        else:
            self._pauses_s.pop(holder, None)

    def _late_proposal(
        self, schedule: Schedule, restriction_sets: Sequence[Restrictions], from_s: float
    ) -> Proposal | None:
        """Return a proposal with the first free slots for late data, over a helper if that costs less."""
        task = self._task_of(schedule.shipment.task)
        unhelped = self._unhelped_proposal(task, schedule, restriction_sets, from_s)
        if not schedule.may_be_helped:
            return unhelped
        cautious = restriction_sets[0]
        finder = StopFinder(
            self._config, self._schedules, self._candidates, self._helpers, cautious, from_s, is_hurried=True
        )
        due_s = min(from_s + _WAIT_FOR_HELP_S, self._config.end_s)
        errand = Errand(task, schedule.shipment.holder, schedule.shipment.bits, due_s)
        below_j = unhelped.to_beat_j if unhelped and unhelped.arrive_s <= self._config.end_s else math.inf
        helped = finder.cheapest(
            errand, below_j, self._watch.busy(from_s), source_may_choose=schedule.is_choice_open
        )
        return helped or unhelped

    def _unhelped_proposal(
        self, task: Task, schedule: Schedule, restriction_sets: Sequence[Restrictions], from_s: float
    ) -> Proposal | None:
        """Return a proposal with the first free slots from a schedule's holder to the ground, or None.

        A source that may still choose is given its cheaper part. A satellite or a link that failed may work
        again by now, so the next set of restrictions is tried if one gives no slots before the run ends.
        """
        chosen = (
            self._candidates.cheapest_late(task, restriction_sets[-1], from_s)
            if schedule.is_choice_open
            else None
        )
        is_put_off = self._watch.is_scarce(from_s)
        found: list[Proposal] = []
        for restrictions in restriction_sets:
            candidate = chosen or Candidate(self._as_of_now(task, schedule.shipment, restrictions, from_s))
            search = partial(self._schedules.scheduler.late, candidate.shipment, is_put_off=is_put_off)
            bookings = self._candidates.within_charge(
                search, candidate.job, from_s + _WAIT_FOR_CHARGE_S, restrictions, spares_eclipse=False
            )
            if bookings:
                found.append(Proposal(candidate, bookings))
                if found[-1].arrive_s <= self._config.end_s:
                    break
        if not found:
            return None
        proposal = found[-1] if found[-1].arrive_s <= self._config.end_s else found[0]
        if proposal.part == "raw" and self._config.ground_processors:
            return self._with_ground_job(task, proposal, from_s)
        return proposal

    def _with_ground_job(self, task: Task, raw: Proposal, from_s: float) -> Proposal | None:
        """Return a proposal of late raw data, with its job at the station, or None if it must not land yet.

        A station puts a late job last, so one that would queue reserves no time. But a job is never
        interrupted, so while anything is short, late data lands only where it can be processed at once.
        """
        job = self._candidates.ground_job(task, raw.bookings)
        if job.start_s <= raw.arrive_s:
            return Proposal(raw.candidate._replace(job=job), raw.bookings)
        return None if self._watch.is_scarce(from_s) else raw

    def _as_of_now(self, task: Task, old: Shipment, restrictions: Restrictions, from_s: float) -> Shipment:
        """Return an old shipment as it is at `from_s`, with any power that its holder has regained since."""
        budget_w = restrictions.budget_w(old.holder)
        ready_s = max(old.ready_s, from_s)
        fresh = self._candidates.shipment(task, old.holder, old.part, old.bits, budget_w, ready_s)
        return replace(old, ready_s=ready_s, budget_w=max(old.budget_w, fresh.budget_w))

    def _enqueue(self, schedule: Schedule) -> None:
        """Put a schedule into its holder's queue by its task's urgency, unless the schedule is gone."""
        if schedule in self._schedules:
            queue = self._queues[schedule.shipment.holder]
            queue.put(schedule, self._task_of(schedule.shipment.task).urgency)

    def _pause(self, holder: str, now_s: float) -> None:
        """Put off a holder's next try, for longer than the last time if it was paused already."""
        before_s = self._pauses_s.get(holder)
        self._pauses_s[holder] = NO_SCHEDULE.first_s if before_s is None else NO_SCHEDULE.after_s(before_s)
        self._next_tries.put(holder, now_s + self._pauses_s[holder])


def _leaves_s(schedule: Schedule) -> float:
    """Return when the last piece of a booked schedule has left its holder."""
    return schedule.bookings[-1].hops[0].end_s


def _booking_time_s(proposal: Proposal) -> float:
    """Return when a late proposal is to be booked, which is a little before anything is done for it."""
    if proposal.stops:
        return proposal.stops[0].job.start_s - _AHEAD_S
    job = proposal.candidate.job if proposal.part == "processed" else None
    job_length_s = job.end_s - job.start_s if job else 0.0
    return proposal.bookings[0].hops[0].start_s - job_length_s - _AHEAD_S
