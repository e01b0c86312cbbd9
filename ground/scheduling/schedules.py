"""The schedule of every shipment, and what gives way when one more does not fit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice

from msgspec import Struct
from msgspec.structs import replace

from ground.config import PlannerConfig
from ground.network.base import Network
from ground.scheduling.calendars import Booking
from ground.scheduling.flow import plan_flow
from ground.scheduling.links import FLAT_OUT
from ground.scheduling.scheduler import Scheduler, Shipment, arrive_s
from ground.scheduling.search import Restrictions

_MAX_DISPLACED = 32
_MAX_HASTENED, _WORTH_HASTENING_S = 8, 5.0
_MAX_REARRANGED = 1000


class Schedule(Struct, eq=False):
    """`bookings` are what the holder has been told to do. Those `underway` it has done its part of."""

    shipment: Shipment
    bookings: list[Booking] = []
    underway: list[Booking] = []
    version: int = 0

    @property
    def is_in_time(self) -> bool:
        return bool(self.bookings) and arrive_s(self.bookings) <= self.shipment.due_s


class Schedules:
    """Holds the calendars and the schedules in step. It gathers those that have changed."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.scheduler = Scheduler(config, network)
        self.of_task: dict[str, list[Schedule]] = defaultdict(list)
        self._moved: dict[Schedule, None] = {}
        self._config = config
        self._unbooked = Scheduler(config, network, self.scheduler.links)
        self._in_vain = self._skipped = 0
        self._late: dict[Schedule, None] = {}
        self._latest_due_s = 0.0  # nothing that is booked can wait longer

    def all_of(self, task: str) -> list[Schedule]:
        return list(self.of_task.get(task, ()))

    def booked_at(self, task: str, holder: str) -> list[Schedule]:
        """Return the schedules that give a holder slots for a task."""
        return [one for one in self.of_task.get(task, ()) if one.shipment.holder == holder and one.bookings]

    def mark_moved(self, *schedules: Schedule) -> None:
        self._moved |= dict.fromkeys(schedules)

    def take_moved(self) -> list[Schedule]:
        """Return the schedules that are new or have changed since the last call."""
        moved, self._moved = list(self._moved), {}
        return moved

    def add(self, schedule: Schedule) -> None:
        self.of_task[schedule.shipment.task].append(schedule)
        self.scheduler.book([*schedule.bookings, *schedule.underway])
        self._note(schedule)

    def close(self, task: str) -> list[Schedule]:
        schedules = self.of_task.pop(task, [])
        for schedule in schedules:
            self.scheduler.cancel([*schedule.bookings, *schedule.underway])
            self._moved.pop(schedule, None)
            self._late.pop(schedule, None)
        return schedules

    def fill(self, schedule: Schedule, bookings: list[Booking] | None) -> bool:
        schedule.bookings = bookings or []
        self.scheduler.book(schedule.bookings)
        self._note(schedule)
        return bool(bookings)

    def release_from(self, task: str, holder: str, since_s: float) -> None:
        """Free what lay ahead of the data at a satellite, where its slot there ends after `since_s`."""

        def is_stranded(booking: Booking) -> bool:
            place = booking.path.index(holder) if holder in booking.path else None
            return (
                place is not None
                and booking.hops[place].end_s > since_s
                and (not place or booking.hops[place - 1].start_s <= self.scheduler.links.now_s)
            )

        for schedule in self.of_task.get(task, ()):
            for bookings in (schedule.bookings, schedule.underway):
                self.scheduler.cancel(filter(is_stranded, bookings))
                bookings[:] = [booking for booking in bookings if not is_stranded(booking)]
            if schedule.shipment.holder == holder:
                schedule.bookings, schedule.underway = [], schedule.underway + schedule.bookings
        now_s = self.scheduler.links.now_s
        for schedule in [one for one in self.of_task.get(task, ()) if one.shipment.holder == holder]:
            if not schedule.underway or arrive_s(schedule.underway) < now_s:
                self.scheduler.cancel(schedule.underway)
                self.of_task[task].remove(schedule)

    def could_fit(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Its quickest ways, if it had the network to itself."""
        return self._unbooked.soonest(shipment, restrictions) if shipment.ready_s < shipment.due_s else None

    def displace(
        self, urgent: Schedule, wanted: Sequence[Booking], restrictions: Restrictions, from_s: float
    ) -> bool:
        """Move later tasks off the `wanted` ways, if all that were in time still are."""
        if (due_s := urgent.shipment.due_s) >= self._latest_due_s:
            return False
        nodes = dict.fromkeys(node for booking in wanted for node in booking.path)
        tasks = dict.fromkeys(
            booking.task
            for node in nodes
            for booking in self.scheduler.calendars.at(node)
            if from_s < booking.hops[0].end_s and booking.hops[0].start_s < arrive_s(wanted)
        )
        others = [
            one
            for task in tasks
            for one in self.of_task[task]
            if _can_move(one, from_s) and (one.shipment.due_s > due_s or not one.is_in_time)
        ][:_MAX_DISPLACED]
        if not others:
            return False
        trial = _Trial(self, [urgent, *others], from_s)
        fits = self.fill(urgent, self.scheduler.in_time(urgent.shipment, restrictions))
        for other in sorted(trial.were_in_time, key=_due_s):
            fits = fits and self.fill(other, self.scheduler.in_time(other.shipment, restrictions))
        return trial.end(fits)

    def make_room(self, holder: str, bits: float, from_s: float) -> list[Schedule]:
        """Data that is on a satellite has its storage first. Takes back what would find no room there."""
        calendars = self.scheduler.calendars
        full_until_s = calendars.room_from_s(holder, bits, math.inf)
        tasks = dict.fromkeys(
            booking.task
            for booking in (calendars.at(holder) if from_s < full_until_s < math.inf else ())
            if booking.holder != holder and from_s < booking.hops[0].start_s < full_until_s
        )
        others = [
            one
            for task in list(tasks)[:_MAX_DISPLACED]
            for one in self.of_task[task]
            if one.shipment.holder != holder and _can_move(one, from_s)
        ]
        _Trial(self, others, from_s).end(keep=True)
        return sorted(others, key=_due_s)

    def hasten(self, restrictions: Restrictions, from_s: float) -> None:
        """A missed slot frees others after it, which late shipments may now have."""
        self._late = {
            one: None
            for one in self._late
            if _can_move(one, from_s) and one in self.of_task.get(one.shipment.task, ())
        }
        waiting = (one for one in self._late if one.bookings[0].hops[0].start_s > from_s + _WORTH_HASTENING_S)
        for schedule in list(islice(waiting, _MAX_HASTENED)):
            before_s, trial = arrive_s(schedule.bookings), _Trial(self, [schedule], from_s)
            is_booked = self.fill(schedule, self.scheduler.late(schedule.shipment, restrictions))
            trial.end(is_booked and arrive_s(schedule.bookings) < before_s - _WORTH_HASTENING_S)

    def rearrange(self, unfit: Sequence[Schedule], restrictions: Restrictions, from_s: float) -> bool:
        """Delivering comes before saving: book all that has not left anew, if that gets more down in time."""
        if self._skipped < 2**self._in_vain - 1:  # each try in vain doubles the wait for the next
            self._skipped += 1
            return False
        movable = [one for schedules in self.of_task.values() for one in schedules if _can_move(one, from_s)]
        if not 1 < len(movable) + len(unfit) <= _MAX_REARRANGED:
            return False
        schedules = [*unfit, *movable]
        worth = {one: one.shipment.bits for one in schedules}
        trial = _Trial(self, schedules, from_s)
        hopeful = {one.shipment: one for one in schedules if one.shipment.ready_s < one.shipment.due_s}
        for shipment, paths in (
            plan_flow(self._config, self.scheduler, list(hopeful), restrictions) if hopeful else ()
        ):
            query, left_bits, bookings = shipment.query(FLAT_OUT, restrictions), shipment.bits, []
            for hops, bits in paths:
                bits = left_bits if bits > left_bits - 8 * len(paths) else bits // 8 * 8
                if bits and (fit := self.scheduler.most_on(query, hops, bits)):
                    bookings.append(self.scheduler.booking(shipment, *fit))
                    self.scheduler.book(bookings[-1:])
                    left_bits -= fit[0]
            hopeful[shipment].bookings = bookings
        for schedule in sorted(
            hopeful.values(), key=lambda one: (_left_bits(one) / one.shipment.bits, _due_s(one))
        ):
            self._complete(schedule, restrictions)
        gained_bits = sum(worth[one] for one in schedules if one.is_in_time) - sum(
            map(worth.__getitem__, trial.were_in_time)
        )
        self._in_vain, self._skipped = 0 if gained_bits > 0 else min(self._in_vain + 1, 10), 0
        return trial.end(gained_bits > 0)

    def _note(self, schedule: Schedule) -> None:
        if schedule.bookings and not schedule.is_in_time:
            self._late[schedule] = None
        if schedule.bookings:
            self._latest_due_s = max(
                self._latest_due_s, schedule.shipment.due_s if schedule.is_in_time else math.inf
            )

    def _complete(self, schedule: Schedule, restrictions: Restrictions) -> None:
        """Book the rest of it in time, or none of it."""
        if (left_bits := _left_bits(schedule)) > 0:
            if rest := self.scheduler.soonest(replace(schedule.shipment, bits=left_bits), restrictions):
                self.scheduler.book(rest)
            else:
                self.scheduler.cancel(schedule.bookings)
            schedule.bookings = schedule.bookings + rest if rest else []
        self._note(schedule)


class _Trial:
    """Takes back what some schedules have not sent by `from_s`, to see whether that does any good."""

    def __init__(self, owner: Schedules, schedules: Sequence[Schedule], from_s: float) -> None:
        self._owner = owner
        self._before = {one: (one.shipment, one.bookings, one.underway) for one in schedules}
        self.were_in_time = [one for one in schedules if one.is_in_time]
        for schedule in (one for one in schedules if one.bookings):
            owner.scheduler.cancel(schedule.bookings)
            sent = list(_sent_by(schedule.bookings, from_s))
            owner.scheduler.book(sent)
            left_bits = sum(one.bits for one in schedule.bookings) - sum(one.bits for one in sent)
            ready_s = max(schedule.shipment.ready_s, from_s)
            schedule.shipment = replace(schedule.shipment, bits=left_bits, ready_s=ready_s)
            schedule.bookings, schedule.underway = [], schedule.underway + sent

    def end(self, keep: bool) -> bool:
        scheduler = self._owner.scheduler
        if keep:
            self._owner.mark_moved(*self._before)
            return True
        for schedule, (_, _, underway) in self._before.items():
            scheduler.cancel([*schedule.bookings, *schedule.underway[len(underway) :]])
        for schedule, before in self._before.items():
            schedule.shipment, schedule.bookings, schedule.underway = before
            scheduler.book(schedule.bookings)
        return False


def _sent_by(bookings: Iterable[Booking], time_s: float) -> Iterable[Booking]:
    """What will have left the holder by then. A burst on the air is cut there."""
    for booking in bookings:
        first = booking.hops[0]
        if first.end_s <= time_s:
            yield booking
        elif first.start_s < time_s:
            bits = 0.98 * booking.bits * (time_s - first.start_s) / (first.end_s - first.start_s) // 8 * 8
            yield replace(booking, bits=bits, hops=(replace(first, end_s=time_s), *booking.hops[1:]))


def _can_move(schedule: Schedule, from_s: float) -> bool:
    return any(booking.hops[0].end_s > from_s for booking in schedule.bookings)


def _left_bits(schedule: Schedule) -> float:
    left_bits = schedule.shipment.bits - sum(booking.bits for booking in schedule.bookings)
    return left_bits if left_bits > 1e-9 * schedule.shipment.bits else 0.0


def _due_s(schedule: Schedule) -> float:
    return schedule.shipment.due_s
