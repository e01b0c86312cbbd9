"""Contact routing: what each event does to the schedules, and telling each holder its own."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice

from common.node.core import is_due
from common.protocol.messages import Waiting
from common.protocol.packets import (
    Queued,
    RouteRequest,
    Scarce,
    Status,
    Task,
    Telemetry,
)
from common.queues import PriorityQueue
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.planning.backlog import Backlog
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.delays import ControlDelays
from ground.planning.contact.desk import NOTICED_S, Desk
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.late import LateData
from ground.planning.contact.publisher import Publisher
from ground.planning.contact.reports import report_schedule, why_unscheduled
from ground.planning.contact.restrictions import restrictions_to_try
from ground.planning.contact.scarcity.replanner import Replanner
from ground.planning.contact.scarcity.signs import Signs
from ground.planning.contact.scarcity.watch import Watch
from ground.planning.health import FleetHealth
from ground.planning.records import TaskRecord
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep, RoundTimer
from ground.planning.strategy import Strategy
from ground.scheduling.scheduler import SMALL_FLEET
from ground.scheduling.schedules import Schedules
from ground.scheduling.search import Restrictions

# More follow in another round at the same instant, so that no step takes long enough to look like a hang.
_REQUESTS_A_ROUND = 64
# Over real links, the requests of one instant come in over about this long.
_GATHERING_S = 0.1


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
        self._satellites = network.satellites
        self._backlog = backlog
        self._tables = tables
        self._health = health
        self._timer = timer
        self._delays = ControlDelays(config, network)
        self._schedules = schedules = Schedules(config, network)
        self._watch = Watch(config, schedules)
        candidates = Candidates(config, schedules)
        self._helpers = helpers = Helpers(config, schedules, self._delays.is_in_reach)
        self._replanner = Replanner(config, network, schedules, candidates, helpers)
        signs = Signs(config, schedules, candidates, self._watch, self._replanner)
        self._desk = Desk(config, schedules, candidates, helpers, self._watch, signs)
        self._late = LateData(config, schedules, candidates, helpers, self._watch, self._task, self._delays)
        self._asking: PriorityQueue[tuple[str, str]] = PriorityQueue()  # a task and its holder
        self._publisher = Publisher(config, schedules, self._desk, tables)
        self._untold: dict[str, list[str]] = {}  # the tasks whose slots a holder lost before it had them
        self._missed: set[str] = set()  # the holders that the last replan could not reach
        self._trouble = ""
        self._gathered_s = 0.0

    def unserved(self) -> Collection[str]:
        """Return the holders that have no schedule, but might have a route over an agent that takes none."""
        return self._late.paused() if self._config.unscheduled() else ()

    def serves(self, satellite: str, record: TaskRecord) -> bool:
        return self._config.is_scheduled(satellite) and record.assignment is None

    def resume(self, step: PlannerStep, record: TaskRecord) -> None:
        for schedule in record.schedules:
            self._schedules.add(schedule)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in record.schedules):
            self._publisher.publish(record, holder)
        for holder in record.holders:
            self._ask(record.task, holder)

    def hear(self, step: PlannerStep, satellite: str, status: Status) -> None:
        if self._config.reach == "contacts":
            self._delays.hear(satellite, status.clock_s, step.now_s, self._tables.round_trip_s(satellite))
        if status.mode != "safe":
            self._ask_for_untold(satellite, step.now_s)
        if satellite in self._missed:
            self._missed.remove(satellite)
            self._watch.note_back_in_reach(step.now_s)
            self._wake_for_replan()
        if status.charge_j is not None:
            self._schedules.charges.hear(satellite, status.charge_j, step.now_s)
        if status.unplanned_work_s:
            until_s = step.now_s + status.unplanned_work_s
            self._schedules.scheduler.calendars.note_unplanned_work(satellite, step.now_s, until_s)

    def screen(self, step: PlannerStep, satellite: str, request: RouteRequest) -> bool:
        return not self._is_schedule_on_its_way(request.task.id, satellite, request.status.plan_version)

    def queued(self, step: PlannerStep, record: TaskRecord, holder: str, is_news: bool) -> None:
        if not self._config.is_scheduled(holder):
            return
        if self._is_waiting_as_known(record, holder, step.now_s):
            step.send(holder, Queued(record.task.id, record.holders[holder], True))
        else:
            if is_news and holder == record.task.source and not record.schedules:
                self._helpers.note_arrival(record.task, step.now_s)
            if not self._asking:
                self._gathered_s = step.now_s + self._gathering_s(step.now_s)
            self._ask(record.task, holder)
            self._timer.schedule_at(step.now_s)

    def progress(self, step: PlannerStep, record: TaskRecord, satellite: str, news: Telemetry) -> None:
        self._free_slots(step, record, satellite)

    def avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        confirmed = self._tables.acknowledged_version(satellite)
        for task in self._publisher.tasks_of(satellite):
            if self._is_schedule_on_its_way(task, satellite, confirmed):
                record = self._backlog.records[task]
                self._free_slots(step, record, satellite)
                # The holder may have been told that the task is queued, and then it does not ask again.
                self._backlog.set_schedules(step, record, record.schedules, waiting=satellite)
                self._untold.setdefault(satellite, []).append(task)

    def close(self, step: PlannerStep, record: TaskRecord) -> None:
        self._schedules.scheduler.advance(step.now_s)
        schedules = self._schedules.close(record.task.id)
        for schedule in schedules:
            self._late.forget(schedule)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in schedules):
            self._publisher.withdraw(record.task.id, holder, urgent=False)
        self._late.note_work_done(step.now_s)
        self._wake_for_late_data()

    def plan(self, step: PlannerStep) -> None:
        """Book the tasks that have asked, replan if that is due, and give late data what is left."""
        now_s = step.now_s
        if not is_due(self._gathered_s, now_s):
            self._timer.schedule_at(self._gathered_s)
            return
        self._schedules.scheduler.advance(now_s)
        if self._asking or is_due(self._watch.replan_s, now_s) or self._late.is_due(now_s):
            tries = restrictions_to_try(self._config, self._health, now_s)
            from_s = now_s + self._delays.longest_s()
            for record, holder in islice(self._requests(), _REQUESTS_A_ROUND):
                if holder == record.task.source and not record.schedules:
                    self._watch.note_arrival(record.task, now_s)
                ready_s = now_s + self._delays.delay_s(holder)
                self._desk.serve(record.task, holder, record.ready.get(holder), tries, ready_s)
            self._late.book_now(self._desk.hopeless, tries, from_s)
            self._desk.hopeless = []
            if not is_due(self._watch.replan_s, now_s):
                self._finish_round(step, tries, from_s)
            elif not self._asking:
                self._replan(step, tries, from_s)
                self._finish_round(step, tries, from_s)
        self._wake_for_replan()
        self._wake_for_late_data()
        if self._asking:
            self._timer.schedule_at(now_s)

    def _gathering_s(self, now_s: float) -> float:
        """Return how long a round waits for the other requests of the same instant.

        The first to come would otherwise take what is short, and take their neighbours for idle helpers.
        """
        config = self._config
        is_needed = config.processing == "anywhere" or self._watch.is_scarce(now_s)
        return (
            min(_GATHERING_S, config.retries.timeout_s / 2)
            if is_needed and config.reach == "contacts"
            else 0.0
        )

    def _wake_for_late_data(self) -> None:
        if (time_s := self._late.next_s()) is not None:
            self._timer.schedule_at(time_s)

    def _wake_for_replan(self) -> None:
        if self._watch.replan_s < math.inf:
            self._timer.schedule_at(self._watch.replan_s)

    def _replan(self, step: PlannerStep, tries: list[Restrictions], from_s: float) -> None:
        outlook = self._watch.outlook(step.now_s)
        holders = {schedule.shipment.holder for schedule in self._schedules if schedule.shipment.bits}
        self._missed = {holder for holder in holders if not self._delays.is_in_reach(holder, step.now_s)}
        if holders == self._missed:
            self._watch.put_off()
            return
        is_in_reach = partial(self._delays.is_in_reach, now_s=step.now_s)
        outcome = self._replanner.replan(self._task, is_in_reach, outlook, tries, from_s)
        self._watch.replanned(outcome, step.now_s, had_expected=bool(outlook.expected))
        self._desk.replanned()
        for schedule in outcome.changed:
            task, holder = schedule.shipment.task, schedule.shipment.holder
            if not (schedule.bookings or schedule.version or holder in self._backlog.records[task].holders):
                self._tables.revoke(holder, task)
            self._desk.terms.pop(schedule, None)
        self._desk.terms |= outcome.terms
        self._schedules.mark_moved(*outcome.changed)
        for claim in outcome.left_out:
            self._late.put(claim.schedule, step.now_s)
        if outcome.trouble and outcome.trouble != self._trouble:
            step.note("booking in turn", f"the planner solves no programme, since {outcome.trouble}")
        self._trouble = outcome.trouble
        if self._config.reach == "contacts" and self._watch.is_scarce(step.now_s):
            self._tell_of_scarcity(step, holders, outcome.until_s)

    def _tell_of_scarcity(self, step: PlannerStep, holders: set[str], until_s: float) -> None:
        """Tell the fleet that something is short, so that no satellite's own table crosses the bookings.

        In a large fleet, only the satellites that hold data are told.
        """
        satellites = self._satellites if len(self._satellites) <= SMALL_FLEET else sorted(holders)
        for satellite in satellites:
            if self._config.has(satellite, "prices") and self._delays.is_in_reach(satellite, step.now_s):
                step.send(satellite, Scarce(until_s))

    def _finish_round(self, step: PlannerStep, tries: list[Restrictions], from_s: float) -> None:
        """Give late data what is left, then store each changed schedule and send it to its holder."""
        self._late.serve(tries, step.now_s, from_s)
        moved = [one for one in self._schedules.take_moved() if one.shipment.task in self._backlog.records]
        for schedule in moved:
            schedule.version = self._tables.next_version
            if schedule.is_waiting:  # no replan may come for it, and its holder does not ask again
                self._late.put(schedule, step.now_s)
        for task, holder in dict.fromkeys((one.shipment.task, one.shipment.holder) for one in moved):
            self._announce(step, self._backlog.records[task], holder, tries[0])
        self._desk.terms = {}

    def _announce(
        self, step: PlannerStep, record: TaskRecord, holder: str, restrictions: Restrictions
    ) -> None:
        task, scheduler = record.task.id, self._schedules.scheduler
        is_scarce = self._watch.is_scarce(step.now_s) or self._watch.replan_s < math.inf
        if booked := self._schedules.booked_at(task, holder):
            if booked[0].feeder in ("", holder):
                stops = self._schedules.stops_of(task, holder)
                step.do(
                    report_schedule(
                        self._config, scheduler, booked[0], stops, None if is_scarce else restrictions
                    )
                )
            self._backlog.set_schedules(step, record, self._schedules.all_of(task), served=holder)
        elif not self._schedules.at(task, holder):  # it was to be a helper
            self._backlog.set_schedules(step, record, self._schedules.all_of(task))
            if holder in record.holders:  # its request still stands, since it never heard of that job
                self._ask(record.task, holder)
        else:
            self._backlog.set_schedules(step, record, self._schedules.all_of(task), waiting=holder)
            is_hopeless = self._config.evicts and self._desk.is_hopeless(record.task, holder)
            step.send(holder, Queued(task, record.holders[holder], True, is_hopeless))
            bits = min(schedule.shipment.bits for schedule in self._schedules.at(task, holder))
            step.do(Waiting(task, why_unscheduled(scheduler, holder, bits)))
        self._publisher.publish(record, holder)

    def _task(self, task: str) -> Task:
        return self._backlog.records[task].task

    def _ask(self, task: Task, holder: str) -> None:
        if self._config.is_scheduled(holder):
            self._asking.put((task.id, holder), task.urgency)

    def _ask_for_untold(self, holder: str, now_s: float) -> None:
        """Book anew what a holder never learned of, now that it has been heard again."""
        for task in self._untold.pop(holder, ()):
            if record := self._backlog.records.get(task):
                self._ask(record.task, holder)
                self._timer.schedule_at(now_s)

    def _requests(self) -> Iterator[tuple[TaskRecord, str]]:
        """Take the requests that still stand off the queue, the most urgent first."""
        while request := self._asking.first():
            self._asking.discard(request)
            task, holder = request
            record = self._backlog.records.get(task)
            if record and holder in record.holders:
                yield record, holder

    def _is_waiting_as_known(self, record: TaskRecord, holder: str, now_s: float) -> bool:
        """Return whether a holder asks for data that is crowded out, so that a search would be vain."""
        waiting, ready = self._schedules.at(record.task.id, holder), record.ready.get(holder)
        if len(waiting) > 1 and ready:
            # The slots for one part have come, and the holder asks again for the other, which has none.
            starts_s = [booking.hops[0].start_s for one in waiting for booking in one.bookings]
            is_as_known = ready.parts.keys() == {one.shipment.part for one in waiting}
            is_half_booked = bool(starts_s) and any(one.is_waiting for one in waiting)
            return is_as_known and is_half_booked and min(starts_s) >= now_s
        if len(waiting) != 1 or waiting[0].bookings or not self._watch.is_scarce(now_s):
            return False
        shipment = waiting[0].shipment
        if waiting[0].is_open:
            return ready is None or ready.parts == {"raw": record.task.size_bits}
        return ready is not None and ready.parts == {shipment.part: shipment.bits}

    def _is_schedule_on_its_way(self, task: str, holder: str, plan_version: int) -> bool:
        """Return whether a holder that has the plan of this version has yet to get its task's schedule."""
        booked = self._schedules.booked_at(task, holder)
        return bool(booked) and (
            booked[0].version > plan_version or self._tables.is_still_to_send(holder, task)
        )

    def _free_slots(self, step: PlannerStep, record: TaskRecord, holder: str) -> None:
        """Cancel what a holder was given for a task, since it will not use it."""
        self._schedules.scheduler.advance(step.now_s)
        if self._schedules.booked_at(record.task.id, holder):
            self._watch.note_freed(step.now_s)
            self._wake_for_replan()
        stops = self._schedules.stops_of(record.task.id, holder)
        self._schedules.release_from(record.task.id, holder, step.now_s - NOTICED_S)
        for satellite in dict.fromkeys([holder, *(one.shipment.holder for one in stops if not one.bookings)]):
            self._publisher.publish(record, satellite)
        self._backlog.set_schedules(step, record, self._schedules.all_of(record.task.id))
