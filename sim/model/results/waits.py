"""Says in words what a task waited for, and what that saved."""

from itertools import pairwise

from sim.model.results.model import TaskResult
from sim.model.results.units import with_unit

_MAX_NAMED = 3


def has_waits(task: TaskResult) -> bool:
    """Return whether a task was to wait for a slot. One that was lost undecided never used its schedule."""
    return bool(task.waits) and not (task.status == "lost" and task.decision is None)


def describe_waits(task: TaskResult) -> str:
    """Return a clause such as "waited 90 s at S0 for its slot to GS", or nothing."""
    if not has_waits(task):
        return ""
    stays = [
        f"{wait.until_s - wait.from_s:,.0f} s at {wait.at} for its slot to {wait.to}"
        for wait in task.waits[:_MAX_NAMED]
    ]
    if len(task.waits) > _MAX_NAMED:
        stays.append(f"at {len(task.waits) - _MAX_NAMED} more")
    text = ", then ".join(stays)
    if not (task.arrived and {(wait.at, wait.to) for wait in task.waits} <= set(pairwise(task.route))):
        return f"was to wait {text}"
    if not task.saved_j:
        return f"waited {text}"
    return f"waited {text}, which saved {with_unit(task.saved_j, 'J')} against the first free route"
