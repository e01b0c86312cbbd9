"""Reads from a task's result which satellites helped with it, for the terminal and the page."""

from collections.abc import Sequence

from common.protocol.messages import Option
from sim.model.results.model import Computation, TaskResult

_MAX_NAMED = 4


def helpers_of(task: TaskResult) -> list[str]:
    """Return the satellites other than its source that processed some of a task."""
    jobs = (span for span in task.timeline if isinstance(span, Computation) and span.on_board)
    return list({job.node: None for job in jobs if job.node != task.source})


def listed(names: Sequence[str]) -> str:
    """Return some names as a sentence has them. Of a long list it gives the first few."""
    if len(names) > _MAX_NAMED:
        return f"{', '.join(names[: _MAX_NAMED - 1])} and {len(names) - _MAX_NAMED + 1} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def option_name(option: Option) -> str:
    return f"help from {listed(option.helpers)}" if option.helpers else option.decision
