"""Contact routing without a fleet, as if everything went by its schedule."""

import math
from collections.abc import Iterator, Sequence

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.network.earth import DAY_S
from ground.planning.backlog import Backlog
from ground.planning.contact.strategy import ContactStrategy
from ground.planning.health import FleetHealth
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep, RoundTimer
from ground.scheduling.scheduler import arrive_s
from ground.scheduling.schedules import Schedule

# Release times in order, each with the tasks that are released then.
Releases = Sequence[tuple[float, Sequence[Task]]]


def rehearse(
    config: PlannerConfig, network: Network, releases: Releases
) -> Iterator[tuple[Task, list[Schedule]]]:
    """Plan the released tasks with no fleet, as if every schedule were kept, and yield the outcome.

    Each task is yielded once it is down, with the schedules of its source and its helpers. The tasks that
    never got a schedule come last, with an empty list.
    """
    backlog = Backlog({})
    timer = RoundTimer()
    strategy = ContactStrategy(config, network, backlog, RouteTables(config, {}), FleetHealth(), timer)
    last_due_s = max((task.due_s for _, tasks in releases for task in tasks), default=0.0)
    end_s = min(config.end_s, last_due_s + DAY_S)
    for now_s, tasks in [*releases, (end_s, [])]:
        while timer.next_s is not None and timer.next_s < now_s and backlog.records:
            step = PlannerStep(timer.next_s)
            yield from _close_delivered(strategy, backlog, step, step.now_s)
            timer.take_due(step.now_s)
            strategy.plan(step)
        step = PlannerStep(now_s)
        yield from _close_delivered(strategy, backlog, step, step.now_s)
        for task in tasks:
            backlog.request(step, task, task.source)
            strategy.queued(step, backlog.records[task.id], task.source, is_news=True)
        while timer.take_due(now_s):
            strategy.plan(step)
    yield from _close_delivered(strategy, backlog, PlannerStep(now_s), math.inf)
    yield from ((record.task, []) for record in backlog.records.values())


def _close_delivered(
    strategy: ContactStrategy, backlog: Backlog, step: PlannerStep, until_s: float
) -> Iterator[tuple[Task, list[Schedule]]]:
    """Close the tasks that are down by a time, and yield each with its schedules."""
    for record in list(backlog.records.values()):
        schedules = [schedule for schedule in record.schedules if schedule.bookings]
        to_stations = [schedule for schedule in schedules if not schedule.feeds_helpers]
        if to_stations and all(arrive_s(schedule.bookings) <= until_s for schedule in to_stations):
            yield record.task, schedules
            strategy.close(step, record)
            backlog.close(step, record.task.id)
