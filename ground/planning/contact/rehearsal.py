"""Contact routing without a fleet, as if everything went by its schedule."""

import math
from collections.abc import Iterator, Sequence

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.network.base import Network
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
) -> Iterator[tuple[Task, Schedule | None]]:
    """Yield each task with its schedule, once no later task can change that."""
    backlog, timer = Backlog({}), RoundTimer()
    strategy = ContactStrategy(config, network, backlog, RouteTables(config, {}), FleetHealth(), timer)
    for place, (now_s, tasks) in enumerate(releases, start=1):
        step = PlannerStep(now_s)
        for task in tasks:
            backlog.request(step, task, task.source)
            strategy.queued(step, backlog.records[task.id], task.source, is_news=True)
        while timer.take_due(now_s):
            strategy.plan(step)
        next_s = releases[place][0] if place < len(releases) else math.inf
        for record in list(backlog.records.values()):
            schedule = next((one for one in record.schedules if one.bookings), None)
            if schedule is None or arrive_s(schedule.bookings) <= next_s:
                yield record.task, schedule
                strategy.close(step, record)
                backlog.close(step, record.task.id)
