"""Laying jobs end to end on a satellite's processor."""

from typing import NamedTuple

from ground.planning.contact.candidates import JOB_ALLOWANCE
from ground.planning.contact.scarcity.allotment import Work
from ground.planning.contact.scarcity.claims import Claim
from ground.scheduling.calendars import Calendar, JobSlot
from ground.scheduling.schedules import Schedule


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

    @property
    def end_s(self) -> float:
        last = self.jobs[-1].schedule.job if self.jobs else None
        return last.end_s if last else self._free_s

    def slot(self, work: Work, ready_s: float, after_s: float) -> JobSlot:
        """Return the slot of a job that follows one which ends at `after_s`."""
        start_s = time_s = max(after_s, ready_s)
        left_s = JOB_ALLOWANCE * work.length_s
        while (gap_s := self._paused.gap_s(time_s))[1] - gap_s[0] < left_s:
            left_s, time_s = left_s - (gap_s[1] - gap_s[0]), gap_s[1]
        # The radio's turn is taken to come first in an interval. If it comes later, the job may start sooner.
        sooner_s = self._paused.taken_s(max(start_s - work.length_s, self._free_s), start_s)
        return JobSlot(self._satellite, max(start_s - sooner_s, ready_s), gap_s[0] + left_s, work.energy_j)

    def without(self, place: int) -> tuple[list[JobSlot], float]:
        """Return the slots that the jobs after one would have without it, and when they would end."""
        before = self.jobs[place - 1].schedule.job if place else None
        slots, end_s = [], before.end_s if before else self._free_s
        for job in self.jobs[place + 1 :]:
            slots.append(self.slot(job.work, job.ready_s, end_s))
            end_s = slots[-1].end_s
        return slots, end_s

    def least_valuable(self, than: Claim) -> int | None:
        """Return the place of the last of the least valuable jobs, if that is worth less than a claim."""
        place = min(reversed(range(len(self.jobs))), key=lambda one: self.jobs[one].claim.worth, default=None)
        return place if place is not None and self.jobs[place].claim.worth < than.worth else None
