"""Taking back all that can still change, and stating it as lots for the programme."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

from msgspec.structs import replace

from common.arrivals import EXPECTED_SHARE
from common.protocol.packets import Part, Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.programme.problem import Form, Lot
from ground.scheduling.calendars import JobSlot
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A burst of late data that is on the air gets only this share of the patience that other bursts get.
_LATE_PATIENCE = 0.1
_FORMS: dict[Part, Form] = {"raw": Form.RAW, "processed": Form.WORK}


@dataclass(eq=False)
class Claim:
    """A schedule that is to be booked anew, and the `lot` that stands for it in the programme.

    `before` is a copy of the schedule as it was. `stops_before` has the stops that it fed, each with such a
    copy.
    """

    task: Task
    schedule: Schedule
    lot: Lot
    before: Schedule
    stops_before: list[tuple[Schedule, Schedule]] = field(default_factory=list)

    @property
    def worth(self) -> float:
        """The value of each bit that is left to handle."""
        return self.lot.value / self.lot.bits

    @property
    def has_changed(self) -> bool:
        """Whether the schedule's part, slots or job differ from before. One with helpers always does."""
        now, before = self.schedule, self.before
        if before.feeds_helpers or now.feeds_helpers:
            return True
        if not (before.bookings or now.bookings):
            return False
        return (
            before.shipment.part != now.shipment.part
            or before.bookings != now.bookings
            or before.job_on_board != now.job_on_board
        )


