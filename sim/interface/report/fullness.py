"""Finds the antennas, radios, processors, stores and batteries of a run that were full."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from msgspec import Struct

from common.protocol.packets import Shortage
from sim.interface.report.run import Run
from sim.model.results.usage import Usage

# A store that holds this share of its room is full, as is a unit that works for this share of the run.
_FULL = 0.9


class Full(Struct, frozen=True):
    """A resource that was full, and how many tasks missed their deadlines for want of it."""

    kind: str
    node: str
    tasks: int


def find_full(run: Run, usage: Usage) -> list[Full]:
    """Return those that are some task's cause, the costliest first, and then those that cost no task."""
    blamed = Counter(
        (str(task.cause), task.cause_at)
        for task in run.result.tasks
        if task.cause in get_args(Shortage) and task.cause_at
    )
    found = dict(blamed.most_common())
    for resource in _saturated(run, usage):
        found.setdefault(resource, 0)
    return [Full(kind, node, tasks) for (kind, node), tasks in found.items()]


def _saturated(run: Run, usage: Usage) -> Iterator[tuple[Shortage, str]]:
    mission, full_s = run.mission, _FULL * run.result.summary.end_s
    network = mission.network
    for name, battery in run.result.batteries.items():
        if battery.ran_out_s is not None:
            yield "charge", name
    for name, holdings in usage.holdings.items():
        if max(holdings.bits) >= _FULL * mission.storage_bits(name):
            yield "storage", name
    for name in list(usage.computations):
        processors = mission.settings.ground.processors if network.is_station(name) else 1
        if processors and usage.processors(name, processors).total_s >= full_s:
            yield "processor", name
    for name, antennas in zip(network.stations, network.antennas, strict=True):
        if antennas and usage.antennas(name, antennas).total_s >= full_s:
            yield "antenna", name
