"""Putting schedules into their holders' route tables, in the form that a plan carries."""

from collections import defaultdict

from common.protocol.packets import Help, Route, TimedRoute
from ground.config import MARGIN_S, PlannerConfig
from ground.planning.contact.desk import Desk
from ground.planning.contact.scarcity.prices import Terms
from ground.planning.records import TaskRecord
from ground.planning.route_tables import RouteTables
from ground.scheduling.scheduler import arrive_s, energy_j
from ground.scheduling.schedules import Schedule, Schedules


class Publisher:
    """Keeps each holder's route table in step with its schedules."""

    def __init__(self, config: PlannerConfig, schedules: Schedules, desk: Desk, tables: RouteTables) -> None:
        self._config = config
        self._schedules = schedules
        self._desk = desk
        self._tables = tables
        self._published: dict[str, dict[str, None]] = defaultdict(dict)

    def tasks_of(self, holder: str) -> list[str]:
        """Return the tasks whose schedules are in a holder's table."""
        return list(self._published[holder])

    def publish(self, record: TaskRecord, holder: str) -> None:
        """Put a task's slots and terms into a holder's route table, or remove the task if it has no slots."""
        task = record.task.id
        booked = self._schedules.booked_at(task, holder)
        if not booked:
            self.withdraw(task, holder, urgent=True)
            return
        terms = self._desk.terms.get(booked[0], Terms([], {}))
        self._tables.put(holder, self._route(booked, terms), record.number)
        self._published[holder][task] = None

    def _route(self, booked: list[Schedule], terms: Terms) -> Route:
        """Return the route that carries one holder's schedules for a task, with its terms, in a plan."""
        shipment = booked[0].shipment
        stop = next((schedule for schedule in booked if schedule.feeder and schedule.job), None)
        job = (stop or booked[0]).job_on_board
        timed_routes = [
            TimedRoute(schedule.shipment.part, booking.bits, booking.hops)
            for schedule in booked
            for booking in schedule.bookings
        ]
        timed_routes += terms.quotes
        job_s = None
        if job and job.reserved and self._config.has(shipment.holder, "prices"):
            job_s = (job.start_s, job.end_s)
        return Route(
            task=shipment.task,
            version=max(schedule.version for schedule in booked),
            expires_s=max(timed.hops[0].end_s for timed in timed_routes) + MARGIN_S,
            hops=(),
            ways=tuple(timed_routes),
            prices=terms.prices,
            job_s=job_s,
            help=self._help(shipment.task, shipment.holder) if booked[0].feeds_helpers else None,
            job_bits=stop.work_bits if stop and stop.work_bits else None,
        )

    def _help(self, task: str, feeder: str) -> Help | None:
        """Return the help that is quoted to a feeder, or None if none of its stops has slots.

        The quote names the helpers, the energy of their jobs and products, and when the last product is down.
        """
        stops = [stop for stop in self._schedules.stops_of(task, feeder) if stop.bookings]
        if not stops:
            return None
        bookings = [booking for stop in stops for booking in stop.bookings]
        total_j = energy_j(bookings) + sum(stop.job.energy_j for stop in stops if stop.job)
        return Help(tuple(stop.shipment.holder for stop in stops), total_j, arrive_s(bookings))

    def withdraw(self, task: str, holder: str, urgent: bool) -> None:
        """Take a task out of a holder's route table. The holder is told at once only if that is `urgent`."""
        if task in self._published[holder]:
            del self._published[holder][task]
            self._tables.drop(holder, task, urgent)
