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

# A round serves at most this many requests, so that no step takes long enough to look like a hang. The rest
# follow in another round at the same instant.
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
        self._candidates = candidates = Candidates(config, schedules)
        self._helpers = helpers = Helpers(config, schedules, self._delays.is_in_reach)
        self._replanner = Replanner(config, network, schedules, candidates, helpers)
        signs = Signs(config, schedules, candidates, self._watch, self._replanner)
        self._desk = Desk(config, schedules, candidates, helpers, self._watch, signs)
        self._late = LateData(
            config, schedules, candidates, helpers, self._watch, self._task_of, self._delays
        )
        self._asking: PriorityQueue[tuple[str, str]] = PriorityQueue()  # a task and its holder
        self._publisher = Publisher(config, schedules, self._desk, tables)
        # For each holder, the tasks whose slots were cancelled before it had confirmed them.
        self._untold: dict[str, list[str]] = {}
        self._unreached: set[str] = set()  # the holders that the last replan could not reach
        self._last_trouble = ""  # why the last replan solved no programme
        self._gathered_s = 0.0  # until when the next round waits for more requests

    def unserved(self) -> Collection[str]:
        """Return the holders that have found no schedule, and that the other strategy should try to route.

        A route for the instant can pass over an agent that takes no schedules, if the fleet has any.
        """
        return self._late.paused() if self._config.unscheduled() else ()

    def serves(self, satellite: str, record: TaskRecord) -> bool:
        """Return whether the satellite takes schedules and the task has no route for the instant."""
        return self._config.is_scheduled(satellite) and record.assignment is None

    def resume(self, step: PlannerStep, record: TaskRecord) -> None:
        """Book and publish a stored task's schedules after a restart, and queue its waiting holders again."""
        for schedule in record.schedules:
            self._schedules.add(schedule)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in record.schedules):
            self._publisher.publish(record, holder)
        for holder in record.awaiting_route:
            self._ask(record.task, holder)

    def hear(self, step: PlannerStep, satellite: str, status: Status) -> None:
        """Take in a satellite's status: its delay, its charge, and any work that it began on its own.

        The status also shows that the satellite is in reach, so whatever it has missed is planned anew.
        """
        if self._config.reach == "contacts":
            self._delays.hear(satellite, status.clock_s, step.now_s, self._tables.round_trip_s(satellite))
        if status.mode != "safe":
            self._ask_for_untold(satellite, step.now_s)
        if satellite in self._unreached:
            self._unreached.remove(satellite)
            self._watch.note_back_in_reach(step.now_s)
            self._wake_for_replan()
        if status.charge_j is not None:
            self._schedules.charges.hear(satellite, status.charge_j, step.now_s)
        if status.unplanned_work_s:
            until_s = step.now_s + status.unplanned_work_s
            self._schedules.scheduler.calendars.note_unplanned_work(satellite, step.now_s, until_s)

    def screen(self, step: PlannerStep, satellite: str, request: RouteRequest) -> bool:
        """Return whether a request should be queued. It should not if its schedule is on its way already."""
        return not self._is_schedule_on_its_way(request.task.id, satellite, request.status.plan_version)

    def queued(self, step: PlannerStep, record: TaskRecord, holder: str, is_news: bool) -> None:
        """Queue a holder's request for the next round, or say that it waits if the request brings no news."""
        if not self._config.is_scheduled(holder):
            return
        if self._is_waiting_as_known(record, holder, step.now_s):
            step.send(holder, Queued(record.task.id, record.awaiting_route[holder], known=True))
        else:
            if is_news and holder == record.task.source and not record.schedules:
                self._helpers.note_arrival(record.task, step.now_s)
            if not self._asking:
                self._gathered_s = step.now_s + self._gathering_s(step.now_s)
            self._ask(record.task, holder)
            self._timer.schedule_at(step.now_s)

    def progress(self, step: PlannerStep, record: TaskRecord, satellite: str, news: Telemetry) -> None:
        """Free a satellite's slots for a task, since it has reported that it needs them no more."""
        self._free_slots(step, record, satellite)

    def avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        """Cancel the schedules that a failing satellite has not confirmed, until it is heard again."""
        confirmed_version = self._tables.acknowledged_version(satellite)
        for task in self._publisher.tasks_of(satellite):
            if self._is_schedule_on_its_way(task, satellite, confirmed_version):
                record = self._backlog.records[task]
                if satellite == record.task.source:
                    self._candidates.forget_job(record.task)
                self._free_slots(step, record, satellite)
                # The holder may have been told that the task is queued, and then it does not ask again.
                self._backlog.set_schedules(step, record, record.schedules, waiting=satellite)
                self._untold.setdefault(satellite, []).append(task)

    def close(self, step: PlannerStep, record: TaskRecord) -> None:
        """Free all the slots of a task that is over, and let late data try for what has come free."""
        self._schedules.scheduler.advance(step.now_s)
        jobs = (schedule.job_on_board for schedule in record.schedules)
        if self._config.evicts and any(job and job.end_s > step.now_s for job in jobs):
            self._candidates.forget_job(record.task)
        schedules = self._schedules.close(record.task.id)
        for schedule in schedules:
            self._late.forget(schedule)
        for holder in dict.fromkeys(schedule.shipment.holder for schedule in schedules):
            self._publisher.withdraw(record.task.id, holder, urgent=False)
        self._late.note_work_done(step.now_s)
        self._wake_for_late_data()

    def plan(self, step: PlannerStep) -> None:
        """Run a round: book the tasks that have asked, replan if that is due, and give late data the rest."""
        now_s = step.now_s
        if not is_due(self._gathered_s, now_s):
            self._timer.schedule_at(self._gathered_s)
            return
        self._schedules.scheduler.advance(now_s)
        if self._asking or is_due(self._watch.replan_s, now_s) or self._late.is_due(now_s):
            restriction_sets = restrictions_to_try(self._config, self._health, now_s)
            from_s = now_s + self._delays.longest_s()
            for record, holder in islice(self._take_requests(), _REQUESTS_A_ROUND):
                if holder == record.task.source and not record.schedules:
                    self._watch.note_arrival(record.task, now_s)
                ready_s = now_s + self._delays.delay_s(holder)
                self._desk.serve(record.task, holder, record.ready.get(holder), restriction_sets, ready_s)
            self._late.book_now(self._desk.hopeless, restriction_sets, from_s)
            self._desk.hopeless = []
            if not is_due(self._watch.replan_s, now_s):
                self._finish_round(step, restriction_sets, from_s)
            elif not self._asking:  # a replan waits until all the requests of this instant are served
                self._replan(step, restriction_sets, from_s)
                self._finish_round(step, restriction_sets, from_s)
        self._wake_for_replan()
        self._wake_for_late_data()
        if self._asking:
            self._timer.schedule_at(now_s)

    def _gathering_s(self, now_s: float) -> float:
        """Return how long a round waits for the other requests of the same instant.

        The first request would otherwise take what is short, and would mistake its neighbours for idle
        helpers.
        """
        config = self._config
        order_matters = config.processing == "anywhere" or self._watch.is_scarce(now_s)
        if order_matters and config.reach == "contacts":
            return min(_GATHERING_S, config.retries.timeout_s / 2)
        return 0.0

    def _wake_for_late_data(self) -> None:
        if (time_s := self._late.next_s()) is not None:
            self._timer.schedule_at(time_s)

    def _wake_for_replan(self) -> None:
        if self._watch.replan_s < math.inf:
            self._timer.schedule_at(self._watch.replan_s)

    def _replan(self, step: PlannerStep, restriction_sets: list[Restrictions], from_s: float) -> None:
        """Run a replan and apply its outcome, unless no holder is in reach.

        The changed schedules are marked to be sent, and those that were left out wait as late data.
        """
        outlook = self._watch.outlook(step.now_s)
        holders = {schedule.shipment.holder for schedule in self._schedules if schedule.shipment.bits}
        self._unreached = {holder for holder in holders if not self._delays.is_in_reach(holder, step.now_s)}
        if holders == self._unreached:
            self._watch.put_off()
            return
        is_in_reach = partial(self._delays.is_in_reach, now_s=step.now_s)
        outcome = self._replanner.replan(self._task_of, is_in_reach, outlook, restriction_sets, from_s)
        self._watch.replanned(outcome, step.now_s, had_expected=bool(outlook.expected))
        self._desk.replanned()
        for schedule in outcome.changed:
            task, holder = schedule.shipment.task, schedule.shipment.holder
            # A relay that has had no plan for a task knows only the slots that came with the data.
            if not (
                schedule.bookings or schedule.version or holder in self._backlog.records[task].awaiting_route
            ):
                self._tables.revoke(holder, task)
            self._desk.terms.pop(schedule, None)
        self._desk.terms |= outcome.terms
        self._schedules.mark_changed(*outcome.changed)
        for claim in outcome.left_out:
            self._late.put(claim.schedule, step.now_s)
        if outcome.trouble and outcome.trouble != self._last_trouble:
            step.note("booking in turn", f"the planner solves no programme, since {outcome.trouble}")
        self._last_trouble = outcome.trouble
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

    def _finish_round(self, step: PlannerStep, restriction_sets: list[Restrictions], from_s: float) -> None:
        """Give late data what is left, then store each changed schedule and send it to its holder."""
        self._late.serve(restriction_sets, step.now_s, from_s)
        records = self._backlog.records
        changed = [
            schedule for schedule in self._schedules.take_changed() if schedule.shipment.task in records
        ]
        for schedule in changed:
            schedule.version = self._tables.next_version
            if schedule.is_waiting:  # no replan may come for it, and its holder does not ask again
                self._late.put(schedule, step.now_s)
        tasks_and_holders = [(schedule.shipment.task, schedule.shipment.holder) for schedule in changed]
        for task, holder in dict.fromkeys(tasks_and_holders):
            self._announce(step, records[task], holder, restriction_sets[0])
        self._desk.terms = {}

    def _announce(
        self, step: PlannerStep, record: TaskRecord, holder: str, restrictions: Restrictions
    ) -> None:
        """Store a task's schedules, and tell one holder and the operator what that holder now has.

        The holder either has slots, or has lost its stop as a helper, or must wait.
        """
        task = record.task.id
        scheduler = self._schedules.scheduler
        is_scarce = self._watch.is_scarce(step.now_s) or self._watch.replan_s < math.inf
        if booked := self._schedules.booked_at(task, holder):
            is_fed_by_another = booked[0].feeder not in ("", holder)
            if not is_fed_by_another:  # a helper's stop is reported with its feeder's route
                stops = self._schedules.stops_of(task, holder)
                for_saving = None if is_scarce else restrictions
                step.do(report_schedule(self._config, scheduler, booked[0], stops, for_saving))
            self._backlog.set_schedules(step, record, self._schedules.all_of(task), served=holder)
        elif not self._schedules.at(task, holder):  # the satellite was to be a helper
            self._backlog.set_schedules(step, record, self._schedules.all_of(task))
            if holder in record.awaiting_route:  # its request still stands, since it never heard of that job
                self._ask(record.task, holder)
        else:
            self._backlog.set_schedules(step, record, self._schedules.all_of(task), waiting=holder)
            is_hopeless = self._config.evicts and self._desk.is_hopeless(record.task, holder)
            step.send(holder, Queued(task, record.awaiting_route[holder], known=True, hopeless=is_hopeless))
            bits = min(schedule.shipment.bits for schedule in self._schedules.at(task, holder))
            step.do(Waiting(task, why_unscheduled(scheduler, holder, bits)))
        self._publisher.publish(record, holder)

    def _task_of(self, task: str) -> Task:
        return self._backlog.records[task].task

    def _ask(self, task: Task, holder: str) -> None:
        """Queue a holder's request for a task by the task's urgency, if that holder takes schedules.

        A relay or a helper must have said what it holds. One that has not will ask if it has any data.
        """
        is_data_known = holder == task.source or holder in self._backlog.records[task.id].ready
        if is_data_known and self._config.is_scheduled(holder):
            self._asking.put((task.id, holder), task.urgency)

    def _ask_for_untold(self, holder: str, now_s: float) -> None:
        """Queue anew the tasks whose schedules a holder never confirmed, now that it has been heard again."""
        for task in self._untold.pop(holder, ()):
            if record := self._backlog.records.get(task):
                self._ask(record.task, holder)
                self._timer.schedule_at(now_s)

    def _take_requests(self) -> Iterator[tuple[TaskRecord, str]]:
        """Take the requests that still stand off the queue, the most urgent first."""
        while request := self._asking.first():
            self._asking.discard(request)
            task, holder = request
            record = self._backlog.records.get(task)
            if record and holder in record.awaiting_route:
                yield record, holder

    def _is_waiting_as_known(self, record: TaskRecord, holder: str, now_s: float) -> bool:
        """Return whether a holder asks for data that is already known to wait, so that no search is needed.

        That is so if a shortage has crowded the data out, or if only one of its two parts has slots.
        """
        schedules = self._schedules.at(record.task.id, holder)
        ready = record.ready.get(holder)
        if len(schedules) > 1 and ready:
            # The slots for one part have come, and the holder asks again for the other, which has none.
            starts_s = [booking.hops[0].start_s for schedule in schedules for booking in schedule.bookings]
            has_same_parts = ready.parts.keys() == {schedule.shipment.part for schedule in schedules}
            is_half_booked = bool(starts_s) and any(schedule.is_waiting for schedule in schedules)
            return has_same_parts and is_half_booked and min(starts_s) >= now_s
        if len(schedules) != 1 or schedules[0].bookings or not self._watch.is_scarce(now_s):
            return False
        shipment = schedules[0].shipment
        if schedules[0].is_choice_open:
            return ready is None or ready.parts == {"raw": record.task.size_bits}
        return ready is not None and ready.parts == {shipment.part: shipment.bits}

    def _is_schedule_on_its_way(self, task: str, holder: str, plan_version: int) -> bool:
        """Return whether a task has slots at a holder that the holder's plan of this version still lacks."""
        booked = self._schedules.booked_at(task, holder)
        if not booked:
            return False
        return booked[0].version > plan_version or self._tables.is_still_to_send(holder, task)

    def _free_slots(self, step: PlannerStep, record: TaskRecord, holder: str) -> None:
        """Cancel a holder's slots for a task, and any stops that it fed, since it will not use them."""
        self._schedules.scheduler.advance(step.now_s)
        if self._schedules.booked_at(record.task.id, holder):
            self._watch.note_freed(step.now_s)
            self._wake_for_replan()
        stops = self._schedules.stops_of(record.task.id, holder)
        self._schedules.release_from(record.task.id, holder, step.now_s - NOTICED_S)
        dismissed_helpers = [stop.shipment.holder for stop in stops if not stop.bookings]
        for satellite in dict.fromkeys([holder, *dismissed_helpers]):
            self._publisher.publish(record, satellite)
        self._backlog.set_schedules(step, record, self._schedules.all_of(record.task.id))