class Claims:
    """Makes the claims of one replan, which books from `from_s`.

    A burst or a job that is under way is left to finish, unless it has more than `patience_s` to go.
    """

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        restrictions: Restrictions,
        from_s: float,
        patience_s: float = math.inf,
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._restrictions = restrictions
        self._from_s = from_s
        self._patience_s = patience_s
        self._taken: list[Claim] = []
        self._unbooked: list[Schedule] = []  # a copy of each taken schedule, before it is booked anew

    def take_back_all(self, schedules: Sequence[Schedule], task_of: Callable[[str], Task]) -> list[Claim]:
        """Clear the holders' processors, take back their schedules, and return the claims.

        The claims are remembered, so that `put_back_all` can undo this.
        """
        self._clear_processors(schedules)
        self._taken = self.take_back(schedules, task_of)
        self._unbooked = [replace(claim.schedule) for claim in self._taken]
        return self._taken

    def take_back_again(self, new_stops: Iterable[Schedule]) -> None:
        """Cancel what was booked since `take_back_all`, so that its claims can be booked in another way.

        `new_stops` are the helpers' stops that were added meanwhile.
        """
        self._empty_all(new_stops)
        for claim, unbooked in zip(self._taken, self._unbooked, strict=True):
            self._schedules.restore(claim.schedule, unbooked)

    def put_back_all(self, new_stops: Iterable[Schedule]) -> None:
        """Restore the schedules that `take_back_all` took, and cancel what was booked for them since.

        `new_stops` are the helpers' stops that were added meanwhile.
        """
        self._empty_all(new_stops)
        for claim in self._taken:
            for schedule, before in [(claim.schedule, claim.before), *claim.stops_before]:
                self._schedules.restore(schedule, before)
        self._taken = []

    def take_back(self, schedules: Sequence[Schedule], task_of: Callable[[str], Task]) -> list[Claim]:
        """Cancel what can still change of these schedules, and return a claim for each that had any."""
        claims = (self._take_back(task_of(schedule.shipment.task), schedule) for schedule in schedules)
        return [claim for claim in claims if claim]

    def _empty_all(self, new_stops: Iterable[Schedule]) -> None:
        """Cancel every slot and job of the claims that `take_back_all` made, and dismiss the new stops."""
        for stop in new_stops:
            self._schedules.dismiss(stop)
        self._clear_processors([claim.schedule for claim in self._taken])
        for claim in self._taken:
            self._schedules.empty(claim.schedule)

    def _clear_processors(self, schedules: Iterable[Schedule]) -> None:
        """Free the processors of these schedules' holders of all reserved and foreseen jobs."""
        for holder in {schedule.shipment.holder for schedule in schedules}:
            self._schedules.scheduler.calendars.clear_processor(holder)
            self._candidates.forget_jobs(holder)

    def _take_back(self, task: Task, schedule: Schedule) -> Claim | None:
        """Cancel the slots and the job of a schedule, and return its claim, or None if nothing can change.

        A job that is nearly done is kept and reserved, which settles the source's choice.
        """
        if not schedule.shipment.bits or (schedule.bookings and self._is_left_to_finish(schedule)):
            return None
        before = replace(schedule)  # a copy
        stops_before = []
        if schedule.feeds_helpers:
            if not self._can_recall(schedule):
                return None
            stops_before = self._recall(schedule)
        if schedule.bookings and not self._config.has(schedule.shipment.holder, "prices"):
            schedule.is_choice_open = False
        job = schedule.job_on_board
        # An agent that takes no job slots runs its jobs in its own order, whatever it is told.
        is_job_kept = job is not None and (
            not self._config.has(job.node, "prices") or self._is_nearly_done(job, schedule.is_in_time)
        )
        self._schedules.take_back(schedule, self._from_s)
        if job and is_job_kept:
            schedule.is_choice_open = False
            if job.end_s > self._from_s:
                # Without a slot, the source would pause the job for any task of higher priority.
                schedule.job = replace(job, reserved=True)
                self._schedules.scheduler.calendars.book_job(schedule.job)
        else:
            self._schedules.take_back_job(schedule, self._from_s)
        return Claim(task, schedule, self._lot(task, schedule), before, stops_before)

    def _can_recall(self, schedule: Schedule) -> bool:
        """Return whether raw data can be recalled from its helpers, since no slot or job has begun."""
        stops = self._schedules.stops_of(schedule.shipment.task, schedule.shipment.holder)
        starts_s = [booking.hops[0].start_s for booking in schedule.bookings]
        starts_s += [stop.job.start_s if stop.job else 0.0 for stop in stops]
        return schedule.may_be_helped and not schedule.underway and min(starts_s) >= self._from_s

    def _recall(self, schedule: Schedule) -> list[tuple[Schedule, Schedule]]:
        """Dismiss the stops that a schedule feeds, and return each with a copy of what it was."""
        task, holder = schedule.shipment.task, schedule.shipment.holder
        stops = [(stop, replace(stop)) for stop in self._schedules.stops_of(task, holder)]
        for stop, _ in stops:
            if stop.shipment.holder == holder:
                schedule.shipment = replace(schedule.shipment, bits=schedule.shipment.bits + stop.work_bits)
            self._schedules.dismiss(stop)
        return stops

    def expected_lots(self, expected: Iterable[tuple[float, Task]]) -> Iterator[Lot]:
        """Yield a lot for each expected task. It is worth less than a task that has come."""
        for release_s, task in expected:
            lot = self._whole_lot(task, max(release_s, self._from_s))
            yield lot._replace(value=EXPECTED_SHARE * lot.value, kept_until_s=0.0)

    def _is_left_to_finish(self, schedule: Schedule) -> bool:
        """Return whether a schedule's data has all left, or one of its bursts is on the air and soon over."""
        unfinished = [
            booking.hops[0] for booking in schedule.bookings if booking.hops[0].end_s > self._from_s
        ]
        on_air = [hop for hop in unfinished if hop.start_s < self._from_s]
        patience_s = self._patience_s * (1.0 if schedule.is_in_time else _LATE_PATIENCE)
        return not unfinished or any(hop.end_s < self._from_s + patience_s for hop in on_air)

    def _is_nearly_done(self, job: JobSlot, is_in_time: bool) -> bool:
        """Return whether a job is done, or has begun and will end soon enough to be left running.

        A job is planned anew all the same if it is slowed, if its product will be late, or if the new bursts
        would pause it.
        """
        if job.end_s <= self._from_s:
            return True
        if self._config.pauses_for_radio(job.node, self._restrictions.budget_w(job.node)):
            return False
        is_slowed = job.node in self._config.slowing
        return (
            job.start_s < self._from_s
            and is_in_time
            and not is_slowed
            and job.end_s < self._from_s + self._patience_s
        )

    def _lot(self, task: Task, schedule: Schedule) -> Lot:
        """Return the lot that stands for a schedule in the programme, in the forms that it can still take."""
        shipment = schedule.shipment
        whole = self._whole_lot(task, self._from_s)._replace(holder=shipment.holder)
        if schedule.is_choice_open:
            return whole
        if shipment.part == "raw":
            may_be_helped = schedule.may_be_helped and not schedule.underway
            forms = (Form.RAW, Form.SHARED_WORK) if may_be_helped else (Form.RAW,)
            return whole._replace(forms=forms, bits=shipment.bits)
        if schedule.feeder:  # each stop is worth all of its task, which is lost without it
            _, fed_until_s = schedule.fed_s
            whole = whole._replace(release_s=max(fed_until_s, self._from_s))
        if schedule.job or not schedule.work_bits:  # the product is made, or its job is left to finish
            ready_s = max(schedule.job.end_s, self._from_s) if schedule.job else self._from_s
            return whole._replace(forms=(Form.PRODUCT,), bits=shipment.bits, release_s=ready_s)
        reduction = schedule.work_bits / shipment.bits
        return whole._replace(forms=(Form.WORK,), bits=schedule.work_bits, reduction=reduction)

    def _whole_lot(self, task: Task, release_s: float) -> Lot:
        """Return the lot of a task whose source may still send any part."""
        parts = self._candidates.parts_open_to(task.source, self._restrictions.budget_w(task.source))
        due_s = self._candidates.due_s(task, "processed")
        raw_due_s = self._candidates.due_s(task, "raw")
        forms = tuple(_FORMS[part] for part in parts)
        return Lot(
            holder=task.source,
            forms=(*forms, Form.SHARED_WORK) if self._config.may_be_helped(task.source) else forms,
            bits=task.size_bits,
            reduction=task.reduction,
            value=task.priority,
            release_s=release_s,
            due_s=due_s,
            raw_due_s=raw_due_s,
            direct=task.source in self._config.direct,
            kept_until_s=due_s if self._config.evicts else math.inf,
        )


def expect_evictions(claims: Iterable[Claim], expected: Sequence[Lot]) -> None:
    """Mark the claims that would be evicted, so that they take no storage if the programme leaves them out.

    A claim would be evicted if its priority is below that of the median expected task.
    """
    if not expected:
        return
    usual_value = median(lot.value for lot in expected)
    for claim in claims:
        if EXPECTED_SHARE * claim.lot.value < usual_value:
            claim.lot = claim.lot._replace(kept_until_s=0.0)
