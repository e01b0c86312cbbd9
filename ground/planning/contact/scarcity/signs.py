"""The signs that something is running short, although each task can still be booked.

Time that a processor or a pass has been idle cannot be had back, so the planner must not wait for a failure.
"""

import math

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.proposals import Proposal
from ground.planning.contact.scarcity.replanner import Replanner
from ground.planning.contact.scarcity.watch import Watch
from ground.scheduling.schedules import Schedules
from ground.scheduling.search import Restrictions

# A queue is building at a processor once a job waits for this share of its task's remaining time.
_LONG_WAIT = 0.1
# A queue is building at a radio once the bursts ahead of a downlink take this share of that time.
_MUCH_AIRTIME = 0.01


class Signs:
    """Looks for signs of a shortage in each new booking. Where the load is light, it makes no search."""

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        watch: Watch,
        replanner: Replanner,
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._calendars = schedules.scheduler.calendars
        self._watch = watch
        self._replanner = replanner

    def takes_booked_room(self, holder: str, bits: float, from_s: float) -> bool:
        """Return whether new bits at a holder leave no room for other data that is booked to pass there."""
        full_until_s = self._calendars.room_from_s(holder, bits, math.inf)
        return full_until_s > from_s and any(
            booking.holder != holder and from_s < booking.hops[0].start_s < full_until_s
            for booking in self._calendars.at(holder)
        )

    def contends_for_processor(self, task: Task, proposal: Proposal) -> bool:
        """Return whether a task that is about to be booked competes for its source's processor.

        At a source that slows its clock, any unfinished job competes with it. Elsewhere the task competes if
        its own job would hold up others.
        """
        if task.source in self._config.slowing:
            return self._candidates.working_until_s(task.source) > self._schedules.now_s
        job = proposal.candidate.job
        return job is not None and proposal.part == "processed" and self._candidates.delays_others(task, job)

    def foretell_shortage(
        self, task: Task, taken: Proposal, other: Proposal | None, restrictions: Restrictions, from_s: float
    ) -> bool:
        """Return whether the proposal that was just `taken` for a task shows that a shortage is coming.

        There are four signs. The expected tasks would overflow the source's store. A helped task meets a
        backlog at its source or its helper. Earlier tasks kept this one from its cheaper part, so that there
        is no `other` proposal. Or the task is queued, and the expected tasks would not fit the same way.
        """
        if self._watch.threatens_storage(task.source, self._schedules.now_s):
            return True
        if taken.stops:
            has_backlog = self._candidates.working_until_s(task.source) > from_s
            wait_s = taken.stops[0].job.start_s - from_s
            return has_backlog or wait_s > _LONG_WAIT * (task.due_s - from_s)
        if other is None and self._has_missed_cheaper(task, taken, restrictions, from_s):
            return True
        if not self._is_queued(task, taken, from_s):
            return False
        expected = self._watch.take_look_ahead(task, self._schedules.now_s)
        return self._replanner.would_overflow(expected, taken.part, restrictions, from_s)

    def _has_missed_cheaper(
        self, task: Task, taken: Proposal, restrictions: Restrictions, from_s: float
    ) -> bool:
        """Return whether only the source's earlier tasks have kept this one from a cheaper part."""
        if taken.part == "raw":
            has_backlog = self._candidates.working_until_s(task.source) > from_s
        else:
            has_backlog = self._calendars.booked_bits(task.source) > task.size_bits
        if not has_backlog:
            return False
        alone = self._candidates.other_part_alone(task, taken.part, restrictions, from_s)
        return alone is not None and alone.energy_j < taken.energy_j

    def _is_queued(self, task: Task, taken: Proposal, from_s: float) -> bool:
        """Return whether a task's job or its downlink has to wait notably long behind those of others."""
        window_s = task.due_s - from_s
        job = taken.candidate.job
        if job and taken.part == "processed" and job.start_s - from_s > _LONG_WAIT * window_s:
            return True
        last_piece = taken.bookings[-1]
        downlink_radio = self._calendars.radios[last_piece.path[-2]]
        ahead_s = downlink_radio.taken_s(from_s, last_piece.hops[-1].start_s)
        return ahead_s > _MUCH_AIRTIME * window_s
