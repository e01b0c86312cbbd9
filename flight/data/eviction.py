"""Making room for a new task, where `agent.when_full` is "evict"."""

from collections.abc import Callable

from common.protocol.messages import GaveUp
from common.protocol.packets import Task
from flight.data.custody import CustodyStore


def evictions_for(
    new: Task, custody: CustodyStore, now_s: float, is_pinned: Callable[[str], bool]
) -> list[GaveUp]:
    """Return the tasks to drop so that a new one fits: late ones first, and then those of lower priority.

    None is dropped unless that makes enough room. A task that `is_pinned` is on the air or on the processor.
    """
    lacking_bits = new.size_bits - custody.room_bits()
    if lacking_bits <= 0:
        return []
    held = {bundle.task.id: bundle.task for bundle in custody}
    candidates = [task for task in held.values() if task.due_s < now_s or task.priority < new.priority]
    sizes_bits = {task.id: sum(bundle.held_bits for bundle in custody.of(task.id)) for task in candidates}
    evictions = []
    for task in sorted(
        candidates, key=lambda one: (one.due_s >= now_s, one.priority / sizes_bits[one.id], one.due_s)
    ):
        if is_pinned(task.id):
            continue
        cause = (
            "it was late"
            if task.due_s < now_s
            else f"its priority is {task.priority:g}, below {new.priority:g}"
        )
        evictions.append(
            GaveUp(task.id, "evicted", f"{new.source} dropped it to make room for {new.id}: {cause}")
        )
        lacking_bits -= sizes_bits[task.id]
        if lacking_bits <= 0:
            return evictions
    return []
