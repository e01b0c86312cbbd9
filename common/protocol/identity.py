"""Telling a repeat of a task from another task that has the same id."""

from typing import NamedTuple

from common.protocol.packets import Task


class Identity(NamedTuple):
    """The fields that every copy of a task has in common, apart from its id."""

    source: str
    size_bits: float
    due_s: float


def identity_of(task: Task) -> Identity:
    return Identity(task.source, task.size_bits, task.due_s)


def describe_clash(task: Task, first: Identity) -> str:
    """Return the error for a task whose id was first given to another."""
    return f"{task.source} has reused the id {task.id!r}, which belongs to another task of {first.source}"
