"""Contact routing: what each event does to the schedules, and telling each holder its own."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice

from common.backoff import NO_SCHEDULE
from common.node.core import is_due
from common.protocol.messages import Waiting
from common.protocol.packets import Queued, Route, RouteRequest, Status, Task, Telemetry, TimedRoute
from common.queues import PriorityQueue
from ground.config import MARGIN_S, PlannerConfig
from ground.network.base import Network
from ground.planning.backlog import Backlog
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.delays import ControlDelays
from ground.planning.contact.reports import report_schedule, why_unscheduled
from ground.planning.contact.restrictions import restrictions_to_try
from ground.planning.health import FleetHealth
from ground.planning.records import TaskRecord
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep, RoundTimer
from ground.planning.strategy import Strategy
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A satellite asks again within this long of a slot that it has missed.
_NOTICED_S = 3.0
# More follow in another round at the same instant, so that no step takes long enough to look like a hang.
_REQUESTS_A_ROUND = 64


class ContactStrategy(Strategy):
    """Books each task on coming contacts. Only its holder is told, since a schedule travels with the data."""

    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        backlog: Backlog,
        tables: RouteTables,
        health: FleetHealth,
        timer: RoundTimer,
    ) -> None:
        self._config = config
        self._backlog = backlog
        self._tables = tables
        self._health = health
        self._timer = timer
        self._delays = ControlDelays(config, network)
        self._schedules = Schedules(config, network)
        self._scheduler = self._schedules.scheduler
        self._candidates = Candidates(config, self._schedules)
        self._asking: PriorityQueue[tuple[str, str]] = PriorityQueue()  # a task and its holder
        self._unfit: list[Schedule] = []
        self._paused: dict[str, tuple[float, float]] = {}  # a holder with no route: until when, for how long
        self._quotes: dict[Schedule, list[TimedRoute]] = {}
        self._published: dict[str, dict[str, None]] = defaultdict(dict)  # the tasks in each holder's table

    def unserved(self) -> Collection[str]:
        """Return the holders that have no schedule, but might have a route over an agent that takes none."""
        return self._paused.keys() if self._config.unscheduled() else ()

    def serves(self, satellite: str, record: TaskRecord) -> bool:
        return self._config.is_scheduled(satellite) and record.assignment is None

    def resume(self, step: PlannerStep, record: TaskRecord) -> None:
        for schedule in record.schedules:
            self._schedules.add(schedule)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in record.schedules):
            self._publish(record, holder)
        for holder in record.holders:
            self._ask(record.task, holder)

    def hear(self, step: PlannerStep, satellite: str, status: Status) -> None:
        if self._config.reach == "contacts":
            self._delays.hear(satellite, status.clock_s, step.now_s, self._tables.round_trip_s(satellite))

    def screen(self, step: PlannerStep, satellite: str, request: RouteRequest) -> bool:
        return not self._is_answered(request.task.id, satellite, request.status.plan_version)

    def queued(self, step: PlannerStep, record: TaskRecord, holder: str, is_news: bool) -> None:
        if self._config.is_scheduled(holder):
            self._ask(record.task, holder)
            self._timer.schedule_at(step.now_s)

    def progress(self, step: PlannerStep, record: TaskRecord, satellite: str, news: Telemetry) -> None:
        self._free_slots(step, record, satellite)

    def avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        confirmed = self._tables.acknowledged_version(satellite)
        for task in list(self._published[satellite]):
            if self._is_answered(task, satellite, confirmed):
                self._free_slots(step, self._backlog.records[task], satellite)

    def close(self, step: PlannerStep, record: TaskRecord) -> None:
        schedules = self._schedules.close(record.task.id)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in schedules):
            self._unpublish(record.task.id, holder, urgent=False)

    def plan(self, step: PlannerStep) -> None:
        """Book the tasks that have asked, earliest deadline first, and send their holders the schedules."""
        now_s = step.now_s
        self._scheduler.advance(now_s)
        self._retry_paused(now_s)
        if self._asking or self._unfit:
            self._book_requests(step, restrictions_to_try(self._config, self._health, now_s))
        self._paused = {holder: one for holder, one in self._paused.items() if holder in self._backlog.queues}
        if self._asking:
            self._timer.schedule_at(now_s)
        elif self._paused:
            self._timer.schedule_at(min(until_s for until_s, _ in self._paused.values()))

    def _book_requests(self, step: PlannerStep, tries: list[Restrictions]) -> None:
        now_s, schedules, has_missed = step.now_s, self._schedules, False
        from_s = now_s + self._delays.longest_s()
        for record, holder in islice(self._requests(), _REQUESTS_A_ROUND):
            has_missed |= holder in record.ready and bool(record.schedules)
            schedules.release_from(record.task.id, holder, now_s - _NOTICED_S)
            ready = record.ready.get(holder)
            evicted = schedules.make_room(holder, ready.bits if ready else record.task.size_bits, from_s)
            for schedule in self._open(record, holder, tries, now_s):
                if not schedule.bookings and self._is_crowded_out(schedule, tries[-1], from_s):
                    self._unfit.append(schedule)
                else:
                    schedules.mark_moved(schedule)
            for schedule in evicted:
                schedules.fill(schedule, self._scheduler.first_in_time(schedule.shipment, tries))
        if self._unfit and not self._asking:
            unfit = [one for one in self._unfit if one in schedules.of_task.get(one.shipment.task, ())]
            schedules.mark_moved(*unfit)
            schedules.rearrange(unfit, tries[-1], from_s)
            self._unfit = []
        self._announce(step, tries)
        if has_missed:
            schedules.hasten(tries[0], from_s)
            self._announce(step, tries)

    def _ask(self, task: Task, holder: str) -> None:
        if self._config.is_scheduled(holder):
            self._asking.put((task.id, holder), task.due_s)

    def _retry_paused(self, now_s: float) -> None:
        """Queue again the tasks of each holder whose pause has ended."""
        for holder, (until_s, pause_s) in self._paused.items():
            if is_due(until_s, now_s):
                pause_s = NO_SCHEDULE.after_s(pause_s)
                self._paused[holder] = (now_s + pause_s, pause_s)
                for record in self._backlog.queued_at(holder):
                    self._ask(record.task, holder)

    def _requests(self) -> Iterator[tuple[TaskRecord, str]]:
        """Take the requests that still stand off the queue, earliest deadline first."""
        while request := self._asking.first():
            self._asking.discard(request)
            task, holder = request
            record = self._backlog.records.get(task)
            if record and holder in record.holders:
                yield record, holder

    def _open(
        self, record: TaskRecord, holder: str, tries: list[Restrictions], now_s: float
    ) -> Iterator[Schedule]:
        """Yield a new schedule for each part that a holder has, booked if it fits in time."""
        task, budget_w = record.task, tries[0].budget_w(holder)
        from_s = now_s + self._delays.delay_s(holder)
        if ready := record.ready.get(holder):
            for part, bits in (ready.parts or {"raw": ready.bits}).items():
                shipment = self._candidates.shipment(task, holder, part, bits, budget_w, from_s)
                schedule = Schedule(shipment, self._scheduler.first_in_time(shipment, tries) or [])
                self._schedules.add(schedule)
                yield schedule
        else:
            schedule, quotes = self._candidates.book_likely(task, tries, from_s)
            self._quotes[schedule] = quotes
            yield schedule

    def _is_crowded_out(self, schedule: Schedule, restrictions: Restrictions, from_s: float) -> bool:
        wanted = self._schedules.could_fit(schedule.shipment, restrictions)
        return bool(wanted and not self._schedules.displace(schedule, wanted, restrictions, from_s))

    def _announce(self, step: PlannerStep, tries: list[Restrictions]) -> None:
        """Give late data what is left, then store each changed schedule and send it to its holder."""
        moved = self._schedules.take_moved()
        cut_off = self._book_late(moved, tries)
        for schedule in moved:
            schedule.version = self._tables.next_version
        for task, holder in dict.fromkeys((one.shipment.task, one.shipment.holder) for one in moved):
            record = self._backlog.records[task]
            if booked := self._schedules.booked_at(task, holder):
                step.do(report_schedule(self._config, self._scheduler, booked[0], tries[0]))
                self._backlog.set_schedules(step, record, self._schedules.all_of(task), served=holder)
            else:
                self._schedules.release_from(task, holder, step.now_s)
                self._backlog.set_schedules(step, record, self._schedules.all_of(task), waiting=holder)
                step.send(holder, Queued(task, record.holders[holder], True))
                step.do(Waiting(task, why_unscheduled(self._scheduler, holder, cut_off.get(holder, 0.0))))
            self._publish(record, holder)
        self._quotes = {}
        for holder in cut_off:
            self._paused.setdefault(holder, (step.now_s + NO_SCHEDULE.first_s, NO_SCHEDULE.first_s))

    def _book_late(self, schedules: list[Schedule], tries: list[Restrictions]) -> dict[str, float]:
        """Book empty schedules late. Return, by holder, the smallest size that found no room at all."""
        cut_off: dict[str, float] = {}
        for schedule in schedules:
            shipment = schedule.shipment
            if schedule.bookings or shipment.bits >= cut_off.get(shipment.holder, math.inf):
                continue
            found = (self._scheduler.late(shipment, restrictions) for restrictions in tries)
            if not self._schedules.fill(schedule, next(filter(None, found), None)):
                cut_off[shipment.holder] = shipment.bits
        return cut_off

    def _is_answered(self, task: str, holder: str, plan_version: int) -> bool:
        """Return whether a holder that has the plan of this version has yet to get its task's schedule."""
        booked = self._schedules.booked_at(task, holder)
        return bool(booked) and (
            booked[0].version > plan_version or self._tables.is_still_to_send(holder, task)
        )

    def _free_slots(self, step: PlannerStep, record: TaskRecord, holder: str) -> None:
        """Cancel what a holder was given for a task, since it will not use it."""
        self._scheduler.advance(step.now_s)
        self._schedules.release_from(record.task.id, holder, step.now_s - _NOTICED_S)
        self._publish(record, holder)
        self._backlog.set_schedules(step, record, self._schedules.all_of(record.task.id))

    def _publish(self, record: TaskRecord, holder: str) -> None:
        """Put a task's slots and quotes into its holder's route table, or take it out if it has no slots."""
        task = record.task.id
        if not (booked := self._schedules.booked_at(task, holder)):
            self._unpublish(task, holder, urgent=True)
            return
        timed_routes = [
            TimedRoute(schedule.shipment.part, booking.bits, booking.hops)
            for schedule in booked
            for booking in schedule.bookings
        ]
        for schedule in booked:
            timed_routes += self._quotes.get(schedule, ())
        version = max(schedule.version for schedule in booked)
        expires_s = max(timed.hops[0].end_s for timed in timed_routes) + MARGIN_S
        self._tables.put(holder, Route(task, version, expires_s, (), ways=tuple(timed_routes)), record.number)
        self._published[holder][task] = None

    def _unpublish(self, task: str, holder: str, urgent: bool) -> None:
        if task in self._published[holder]:
            del self._published[holder][task]
            self._tables.drop(holder, task, urgent)
