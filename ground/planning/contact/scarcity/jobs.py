"""Laying jobs end to end on a satellite's processor."""

from collections.abc import Iterator
from typing import NamedTuple

from ground.config import PlannerConfig
from ground.planning.contact.candidates import JOB_ALLOWANCE, Candidates
from ground.planning.contact.proposals import Work
from ground.planning.contact.scarcity.claims import Claim
from ground.scheduling.calendars import Calendar, JobSlot
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions


class LaidJob(NamedTuple):
    """A claim's job, which cannot start before `ready_s`, and the schedule of its product."""

    claim: Claim
    schedule: Schedule
    work: Work
    ready_s: float


class JobQueue:
    """One satellite's new jobs in order, from the time when its processor is free.

    The processor stands still during the times that are taken in the `paused` calendar.
    """

    def __init__(self, satellite: str, free_s: float, paused: Calendar) -> None:
        self.jobs: list[LaidJob] = []
        self._satellite = satellite
        self._free_s = free_s
        self._paused = paused
        self._shielded_s: list[tuple[float, float]] = []

    @property
    def end_s(self) -> float:
        """When the processor has done the last job in the queue."""
        last = self.jobs[-1].schedule.job if self.jobs else None
        return last.end_s if last else self._free_s

    def slot(self, work: Work, ready_s: float, after_s: float) -> JobSlot:
        """Return the slot for a job that starts once its data is ready and the job before it has ended.

        The slot is longer than the work by any time for which the processor is paused.
        """
        start_s, _ = self._paused.gap_s(max(after_s, ready_s))
        end_s = self._paused.done_s(start_s, JOB_ALLOWANCE * work.length_s)
        return JobSlot(self._satellite, start_s, end_s, work.energy_j)

    def shield(self) -> None:
        """Mark the jobs' time as taken in the `paused` calendar, so that no new burst can delay them."""
        time_s = max(self._free_s, self._shielded_s[-1][1]) if self._shielded_s else self._free_s
        for laid in self.jobs:
            job = laid.schedule.job
            assert job
            time_s = max(time_s, job.start_s)
            gap_start_s, gap_end_s = self._paused.gap_s(time_s)
            while gap_start_s < job.end_s:
                time_s = min(gap_end_s, job.end_s)
                self._paused.mark(gap_start_s, time_s, taken=True)
                self._shielded_s.append((gap_start_s, time_s))
                gap_start_s, gap_end_s = self._paused.gap_s(time_s)

    def unshield(self) -> None:
        """Free the time that `shield` has marked as taken."""
        for span_s in self._shielded_s:
            self._paused.mark(*span_s, taken=False)
        self._shielded_s = []

    def without(self, place: int) -> tuple[list[JobSlot], float]:
        """Return the slots that the later jobs would have if the job at `place` were dropped.

        Also return when the queue would then end. The queue itself is unchanged.
        """
        before = self.jobs[place - 1].schedule.job if place else None
        end_s = before.end_s if before else self._free_s
        slots = []
        for job in self.jobs[place + 1 :]:
            slots.append(self.slot(job.work, job.ready_s, end_s))
            end_s = slots[-1].end_s
        return slots, end_s

    def least_valuable(self, than: Claim) -> int | None:
        """Return the place of the job that is worth least, or None unless it is worth less than a claim.

        Among equals the last job is chosen. A job at a helper's stop is never chosen, since other satellites
        are booked to send its data.
        """
        places = [place for place, job in enumerate(self.jobs) if job.schedule is job.claim.schedule]
        if not places:
            return None
        least = min(reversed(places), key=lambda place: self.jobs[place].claim.worth)
        return least if self.jobs[least].claim.worth < than.worth else None


class JobQueues:
    """Each satellite's queue of new jobs, which begins after those that it has already."""

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        restrictions: Restrictions,
        from_s: float,
    ) -> None:
        self._config = config
        self._calendars = schedules.scheduler.calendars
        self._candidates = candidates
        self._restrictions = restrictions
        self._from_s = from_s
        self._queues: dict[str, JobQueue] = {}

    def __iter__(self) -> Iterator[JobQueue]:
        return iter(self._queues.values())

    def of(self, satellite: str) -> JobQueue:
        """Return a satellite's queue, which is made when it is first asked for."""
        if satellite not in self._queues:
            free_s = max(self._from_s, self._candidates.working_until_s(satellite))
            paused = self._calendars.radios[satellite] if self.pauses(satellite) else Calendar()
            self._queues[satellite] = JobQueue(satellite, free_s, paused)
        return self._queues[satellite]

    def pauses(self, satellite: str) -> bool:
        """Return whether a satellite's processor stops while its radio sends."""
        return self._config.pauses_for_radio(satellite, self._restrictions.budget_w(satellite))

    def settle(self) -> None:
        """Enter all the queued jobs in their processors' calendars, and give the radios their time back."""
        for queue in self:
            queue.unshield()
            for job in queue.jobs:
                assert job.schedule.job
                self._calendars.book_job(job.schedule.job)
