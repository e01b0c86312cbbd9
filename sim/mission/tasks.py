"""A scenario's tasks: those that it lists, then those drawn from its seed."""

from collections.abc import Iterator
from dataclasses import dataclass

from common.errors import InputError, suggestion
from common.limits import MAX_TASKS
from common.payload import load_processor
from common.protocol.packets import Task
from ground.network.base import Network
from sim.mission.draws import stream
from sim.scenario.load import Scenario
from sim.scenario.places import Key
from sim.scenario.workload import TaskEntry

_DEFAULT_COUNT = 10


@dataclass(frozen=True)
class Order:
    """A task and when its source gets it, with the file that it carries, if any."""

    task: Task
    release_s: float
    deadline_s: float
    file_name: str = ""
    payload: bytes = b""


def resolve_tasks(scenario: Scenario, network: Network) -> list[Order]:
    entries: list[tuple[Key, TaskEntry]] = [
        *((("tasks", place), entry) for place, entry in enumerate(scenario.settings.tasks)),
        *((("traffic",), entry) for entry in _drawn(scenario, network)),
    ]
    if len(entries) > MAX_TASKS:
        raise scenario.error(("tasks",), f"{len(entries):,} tasks is over the limit of {MAX_TASKS:,}")
    orders: dict[str, Order] = {}
    for number, (key, entry) in enumerate(entries):
        order = _order(scenario, network, key, entry, entry.id or f"T{number}")
        if orders.setdefault(order.task.id, order) is not order:
            raise scenario.error((*key, "id"), f"two tasks have the id {order.task.id!r}")
    return list(orders.values())


def require_satellite(scenario: Scenario, network: Network, key: Key, name: str) -> None:
    if name not in network.index:
        raise scenario.error(key, f"unknown satellite {name!r}{suggestion(name, network.satellites)}")
    if network.is_station(name):
        raise scenario.error(key, f"{name!r} is a station, not a satellite")


def _order(scenario: Scenario, network: Network, key: Key, entry: TaskEntry, task_id: str) -> Order:
    traffic, duration_s = scenario.settings.traffic, scenario.settings.duration_s
    require_satellite(scenario, network, (*key, "source"), entry.source)
    if duration_s is not None and entry.release_s > duration_s:
        raise scenario.error((*key, "release_s"), f"is after the run ends, at duration_s = {duration_s:g}")
    size_bits, processor, payload = entry.size_bits or traffic.size_bits, "", b""
    file_name = entry.file or (None if entry.size_bits else traffic.file)
    if file_name:
        payload = scenario.read((*key, "file") if entry.file else ("traffic", "file"), file_name)
        if not payload:
            raise scenario.error((*key, "file"), f"{file_name} is empty")
        if entry.size_bits not in (None, 8 * len(payload)):
            raise scenario.error((*key, "size_bits"), "a task with a file takes its size from the file")
        size_bits, processor = 8.0 * len(payload), entry.processor or traffic.processor
        try:
            load_processor(processor, scenario.may_import(processor))
        except InputError as error:
            raise scenario.error((*key, "processor"), str(error)) from None
    elif entry.processor:
        raise scenario.error((*key, "processor"), "needs a file to process")
    deadline_s, reduction = entry.deadline_s or traffic.deadline_s, entry.reduction or traffic.reduction
    task = Task(task_id, entry.source, size_bits, reduction, entry.release_s + deadline_s, processor)
    return Order(task, entry.release_s, deadline_s, file_name or "", payload)


def _drawn(scenario: Scenario, network: Network) -> Iterator[TaskEntry]:
    settings, traffic = scenario.settings, scenario.settings.traffic
    count = traffic.count
    if count is None and traffic.rate_per_s is None:
        if settings.tasks:
            return
        count = min(_DEFAULT_COUNT, len(network.satellites))
    sources = stream(settings.seed, "sources")
    if settings.duration_s is not None:
        for release_s in _arrivals_s(scenario, settings.duration_s, count):
            yield TaskEntry(sources.choice(network.satellites), release_s=release_s)
        return
    if traffic.rate_per_s is not None or count is None:
        raise scenario.error(("traffic", "rate_per_s"), "a stream of tasks needs duration_s")
    listed = {entry.source for entry in settings.tasks}
    idle = [name for name in network.satellites if name not in listed]
    if count > len(idle):
        cause = (
            f"{count:,} simultaneous tasks need more than {len(idle):,} sources; spread them with duration_s"
        )
        raise scenario.error(("traffic", "count"), cause)
    yield from map(TaskEntry, sources.sample(idle, count))


def _arrivals_s(scenario: Scenario, duration_s: float, count: int | None) -> list[float]:
    """A Poisson stream, by its rate or its count. It ends a deadline early, so that every task has time."""
    traffic, draws = scenario.settings.traffic, stream(scenario.settings.seed, "arrivals")
    span_s = duration_s - traffic.deadline_s if duration_s > 2 * traffic.deadline_s else duration_s
    if traffic.rate_per_s is None:
        return sorted(span_s * draws.random() for _ in range(count or 0))
    if count is None and traffic.rate_per_s * span_s > MAX_TASKS:
        cause = f"gives about {traffic.rate_per_s * span_s:,.0f} tasks, over the limit of {MAX_TASKS:,}"
        raise scenario.error(("traffic", "rate_per_s"), cause)
    arrivals_s: list[float] = []
    time_s = 0.0
    while len(arrivals_s) != count and (time_s := time_s + draws.expovariate(traffic.rate_per_s)) < span_s:
        arrivals_s.append(time_s)
    return arrivals_s
