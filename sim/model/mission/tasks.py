"""A scenario's tasks: its list, its table, passes over its targets, then those drawn from its seed."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from common.errors import InputError, suggestion
from common.limits import MAX_TASKS
from common.payload import check_input, load_processor, takes_option, with_option
from common.protocol.packets import Task
from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork
from sim.model.files.elements.omm import catalogue_number
from sim.model.files.sheets import file_at
from sim.model.files.task_table import Run, read_tasks
from sim.model.mission.draws import stream
from sim.model.mission.origin import Origin
from sim.model.mission.targets import target_tasks
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key
from sim.model.scenario.workload import TaskEntry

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
    sources = _Sources(network)
    entries = [
        (Origin(scenario, ("tasks", place)), entry) for place, entry in enumerate(scenario.settings.tasks)
    ]
    entries += _tabled(scenario, network)
    entries += target_tasks(scenario, network)
    busy = {sources.find(origin, entry.source) for origin, entry in entries}
    entries += [(Origin(scenario, ("traffic",)), entry) for entry in _drawn(scenario, network, busy)]
    if len(entries) > MAX_TASKS:
        raise scenario.error(("tasks",), f"{len(entries):,} tasks is over the limit of {MAX_TASKS:,}")
    orders: dict[str, Order] = {}
    for number, (origin, entry) in enumerate(entries):
        order = _order(origin, entry, entry.id or f"T{number}", sources.find(origin, entry.source))
        if orders.setdefault(order.task.id, order) is not order:
            raise origin.error("id", f"two tasks have the id {order.task.id!r}")
    return list(orders.values())


def resolve_task(
    scenario: Scenario, network: Network, key: Key, entry: TaskEntry, others: Sequence[Order]
) -> Order:
    """Resolve one more task, with an id that none of the `others` has."""
    origin, taken = Origin(scenario, key), {order.task.id for order in others}
    task_id = entry.id or next(
        f"T{number}" for number in itertools.count(len(others)) if f"T{number}" not in taken
    )
    if task_id in taken:
        raise origin.error("id", f"two tasks have the id {task_id!r}")
    if len(others) >= MAX_TASKS:
        raise scenario.error(key, f"the run has the limit of {MAX_TASKS:,} tasks already")
    return _order(origin, entry, task_id, _Sources(network).find(origin, entry.source))


def require_satellite(scenario: Scenario, network: Network, key: Key, name: str) -> None:
    if name not in network.index or network.is_station(name):
        raise scenario.error(key, _not_a_satellite(network, name))


def _not_a_satellite(network: Network, name: str) -> str:
    if name in network.index:
        return f"{name!r} is a station, not a satellite"
    return f"unknown satellite {name!r}{suggestion(name, network.satellites)}"


class _Sources:
    """Finds a satellite by its name or catalogue number, and in a table by its name in any letter case."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def find(self, origin: Origin, source: str | int) -> str:
        network, name = self._network, str(source)
        if name in network.index and not network.is_station(name):
            return name
        matches = self._aliases.get(catalogue_number(name) or (name.casefold() if origin.row else ""), [])
        if len(matches) > 1:
            raise origin.error("source", f"{name!r} could be {matches[0]!r} or {matches[1]!r}")
        if not matches:
            raise origin.error("source", _not_a_satellite(network, name))
        return matches[0]

    @cached_property
    def _aliases(self) -> dict[str | int, list[str]]:
        aliases: dict[str | int, list[str]] = defaultdict(list)
        for name in self._network.satellites:
            aliases[name.casefold()].append(name)
        for name, number in self._network.numbers.items():
            aliases[number].append(name)
        return aliases


def _tabled(scenario: Scenario, network: Network) -> list[tuple[Origin, TaskEntry]]:
    """Return the tasks of the scenario's task table."""
    settings, key = scenario.settings, ("traffic", "table")
    if settings.traffic.table is None:
        return []
    start_unix_s = settings.start.timestamp() if settings.start else None
    if isinstance(network, OrbitingNetwork) and settings.constellation and settings.constellation.elements:
        start_unix_s = network.start_unix_s
    sources = frozenset[str | int]([*map(str.casefold, network.satellites), *network.numbers.values()])
    with file_at(scenario, key, settings.traffic.table) as content:
        run = Run(start_unix_s, settings.duration_s, sources, scenario.reads_newer_columns)
        rows = read_tasks(content, settings.traffic.table, run)
    return [(Origin(scenario, key, row), entry) for row, entry in rows]


