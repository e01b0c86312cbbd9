"""Making room for a new task, where `agent.when_full` is "evict"."""

from collections.abc import Callable

from common.protocol.messages import GaveUp
from common.protocol.packets import Task
from flight.data.custody import CustodyStore


def evictions_for(
    new: Task, custody: CustodyStore, is_late: Callable[[Task], bool], is_pinned: Callable[[str], bool]
) -> list[GaveUp]:
    """Return a report for each task to drop so that a new task fits, or none if dropping cannot do that.

    Late tasks go first, and then tasks of lower priority than the new one, each by least priority for a bit.
    A task that `is_pinned` is never dropped, since it is on the air or on the processor.
    """
    lacking_bits = new.size_bits - custody.room_bits()
    if lacking_bits <= 0:
        return []
    held = {bundle.task.id: bundle.task for bundle in custody}
    late = {task.id for task in held.values() if is_late(task)}
    candidates = [task for task in held.values() if task.id in late or task.priority < new.priority]
    sizes_bits = {task.id: sum(bundle.held_bits for bundle in custody.of(task.id)) for task in candidates}
    candidates.sort(key=lambda task: (task.id not in late, task.priority / sizes_bits[task.id], task.due_s))
    evictions = []
    for task in candidates:
        if is_pinned(task.id):
            continue
        cause = (
            "it was late" if task.id in late else f"its priority is {task.priority:g}, below {new.priority:g}"
        )
        evictions.append(
            GaveUp(task.id, "evicted", f"{new.source} dropped it to make room for {new.id}: {cause}")
        )
        lacking_bits -= sizes_bits[task.id]
        if lacking_bits <= 0:
            return evictions
    return []
