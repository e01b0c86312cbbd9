"""The schedule of every shipment, held in step with the calendars and the batteries."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import replace

from ground.config import PlannerConfig
from ground.network.base import Network
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.charge import Charges, Spend
from ground.scheduling.scheduler import Scheduler, Shipment, arrive_s
from ground.scheduling.search import Restrictions

# Of a burst that is cut, this share of what should have left is counted on.
_SURELY_SENT = 0.98
# A relay has taken a burst this long after its slot.
_SETTLED_S = 2.0


class Schedule(Struct, eq=False):
    """What a holder has of one part, and the `bookings` for it, which are none while it waits.

    The holder has done its part of those `underway`. A product that is not made yet needs `work_bits` to be
    processed in its `job`. Raw data has a job only at a station whose processors are limited. The part of an
    `is_open` schedule may still change, since its source has begun nothing and will decide again.

    Raw data that `may_be_helped` can be booked to helpers. Each has a schedule of its own for the product,
    which is a *stop*. Its raw data comes from the `feeder`, between the times in `fed_s`.
    """

    shipment: Shipment
    bookings: list[Booking] = []
    underway: list[Booking] = []
    version: int = 0
    job: JobSlot | None = None
    work_bits: float = 0.0
    is_open: bool = False
    may_be_helped: bool = False
    feeder: str = ""
    fed_s: tuple[float, float] = (0.0, 0.0)

    @property
    def is_in_time(self) -> bool:
        return bool(self.bookings) and arrive_s(self.bookings) <= self.shipment.due_s

    @property
    def is_waiting(self) -> bool:
        return bool(self.shipment.bits) and not self.bookings

    @property
    def feeds_helpers(self) -> bool:
        return bool(self.bookings) and self.bookings[0].hops[-1].to_helper

    def is_spent(self, now_s: float) -> bool:
        """Return whether the holder's last slot is well over."""
        return bool(self.bookings) and all(one.hops[0].end_s + _SETTLED_S < now_s for one in self.bookings)

    @property
    def job_on_board(self) -> JobSlot | None:
        return self.job if self.job and self.job.node == self.shipment.holder else None