def _order(origin: Origin, entry: TaskEntry, task_id: str, source: str) -> Order:
    scenario = origin.scenario
    traffic, duration_s = scenario.settings.traffic, scenario.settings.duration_s
    if duration_s is not None and entry.release_s > duration_s:
        raise origin.error("release_s", f"is after the run ends, at duration_s = {duration_s:g}")
    size_bits, processor, payload = entry.size_bits or traffic.size_bits, "", b""
    file_name = entry.file or (None if entry.size_bits else traffic.file)
    if file_name:
        for_all, processor = Origin(scenario, ("traffic",)), entry.processor or traffic.processor
        try:
            load_processor(processor, scenario.may_import(processor))
        except InputError as error:
            raise (origin if entry.processor else for_all).error("processor", str(error)) from None
        processor = _with_band(processor, origin, entry)
        payload = _payload(origin if entry.file else for_all, file_name, processor)
        if entry.size_bits not in (None, 8 * len(payload)):
            raise origin.error("size_bits", "a task with a file takes its size from the file")
        size_bits = 8.0 * len(payload)
    elif entry.processor or (entry.band and not origin.row):  # a table's may be a radio band
        raise origin.error("processor" if entry.processor else "band", "needs a file to process")
    deadline_s, reduction = entry.deadline_s or traffic.deadline_s, entry.reduction or traffic.reduction
    priority = entry.priority or traffic.priority
    task = Task(task_id, source, size_bits, reduction, entry.release_s + deadline_s, processor)
    if priority != task.priority:  # msgspec leaves a float off the wire only if it is the default itself
        task = replace(task, priority=priority)
    return Order(task, entry.release_s, deadline_s, file_name or "", payload)


def _with_band(processor: str, origin: Origin, entry: TaskEntry) -> str:
    """Return a processor's name with the band in it.

    A processor that takes none ignores that of `[traffic]`.
    """
    band = entry.band or origin.scenario.settings.traffic.band
    if band and takes_option(processor, "band"):
        return with_option(processor, "band", band)
    if entry.band or (band and not entry.processor):
        place = origin if entry.band else Origin(origin.scenario, ("traffic",))
        raise place.error("band", f"is for the processor 'ships', not {processor!r}")
    return processor


def _payload(origin: Origin, file_name: str, processor: str) -> bytes:
    try:
        payload = origin.scenario.files.read(file_name)
    except InputError as error:
        raise origin.error("file", str(error)) from None
    if not payload:
        raise origin.error("file", f"{file_name} is empty")
    try:
        check_input(processor, payload, file_name)
    except InputError as error:
        raise origin.error("file", f"{file_name}: {error}") from None
    return payload


def _drawn(scenario: Scenario, network: Network, busy: set[str]) -> Iterator[TaskEntry]:
    """Yield the tasks that the seed draws. Simultaneous ones get sources that are not `busy`."""
    settings, traffic = scenario.settings, scenario.settings.traffic
    count, fleet = traffic.count, network.fleet
    if count is None and traffic.rate_per_s is None:
        if settings.tasks or traffic.table or traffic.targets:
            return
        count = min(_DEFAULT_COUNT, len(fleet))
    sources = stream(settings.seed, "sources")
    if settings.duration_s is not None:
        for release_s in _arrivals_s(scenario, settings.duration_s, count):
            yield TaskEntry(sources.choice(fleet), release_s=release_s)
        return
    if traffic.rate_per_s is not None or count is None:
        raise scenario.error(("traffic", "rate_per_s"), "a stream of tasks needs duration_s")
    idle = [name for name in fleet if name not in busy]
    if count > len(idle):
        cause = (
            f"{count:,} simultaneous tasks need more than {len(idle):,} sources; spread them with duration_s"
        )
        raise scenario.error(("traffic", "count"), cause)
    yield from map(TaskEntry, sources.sample(idle, count))


def _arrivals_s(scenario: Scenario, duration_s: float, count: int | None) -> list[float]:
    """Draw a Poisson stream, by its rate or its count.

    It ends a deadline early, so that every task has time.
    """
    traffic, draws = scenario.settings.traffic, stream(scenario.settings.seed, "arrivals")
    span_s = duration_s - traffic.deadline_s if duration_s > 2 * traffic.deadline_s else duration_s
    if traffic.rate_per_s is None:
        return sorted(span_s * draws.random() for _ in range(count or 0))
    if count is None and traffic.rate_per_s * span_s > MAX_TASKS:
        cause = f"gives about {traffic.rate_per_s * span_s:,.0f} tasks, over the limit of {MAX_TASKS:,}"
        raise scenario.error(("traffic", "rate_per_s"), cause)
    arrivals_s: list[float] = []
    time_s = 0.0
    while len(arrivals_s) != count:
        time_s += draws.expovariate(traffic.rate_per_s)
        if time_s >= span_s:
            break
        arrivals_s.append(time_s)
    return arrivals_s
