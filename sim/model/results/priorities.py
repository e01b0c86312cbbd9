"""The share of tasks on time at each priority."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from sim.model.results.model import PriorityShare, TaskResult

# More distinct priorities than this are gathered into as many bands.
MAX_BANDS = 10

# By priority, the tasks that have been judged and those of them that were on time.
Counts = Mapping[float, tuple[int, int]]


def count_by_priority(outcomes: Iterable[tuple[float, bool]]) -> dict[float, tuple[int, int]]:
    """Count tasks, each of which is given as its priority and whether it was on time."""
    counts: dict[float, list[int]] = defaultdict(lambda: [0, 0])
    for priority, is_on_time in outcomes:
        own = counts[priority]
        own[0] += 1
        own[1] += is_on_time
    return {priority: (tasks, delivered) for priority, (tasks, delivered) in counts.items()}


def value_due(tasks: Sequence[TaskResult]) -> float | None:
    """Return what the tasks that have been judged are worth together, or None if each is worth 1."""
    if all(task.priority == 1 for task in tasks):
        return None
    return math.fsum(task.priority for task in tasks if task.cause != "not_due")


def shares_of_tasks(tasks: Iterable[TaskResult]) -> list[PriorityShare]:
    """Return a run's shares. A task that is not yet due counts neither way."""
    judged = ((task.priority, task.status == "delivered") for task in tasks if task.cause != "not_due")
    return shares_of(count_by_priority(judged))


def shares_of(counts: Counts) -> list[PriorityShare]:
    """Return the share of each priority, or of each band of them, the highest first."""
    priorities = sorted(counts, reverse=True)
    bands = min(len(priorities), MAX_BANDS)
    shares = []
    for number in range(bands):
        band = priorities[number * len(priorities) // bands : (number + 1) * len(priorities) // bands]
        tasks, delivered = map(sum, zip(*(counts[priority] for priority in band), strict=True))
        shares.append(PriorityShare(band[-1], band[0], tasks, delivered, delivered / tasks))
    return shares
