"""Data that cannot be on time. It is booked in what is left over."""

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

# Of the data that others have crowded out, a holder has slots for this much at a time, since each replan
# takes them back. For the same reason, those slots are booked only this long ahead while anything is short.
_AT_A_TIME, _AHEAD_S = 4, 60.0
_WAIT_FOR_CHARGE_S = _WAIT_FOR_HELP_S = 10_800.0


class LateData:
    """The schedules that cannot be on time, by holder. A holder that finds no room pauses."""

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
        self._config, self._schedules, self._candidates = config, schedules, candidates
        self._watch, self._task_of, self._delays = watch, task_of, delays
        self._helpers = helpers
        self._crowded_out: Timers[Schedule] = Timers()  # these are not late before their deadlines
        self._queues: dict[str, PriorityQueue[Schedule]] = defaultdict(PriorityQueue)
        self._booked: dict[str, list[Schedule]] = defaultdict(list)
        self._turns: Timers[str] = Timers()
        self._pauses_s: dict[str, float] = {}

    def paused(self) -> Collection[str]:
        """Return the holders that found no room at all when they were last tried."""
        return self._pauses_s.keys()

    def next_s(self) -> float | None:
        times_s = [
            time_s for time_s in (self._turns.next_s(), self._crowded_out.next_s()) if time_s is not None
        ]
        return min(times_s, default=None)

    def book_now(self, schedules: Sequence[Schedule], tries: Sequence[Restrictions], from_s: float) -> None:
        """Book data that no network could have on time. It waits if anything is short, or nothing is free."""
        cut_off: dict[str, float] = {}
        for schedule in schedules:
            holder, bits = schedule.shipment.holder, schedule.shipment.bits
            if self._watch.is_scarce(from_s):
                self.put(schedule, from_s)
            elif bits < cut_off.get(holder, math.inf) and (
                proposal := self._proposal(schedule, tries, from_s)
            ):
                self._candidates.take(self._task_of(schedule.shipment.task), schedule, proposal)
            else:
                cut_off[holder] = min(bits, cut_off.get(holder, math.inf))
                self._queue(schedule)
                if holder not in self._pauses_s:
                    self._pause(holder, from_s)

    def put(self, schedule: Schedule, now_s: float) -> None:
        """Have a schedule wait for what is left over, once its deadline has passed."""
        self._crowded_out.put(schedule, max(schedule.shipment.due_s, now_s))

    def forget(self, schedule: Schedule) -> None:
        self._crowded_out.discard(schedule)
        self._queues[schedule.shipment.holder].discard(schedule)

    def note_work_done(self, now_s: float) -> None:
        """Try the paused holders again soon, if the charge or the helper that they lacked may be free now."""
        if self._schedules.charges.are_modelled or self._config.processing == "anywhere":
            for holder in self._pauses_s:
                self._turns.by(holder, now_s + NO_SCHEDULE.first_s)

    def is_due(self, now_s: float) -> bool:
        next_s = self.next_s()
        return next_s is not None and is_due(next_s, now_s)

    def serve(self, tries: Sequence[Restrictions], now_s: float, from_s: float) -> None:
        """Book the late data of each holder whose turn has come."""
        for schedule in self._crowded_out.take_due(now_s):
            self._queue(schedule)
            if schedule.shipment.holder not in self._turns:
                self._turns.put(schedule.shipment.holder, now_s)
        if weak := self._watch.lacks_charge(now_s):
            tries = [amend(one, closed={*one.closed, *weak}) for one in tries]
        holders = self._turns.take_due(now_s)
        if len(holders) > 1:  # a relay's own data must have slots before any can count on its room
            holders.sort(key=partial(self._delays.hops_to_ground, now_s=now_s))
        for holder in holders:
            if holder in weak or not self._delays.is_in_reach(holder, now_s):
                self._pause(holder, now_s)
            else:
                self._serve_holder(holder, tries, now_s, from_s)

    def _serve_holder(self, holder: str, tries: Sequence[Restrictions], now_s: float, from_s: float) -> None:
        queue, too_large_bits = self._queues[holder], math.inf
        booked = [one for one in self._booked[holder] if one.bookings and one in self._schedules]
        self._booked[holder] = booked = [one for one in booked if one.bookings[-1].hops[0].end_s > now_s]
        served = []
        for schedule in queue.leading():
            if schedule.bookings or not schedule.shipment.bits or schedule not in self._schedules:
                served.append(schedule)
            elif len(booked) >= _AT_A_TIME:
                self._turns.by(holder, max(one.bookings[-1].hops[0].end_s for one in booked[:2]))
                break
            elif schedule.shipment.bits < too_large_bits:
                proposal = self._proposal(schedule, tries, from_s)
                if proposal is None or proposal.arrive_s > self._config.end_s:
                    too_large_bits = schedule.shipment.bits
                    continue
                if self._watch.is_scarce(now_s) and (book_s := _book_s(proposal)) > now_s + 1:
                    self._turns.by(holder, book_s)
                    break
                self._candidates.take(self._task_of(schedule.shipment.task), schedule, proposal)
                self._schedules.mark_moved(schedule)
                served.append(schedule)
                booked += [schedule] if schedule.bookings else []
        for schedule in served:
            queue.discard(schedule)
        if queue and holder not in self._turns:
            self._pause(holder, now_s)
        else:
            self._pauses_s.pop(holder, None)

    def _proposal(self, schedule: Schedule, tries: Sequence[Restrictions], from_s: float) -> Proposal | None:
        """Return the first free slots for a schedule, by way of a helper if that costs less."""
        task, shipment = self._task_of(schedule.shipment.task), schedule.shipment
        proposal = self._unhelped_proposal(task, schedule, tries, from_s)
        if not schedule.may_be_helped:
            return proposal
        finder = StopFinder(
            self._config, self._schedules, self._candidates, self._helpers, tries[0], from_s, True
        )
        errand = Errand(
            task, shipment.holder, shipment.bits, min(from_s + _WAIT_FOR_HELP_S, self._config.end_s)
        )
        below_j = proposal.to_beat_j if proposal and proposal.arrive_s <= self._config.end_s else math.inf
        return finder.cheapest(errand, below_j, self._watch.busy(from_s), schedule.is_open) or proposal

    def _unhelped_proposal(
        self, task: Task, schedule: Schedule, tries: Sequence[Restrictions], from_s: float
    ) -> Proposal | None:
        """Return the first free slots from the holder to the ground. A failure may be over by now."""
        candidate = self._candidates.cheapest_late(task, tries[-1], from_s) if schedule.is_open else None
        is_put_off = self._watch.is_scarce(from_s)
        for restrictions in tries:
            if candidate is None or not schedule.is_open:
                candidate = Candidate(self._as_of_now(task, schedule.shipment, restrictions, from_s))
            search = partial(self._schedules.scheduler.late, candidate.shipment, is_put_off=is_put_off)
            if bookings := self._candidates.within_charge(
                search, candidate.job, from_s + _WAIT_FOR_CHARGE_S, restrictions, False
            ):
                return Proposal(candidate, bookings)
        return None

    def _as_of_now(self, task: Task, old: Shipment, restrictions: Restrictions, from_s: float) -> Shipment:
        """Return a shipment that has waited, with any power that its holder has regained meanwhile."""
        budget_w, ready_s = restrictions.budget_w(old.holder), max(old.ready_s, from_s)
        fresh = self._candidates.shipment(task, old.holder, old.part, old.bits, budget_w, ready_s)
        return replace(old, ready_s=ready_s, budget_w=max(old.budget_w, fresh.budget_w))

    def _queue(self, schedule: Schedule) -> None:
        if schedule in self._schedules:
            self._queues[schedule.shipment.holder].put(
                schedule, self._task_of(schedule.shipment.task).urgency
            )

    def _pause(self, holder: str, now_s: float) -> None:
        before_s = self._pauses_s.get(holder)
        self._pauses_s[holder] = NO_SCHEDULE.first_s if before_s is None else NO_SCHEDULE.after_s(before_s)
        self._turns.put(holder, now_s + self._pauses_s[holder])


def _book_s(proposal: Proposal) -> float:
    """Return when a late proposal is to be booked, which is a little before anything is done for it."""
    if proposal.stops:
        return proposal.stops[0].job.start_s - _AHEAD_S
    job = proposal.candidate.job if proposal.part == "processed" else None
    return proposal.bookings[0].hops[0].start_s - (job.end_s - job.start_s if job else 0.0) - _AHEAD_S
