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


def find_clash(task: Task | None, first: Identity | None) -> str:
    """Return the error for a task that is not the `first` to have its id. An unknown one gives none."""
    return describe_clash(task, first) if task and first and identity_of(task) != first else ""


def describe_clash(task: Task, first: Identity) -> str:
    """Return the error for a task whose id was first given to another."""
    return f"{task.source} has reused the id {task.id!r}, which belongs to another task of {first.source}"
