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
    """One satellite's jobs in order, from when its processor is free. It stops while it is `paused`."""

    def __init__(self, satellite: str, free_s: float, paused: Calendar) -> None:
        self.jobs: list[LaidJob] = []
        self._satellite, self._free_s, self._paused = satellite, free_s, paused
        self._shielded_s: list[tuple[float, float]] = []

    @property
    def end_s(self) -> float:
        last = self.jobs[-1].schedule.job if self.jobs else None
        return last.end_s if last else self._free_s

    def slot(self, work: Work, ready_s: float, after_s: float) -> JobSlot:
        """Return the slot of a job that follows one which ends at `after_s`."""
        left_s, gaps_s = JOB_ALLOWANCE * work.length_s, [self._paused.gap_s(max(after_s, ready_s))]
        while gaps_s[-1][1] - gaps_s[-1][0] < left_s:
            left_s -= gaps_s[-1][1] - gaps_s[-1][0]
            gaps_s.append(self._paused.gap_s(gaps_s[-1][1]))
        return JobSlot(self._satellite, gaps_s[0][0], gaps_s[-1][0] + left_s, work.energy_j)

    def shield(self) -> None:
        """Keep further bursts out of the time that the jobs need, until `unshield`."""
        time_s = max(self._free_s, self._shielded_s[-1][1]) if self._shielded_s else self._free_s
        for job in self.jobs:
            assert job.schedule.job
            time_s, end_s = max(time_s, job.schedule.job.start_s), job.schedule.job.end_s
            while (gap_s := self._paused.gap_s(time_s))[0] < end_s:
                time_s = min(gap_s[1], end_s)
                self._paused.mark(gap_s[0], time_s, True)
                self._shielded_s.append((gap_s[0], time_s))

    def unshield(self) -> None:
        for span_s in self._shielded_s:
            self._paused.mark(*span_s, False)
        self._shielded_s = []

    def without(self, place: int) -> tuple[list[JobSlot], float]:
        """Return the slots that the jobs after one would have without it, and when they would end."""
        before = self.jobs[place - 1].schedule.job if place else None
        slots, end_s = [], before.end_s if before else self._free_s
        for job in self.jobs[place + 1 :]:
            slots.append(self.slot(job.work, job.ready_s, end_s))
            end_s = slots[-1].end_s
        return slots, end_s

    def least_valuable(self, than: Claim) -> int | None:
        """Return the place of the last of the least valuable jobs, if that is worth less than a claim.

        A job for which other satellites are booked to send is kept.
        """
        places = [place for place, job in enumerate(self.jobs) if job.schedule is job.claim.schedule]
        place = min(reversed(places), key=lambda one: self.jobs[one].claim.worth, default=None)
        return place if place is not None and self.jobs[place].claim.worth < than.worth else None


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
        self._config, self._calendars, self._candidates = config, schedules.scheduler.calendars, candidates
        self._restrictions, self._from_s = restrictions, from_s
        self._queues: dict[str, JobQueue] = {}

    def __iter__(self) -> Iterator[JobQueue]:
        return iter(self._queues.values())

    def of(self, satellite: str) -> JobQueue:
        if satellite not in self._queues:
            free_s = max(self._from_s, self._candidates.working_until_s(satellite))
            paused = self._calendars.radios[satellite] if self.pauses(satellite) else Calendar()
            self._queues[satellite] = JobQueue(satellite, free_s, paused)
        return self._queues[satellite]

    def pauses(self, satellite: str) -> bool:
        return self._config.pauses_for_radio(satellite, self._restrictions.budget_w(satellite))

    def settle(self) -> None:
        """Enter all the jobs in their processors' calendars."""
        for queue in self:
            queue.unshield()
            for job in queue.jobs:
                assert job.schedule.job
                self._calendars.book_job(job.schedule.job)
