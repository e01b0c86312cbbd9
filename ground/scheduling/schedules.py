"""The schedule of every shipment, kept in step with the calendars and the batteries' forecasts."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from msgspec import Struct, field
from msgspec.structs import replace

from ground.config import PlannerConfig
from ground.network.base import Network
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.charge import Charges, Spend
from ground.scheduling.scheduler import Scheduler, Shipment, arrive_s
from ground.scheduling.search import Restrictions

# When a burst is cut short, only this share of the bits that should have left by then counts as sent.
_SURELY_SENT = 0.98
# A burst is taken to be in its receiver's custody this long after its slot has ended.
_SETTLED_S = 2.0


class Schedule(Struct, eq=False):
    """One part of a task at one holder, and the `bookings` for it. It has none while the data waits.

    The bookings that are `underway` have left the holder, but their later hops are still reserved. A product
    that is not made yet needs `work_bits` to be processed in its `job`. Raw data has a job only at a station
    whose processors are limited. While `is_choice_open` is set, the source has begun nothing and may still
    choose the other part.

    Raw data that `may_be_helped` can be booked to helpers. Each helper has a schedule of its own for the
    product, which is a *stop*. A stop's raw data comes from its `feeder`, between the times in `fed_s`.
    """

    shipment: Shipment
    bookings: list[Booking] = []
    underway: list[Booking] = []
    version: int = 0
    job: JobSlot | None = None
    work_bits: float = 0.0
    is_choice_open: bool = field(default=False, name="is_open")
    may_be_helped: bool = False
    feeder: str = ""
    fed_s: tuple[float, float] = (0.0, 0.0)

    @property
    def is_in_time(self) -> bool:
        """Whether the schedule has bookings, and they all arrive by the shipment's deadline."""
        return bool(self.bookings) and arrive_s(self.bookings) <= self.shipment.due_s

    @property
    def is_waiting(self) -> bool:
        """Whether the holder has data for this schedule, but no bookings for it."""
        return bool(self.shipment.bits) and not self.bookings

    @property
    def feeds_helpers(self) -> bool:
        """Whether the schedule's bookings lead to helpers and not to a station."""
        return bool(self.bookings) and self.bookings[0].hops[-1].to_helper

    def is_spent(self, now_s: float) -> bool:
        """Return whether the schedule has bookings, and all the holder's own slots are well over."""
        if not self.bookings:
            return False
        return all(booking.hops[0].end_s + _SETTLED_S < now_s for booking in self.bookings)

    @property
    def job_on_board(self) -> JobSlot | None:
        """The schedule's job if the holder runs it, or None if it has no job or a station runs it."""
        return self.job if self.job and self.job.node == self.shipment.holder else None