class Schedules:
    """Every task's schedules. It gathers those that have changed, so that their holders can be told."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.scheduler = Scheduler(config, network)
        self.charges = Charges(config, network)
        self.of_task: dict[str, list[Schedule]] = defaultdict(list)
        self._moved: dict[Schedule, None] = {}
        self._unbooked = Scheduler(config, network, self.scheduler.links)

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
        """Return the schedules of what a holder has of a task, whether it is booked or waits."""
        return [
            one for one in self.of_task.get(task, ()) if one.shipment.holder == holder and one.shipment.bits
        ]

    def booked_at(self, task: str, holder: str) -> list[Schedule]:
        """Return the schedules that give a holder slots for a task."""
        return [one for one in self.of_task.get(task, ()) if one.shipment.holder == holder and one.bookings]

    def stops_of(self, task: str, feeder: str) -> list[Schedule]:
        """Return the schedules of the helpers to which a holder gives a task's raw data."""
        return [one for one in self.of_task.get(task, ()) if one.feeder == feeder and one.shipment.bits]

    def mark_moved(self, *schedules: Schedule) -> None:
        self._moved |= dict.fromkeys(schedules)

    def take_moved(self) -> list[Schedule]:
        """Return the schedules that are new or have changed since the last call."""
        moved, self._moved = list(self._moved), {}
        return moved

    def add(self, schedule: Schedule) -> None:
        self.of_task[schedule.shipment.task].append(schedule)
        self.scheduler.book(schedule.underway)
        self.fill(schedule, schedule.bookings, schedule.job)

    def fill(self, schedule: Schedule, bookings: list[Booking] | None, job: JobSlot | None = None) -> bool:
        """Give a schedule that has none its bookings and its job. Return whether there are any bookings."""
        schedule.bookings, schedule.job = bookings or [], job or schedule.job
        self.scheduler.book(schedule.bookings)
        if job and job.reserved:
            self.scheduler.calendars.book_job(job)
        if self.charges.are_modelled:
            self.charges.book(spends_of(schedule.bookings, job), self.now_s)
        self.hold_work(schedule)
        return bool(bookings)

    def restore(self, schedule: Schedule, before: Schedule) -> None:
        """Make a schedule that has been emptied what a copy of it was."""
        if schedule not in self:
            self.of_task[schedule.shipment.task].append(schedule)
        for name in Schedule.__struct_fields__:
            setattr(schedule, name, getattr(before, name))
        self.scheduler.book(schedule.underway)
        self.fill(schedule, schedule.bookings, schedule.job)
        if job := schedule.job_on_board:
            self.scheduler.calendars.book_job(job)

    def empty(self, schedule: Schedule) -> None:
        """Cancel all that a schedule has, even what has left its holder."""
        self._cancel([*schedule.bookings, *schedule.underway])
        self._cancel_job(schedule)
        schedule.bookings, schedule.underway = [], []

    def move_job(self, schedule: Schedule, job: JobSlot) -> None:
        """Give a schedule a job on board in place of any that has not begun. The calendar is unchanged."""
        self._cancel_job(schedule)
        schedule.job = job
        self.charges.book(spends_of([], job), self.now_s)
        self.hold_work(schedule)

    def hold_work(self, stop: Schedule, until_s: float | None = None) -> None:
        """Reserve a helper's storage for its raw data until its job ends, or else until a given time."""
        if stop.feeder:
            until_s = stop.job.end_s if stop.job else until_s
            bits = stop.work_bits if until_s else 0.0
            self.scheduler.calendars.hold(stop.shipment.holder, id(stop), stop.fed_s[0], until_s or 0.0, bits)

    def retire(self, task: str, holder: str) -> None:
        """Take a holder's spent schedules out of its plans, so that it can have new slots for the task."""
        for schedule in self.at(task, holder):
            if schedule.is_spent(self.now_s):
                schedule.bookings, schedule.underway = [], schedule.underway + schedule.bookings
                schedule.shipment = replace(schedule.shipment, bits=0.0)

    def dismiss(self, stop: Schedule) -> None:
        """Take all that is left of a stop from its helper, which asks for a route if it has any data."""
        if job := stop.job:
            self.scheduler.calendars.processors[job.node][0].mark(job.start_s, job.end_s, False)
        self._cancel(stop.bookings)
        self._cancel_job(stop)
        stop.bookings, stop.shipment = [], replace(stop.shipment, bits=0.0)
        if not stop.underway and stop in self:
            self.of_task[stop.shipment.task].remove(stop)
        self.mark_moved(stop)

    def close(self, task: str) -> list[Schedule]:
        schedules = self.of_task.pop(task, [])
        for schedule in schedules:
            self._cancel([*schedule.bookings, *schedule.underway])
            self._cancel_job(schedule, is_down=True)
            self._moved.pop(schedule, None)
        return schedules

    def take_back(self, schedule: Schedule, from_s: float) -> None:
        """Cancel what a holder will not have sent by `from_s`, and leave the schedule waiting."""
        if not schedule.bookings:
            return
        self._cancel(schedule.bookings)
        sent = list(_sent_by(schedule.bookings, from_s))
        self.scheduler.book(sent)
        if self.charges.are_modelled:
            self.charges.book(spends_of(sent), self.now_s)
        left_bits = schedule.shipment.bits - sum(booking.bits for booking in sent)
        schedule.shipment = replace(schedule.shipment, bits=left_bits)
        schedule.bookings, schedule.underway = [], schedule.underway + sent
        schedule.is_open &= not sent
        if not schedule.job_on_board:
            self._cancel_job(schedule)

    def take_back_job(self, schedule: Schedule, from_s: float) -> None:
        """Cancel what is left of a job on board at `from_s`, and note how much work that is."""
        if job := schedule.job_on_board:
            if job.start_s < from_s:
                schedule.work_bits *= max(job.end_s - from_s, 0.0) / (job.end_s - job.start_s)
                schedule.is_open = False
            self.charges.cut(Spend(job.node, job.start_s, job.end_s, job.energy_j), from_s)
            schedule.job = None
            self.hold_work(schedule)

    def parked(self, schedule: Schedule, until_s: float) -> dict[str, list[Booking]]:
        """Return the relays at which all of a task's data for them has come, and is to wait beyond a time."""
        waiting: dict[str, list[Booking]] = defaultdict(list)
        for booking in (*schedule.bookings, *schedule.underway):
            for before, hop in pairwise(() if booking.hops[-1].to_helper else booking.hops):
                if before.end_s + _SETTLED_S < self.now_s and hop.start_s > until_s:
                    waiting[before.to].append(booking)
        if not waiting:
            return waiting
        own = self.of_task[schedule.shipment.task]
        passing = Counter(
            node for one in own for each in (*one.bookings, *one.underway) for node in each.path
        )
        return {
            relay: bookings
            for relay, bookings in waiting.items()
            if len(bookings) == passing[relay] and not self.at(schedule.shipment.task, relay)
        }

    def hand_on(self, schedule: Schedule, bookings: list[Booking], shipment: Shipment) -> None:
        """Move some bookings of a schedule into a new one, at the relay that their data has reached."""
        self._drop(schedule, lambda booking: booking in bookings)
        onward = []
        for booking in bookings:
            place = booking.path.index(shipment.holder)
            hops, energies_j = booking.hops[place:], booking.energies_j[place:]
            onward.append(
                Booking(booking.task, shipment.holder, booking.bits, hops, sum(energies_j), energies_j)
            )
        self.add(Schedule(shipment, onward))

    def release_from(self, task: str, holder: str, since_s: float) -> None:
        """Free what lay ahead of the data at a satellite, where its slot there ends after `since_s`."""

        def is_stranded(booking: Booking) -> bool:
            if holder not in booking.path[:-1]:
                return False
            place = booking.path.index(holder)
            has_come = not place or booking.hops[place - 1].start_s <= self.now_s
            return has_come and booking.hops[place].end_s > since_s

        for schedule in self.all_of(task):
            bookings = (*schedule.bookings, *schedule.underway)
            starved = {one.path[-1] for one in bookings if one.hops[-1].to_helper and is_stranded(one)}
            self._drop(schedule, is_stranded)
            for stop in self.stops_of(task, schedule.shipment.holder) if starved else ():
                if stop.shipment.holder in starved:
                    self.dismiss(stop)
        for schedule in [one for one in self.of_task.get(task, ()) if one.shipment.holder == holder]:
            self._cancel_job(schedule)
            self._moved.pop(schedule, None)
            schedule.bookings, schedule.underway = [], schedule.underway + schedule.bookings
            schedule.shipment = replace(schedule.shipment, bits=0.0)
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
        """Return the quickest bookings that a shipment would have on time, with the network to itself."""
        return self._unbooked.soonest(shipment, restrictions) if shipment.ready_s < shipment.due_s else None

    def _drop(self, schedule: Schedule, is_dropped: Callable[[Booking], bool]) -> None:
        """Cancel some of a schedule's bookings, whose data is its holder's concern no more."""
        if gone_bits := sum(booking.bits for booking in schedule.bookings if is_dropped(booking)):
            left_bits = schedule.shipment.bits - gone_bits
            schedule.shipment = replace(schedule.shipment, bits=left_bits if left_bits >= 1 else 0.0)
            schedule.is_open = False
        for bookings in (schedule.bookings, schedule.underway):
            self._cancel([booking for booking in bookings if is_dropped(booking)])
            bookings[:] = [booking for booking in bookings if not is_dropped(booking)]

    def _cancel(self, bookings: list[Booking]) -> None:
        self.scheduler.cancel(bookings)
        if self.charges.are_modelled:
            self.charges.cancel(spends_of(bookings), self.now_s)

    def _cancel_job(self, schedule: Schedule, is_down: bool = False) -> None:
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


def _sent_by(bookings: Iterable[Booking], time_s: float) -> Iterator[Booking]:
    """Yield what will have left the holder by a time. A burst that is on the air is cut there."""
    for booking in bookings:
        first = booking.hops[0]
        if first.end_s <= time_s:
            yield booking
        elif first.start_s < time_s:
            share = _SURELY_SENT * (time_s - first.start_s) / (first.end_s - first.start_s)
            hops = (replace(first, end_s=time_s), *booking.hops[1:])
            energies_j = tuple(share * energy_j for energy_j in booking.energies_j)
            yield Booking(
                booking.task, booking.holder, share * booking.bits // 8 * 8, hops, sum(energies_j), energies_j
            )
