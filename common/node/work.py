"""A job for a payload processor, and the two events in which it can end."""

from typing import NamedTuple

from common.protocol.messages import Event


class Work(NamedTuple):
    """A task's file, and the name of the processor that is to work on it.

    Both are empty for a task that only counts bits.
    """

    task: str
    bits: float
    frequency_hz: float
    processor: str
    payload: bytes


class Finished(NamedTuple):
    """The event that the processor has made a task's product."""

    task: str
    product: bytes


class Failed(NamedTuple):
    """The event that the processor could not make a task's product."""

    task: str
    reason: str


DeviceEvent = Event | Finished | Failed