class Schedules:
    """Holds every task's schedules, and enters each change in the calendars and the batteries' forecasts.

    It also gathers the schedules that have changed, so that their holders can be told.
    """

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.scheduler = Scheduler(config, network)
        self.charges = Charges(config, network)
        self.of_task: dict[str, list[Schedule]] = defaultdict(list)
        self._changed: dict[Schedule, None] = {}
        self._idle_scheduler = Scheduler(config, network, self.scheduler.links)

    def __iter__(self) -> Iterator[Schedule]:
        return (schedule for schedules in self.of_task.values() for schedule in schedules)

    def __contains__(self, schedule: Schedule) -> bool:
        return schedule in self.of_task.get(schedule.shipment.task, ())

    @property
    def now_s(self) -> float:
        return self.scheduler.links.now_s

    def all_of(self, task: str) -> list[Schedule]:
        return list(self.of_task.get(task, ()))

    def at(self, task: str, holder: str) -> list[Schedule]:
        """Return the schedules for the data that a holder has of a task, whether booked or waiting."""
        return [
            schedule
            for schedule in self.of_task.get(task, ())
            if schedule.shipment.holder == holder and schedule.shipment.bits
        ]

    def booked_at(self, task: str, holder: str) -> list[Schedule]:
        """Return the schedules that give a holder slots for a task."""
        return [
            schedule
            for schedule in self.of_task.get(task, ())
            if schedule.shipment.holder == holder and schedule.bookings
        ]

    def stops_of(self, task: str, feeder: str) -> list[Schedule]:
        """Return the schedules of the helpers to which a holder gives a task's raw data."""
        return [
            schedule
            for schedule in self.of_task.get(task, ())
            if schedule.feeder == feeder and schedule.shipment.bits
        ]

    def mark_changed(self, *schedules: Schedule) -> None:
        """Note that these schedules are new or have changed, so that `take_changed` returns them."""
        self._changed |= dict.fromkeys(schedules)

    def take_changed(self) -> list[Schedule]:
        """Return the schedules that are new or have changed since the last call."""
        changed, self._changed = list(self._changed), {}
        return changed

    def add(self, schedule: Schedule) -> None:
        """Add a schedule to its task, and reserve any bookings and any job that it comes with."""
        self.of_task[schedule.shipment.task].append(schedule)
        self.scheduler.book(schedule.underway)
        self.fill(schedule, schedule.bookings, schedule.job)

    def fill(self, schedule: Schedule, bookings: list[Booking] | None, job: JobSlot | None = None) -> bool:
        """Give a schedule that has no bookings these bookings and this job, and reserve them.

        Return whether there were any bookings.
        """
        schedule.bookings = bookings or []
        schedule.job = job or schedule.job
        self.scheduler.book(schedule.bookings)
        if job and job.reserved:
            self.scheduler.calendars.book_job(job)
        if self.charges.are_modelled:
            self.charges.book(spends_of(schedule.bookings, job), self.now_s)
        self.hold_work(schedule)
        return bool(bookings)

    def restore(self, schedule: Schedule, before: Schedule) -> None:
        """Set an emptied schedule back to the copy `before`, and reserve its slots and its job again."""
        if schedule not in self:
            self.of_task[schedule.shipment.task].append(schedule)
        for name in Schedule.__struct_fields__:
            setattr(schedule, name, getattr(before, name))
        self.scheduler.book(schedule.underway)
        if self.charges.are_modelled:
            self.charges.book(spends_of(schedule.underway), self.now_s)
        self.fill(schedule, schedule.bookings, schedule.job)
        if job := schedule.job_on_board:
            self.scheduler.calendars.book_job(job)

    def empty(self, schedule: Schedule) -> None:
        """Cancel a schedule's job and all its bookings, even those that have left its holder."""
        self._cancel([*schedule.bookings, *schedule.underway])
        self._cancel_job(schedule)
        schedule.bookings = []
        schedule.underway = []

    def move_job(self, schedule: Schedule, job: JobSlot) -> None:
        """Replace a schedule's job by a new one on board, in the schedule and in the battery's forecast.

        The job is not entered in the processor's calendar.
        """
        self._cancel_job(schedule)
        schedule.job = job
        self.charges.book(spends_of([], job), self.now_s)
        self.hold_work(schedule)

    def hold_work(self, stop: Schedule, until_s: float | None = None) -> None:
        """Reserve a helper's storage for a stop's raw data, from its arrival until its job ends.

        If the stop has no job, the storage is reserved up to `until_s`, or is freed if no time is given. A
        schedule that is not a stop is left alone.
        """
        if not stop.feeder:
            return
        if stop.job:
            until_s = stop.job.end_s
        bits = stop.work_bits if until_s else 0.0
        self.scheduler.calendars.hold(stop.shipment.holder, id(stop), stop.fed_s[0], until_s or 0.0, bits)

    def retire(self, task: str, holder: str) -> None:
        """Mark a holder's spent schedules for a task as sent, so that it can be given new slots for it."""
        for schedule in self.at(task, holder):
            if schedule.is_spent(self.now_s):
                _mark_all_sent(schedule)

    def dismiss(self, stop: Schedule) -> None:
        """Cancel a stop's job and its product's slots, and note that its helper must be told.

        If the helper has any of the data already, it will ask for a route.
        """
        if job := stop.job:
            self.scheduler.calendars.processors[job.node][0].mark(job.start_s, job.end_s, taken=False)
        self._cancel(stop.bookings)
        self._cancel_job(stop)
        stop.bookings = []
        stop.shipment = replace(stop.shipment, bits=0.0)
        if not stop.underway and stop in self:
            self.of_task[stop.shipment.task].remove(stop)
        self.mark_changed(stop)

    def close(self, task: str) -> list[Schedule]:
        """Remove and return the schedules of a task that is over, and free their slots."""
        schedules = self.of_task.pop(task, [])
        for schedule in schedules:
            self._cancel([*schedule.bookings, *schedule.underway])
            self._cancel_job(schedule, is_down=True)
            self._changed.pop(schedule, None)
        return schedules

    def take_back(self, schedule: Schedule, from_s: float) -> None:
        """Cancel the slots for all that a holder will not have sent by `from_s`, so that this data waits.

        What has left by then stays reserved, as underway. Any job at a station is cancelled too.
        """
        if not schedule.bookings:
            return
        self._cancel(schedule.bookings)
        sent = list(_sent_by(schedule.bookings, from_s))
        self.scheduler.book(sent)
        if self.charges.are_modelled:
            self.charges.book(spends_of(sent), self.now_s)
        left_bits = schedule.shipment.bits - sum(booking.bits for booking in sent)
        schedule.shipment = replace(schedule.shipment, bits=left_bits)
        schedule.bookings = []
        schedule.underway = schedule.underway + sent
        if sent:
            schedule.is_choice_open = False
        if not schedule.job_on_board:
            self._cancel_job(schedule)

    def take_back_job(self, schedule: Schedule, from_s: float) -> None:
        """Cancel what is left at `from_s` of a schedule's job on board, and keep that as its `work_bits`."""
        if job := schedule.job_on_board:
            if job.start_s < from_s:
                schedule.work_bits *= max(job.end_s - from_s, 0.0) / (job.end_s - job.start_s)
                schedule.is_choice_open = False
            self.charges.cut(Spend(job.node, job.start_s, job.end_s, job.energy_j), from_s)
            schedule.job = None
            self.hold_work(schedule)

    def parked(self, schedule: Schedule, until_s: float) -> dict[str, list[Booking]]:
        """Return the relays at which a schedule's data has arrived, and is booked to wait beyond `until_s`.

        Each relay comes with the bookings that wait there. A relay is left out if any other data of the task
        is booked through it, or if it has a schedule for the task already.
        """
        waiting: dict[str, list[Booking]] = defaultdict(list)
        for booking in (*schedule.bookings, *schedule.underway):
            if booking.hops[-1].to_helper:
                continue
            for hop_in, hop_out in pairwise(booking.hops):
                if hop_in.end_s + _SETTLED_S < self.now_s and hop_out.start_s > until_s:
                    waiting[hop_in.to].append(booking)
        if not waiting:
            return waiting
        task = schedule.shipment.task
        bookings_through: Counter[str] = Counter()
        for other in self.of_task[task]:
            for booking in (*other.bookings, *other.underway):
                bookings_through.update(booking.path)
        return {
            relay: bookings
            for relay, bookings in waiting.items()
            if len(bookings) == bookings_through[relay] and not self.at(task, relay)
        }

    def hand_on(self, schedule: Schedule, bookings: list[Booking], shipment: Shipment) -> None:
        """Move some bookings of a schedule into a new one, at the relay that their data has reached."""
        self._drop_bookings(schedule, lambda booking: booking in bookings)
        onward = []
        for booking in bookings:
            place = booking.path.index(shipment.holder)
            hops = booking.hops[place:]
            energies_j = booking.energies_j[place:]
            onward.append(
                Booking(booking.task, shipment.holder, booking.bits, hops, sum(energies_j), energies_j)
            )
        self.add(Schedule(shipment, onward))

    def release_from(self, task: str, holder: str, since_s: float) -> None:
        """Cancel the slots of a task's data that has reached a satellite and will not leave it as booked.

        That applies to each booking whose slot at this `holder` ends after `since_s`. The stops that those
        bookings were to feed are dismissed, and the holder's own schedules are left with no data.
        """

        def is_stranded(booking: Booking) -> bool:
            if holder not in booking.path[:-1]:
                return False
            place = booking.path.index(holder)
            has_come = place == 0 or booking.hops[place - 1].start_s <= self.now_s
            return has_come and booking.hops[place].end_s > since_s

        for schedule in self.all_of(task):
            unfed_helpers = {
                booking.path[-1]
                for booking in (*schedule.bookings, *schedule.underway)
                if booking.hops[-1].to_helper and is_stranded(booking)
            }
            self._drop_bookings(schedule, is_stranded)
            if unfed_helpers:
                for stop in self.stops_of(task, schedule.shipment.holder):
                    if stop.shipment.holder in unfed_helpers:
                        self.dismiss(stop)
        at_holder = [
            schedule for schedule in self.of_task.get(task, ()) if schedule.shipment.holder == holder
        ]
        for schedule in at_holder:
            self._cancel_job(schedule)
            self._changed.pop(schedule, None)
            _mark_all_sent(schedule)
            if not schedule.underway or arrive_s(schedule.underway) < self.now_s:
                self._cancel(schedule.underway)
                self.of_task[task].remove(schedule)

    def lacks_charge(
        self, bookings: Iterable[Booking], job: JobSlot | None, restrictions: Restrictions
    ) -> bool:
        """Return whether some battery could not pay for these bookings and this job, beside all the rest."""
        spends = spends_of(bookings, job) if self.charges.are_modelled else []
        return bool(self.charges.short_of_charge(spends, restrictions.budget_w, self.now_s))

    def could_fit(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the quickest bookings that would have a shipment on time in an idle fleet, or None."""
        if shipment.ready_s >= shipment.due_s:
            return None
        return self._idle_scheduler.soonest(shipment, restrictions)

    def _drop_bookings(self, schedule: Schedule, is_dropped: Callable[[Booking], bool]) -> None:
        """Cancel and remove the bookings that `is_dropped` picks, and take their bits off the shipment."""
        gone_bits = sum(booking.bits for booking in schedule.bookings if is_dropped(booking))
        if gone_bits:
            left_bits = schedule.shipment.bits - gone_bits
            schedule.shipment = replace(schedule.shipment, bits=left_bits if left_bits >= 1 else 0.0)
            schedule.is_choice_open = False
        for bookings in (schedule.bookings, schedule.underway):
            self._cancel([booking for booking in bookings if is_dropped(booking)])
            bookings[:] = [booking for booking in bookings if not is_dropped(booking)]

    def _cancel(self, bookings: list[Booking]) -> None:
        """Free these bookings in the calendars and in the batteries' forecasts."""
        self.scheduler.cancel(bookings)
        if self.charges.are_modelled:
            self.charges.cancel(spends_of(bookings), self.now_s)

    def _cancel_job(self, schedule: Schedule, is_down: bool = False) -> None:
        """Take a schedule's job away, from its battery's forecast or from its station's processor.

        A station's processor stays reserved if the data `is_down`, since the job then runs.
        """
        if schedule.job_on_board:
            self.charges.cancel(spends_of([], schedule.job), self.now_s)
        elif schedule.job:
            self.scheduler.calendars.cancel_ground_job(schedule.job, is_down)
        schedule.job = None
        self.hold_work(schedule)


def spends_of(bookings: Iterable[Booking], job: JobSlot | None = None) -> list[Spend]:
    """Return the energy that each hop of some bookings draws, and that of a job."""
    spends = [Spend(job.node, job.start_s, job.end_s, job.energy_j)] if job and job.energy_j else []
    for booking in bookings:
        for (sender, hop), energy_j in zip(booking.slots(), booking.energies_j, strict=False):
            spends.append(Spend(sender, hop.start_s, hop.end_s, energy_j))
    return spends


def _mark_all_sent(schedule: Schedule) -> None:
    """Count all of a schedule's bookings as underway, and leave its holder with none of the data."""
    schedule.underway = schedule.underway + schedule.bookings
    schedule.bookings = []
    schedule.shipment = replace(schedule.shipment, bits=0.0)


def _sent_by(bookings: Iterable[Booking], time_s: float) -> Iterator[Booking]:
    """Yield the bookings, or parts of them, whose data will have left the holder by a time.

    A burst that is on the air at that time is cut short there.
    """
    for booking in bookings:
        first = booking.hops[0]
        if first.end_s <= time_s:
            yield booking
        elif first.start_s < time_s:
            share = _SURELY_SENT * (time_s - first.start_s) / (first.end_s - first.start_s)
            hops = (replace(first, end_s=time_s), *booking.hops[1:])
            energies_j = tuple(share * energy_j for energy_j in booking.energies_j)
            sent_bits = share * booking.bits // 8 * 8
            yield Booking(booking.task, booking.holder, sent_bits, hops, sum(energies_j), energies_j)
