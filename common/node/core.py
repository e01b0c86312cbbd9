"""The shape of a node's logic: time and an event go in; actions, a wake time and state to keep come out."""

from collections.abc import Callable, Mapping
from typing import Protocol

from common.protocol.codec import encode, pack_frame
from common.protocol.messages import Action, Boot, Event, Note, Send, Sensors
from common.protocol.packets import Packet


class Reaction:
    """What a node decides in one step. Its `writes` reach storage before any of its actions takes effect."""

    __slots__ = ("actions", "wake_at_budget_w", "wake_at_s", "writes")

    def __init__(self) -> None:
        self.actions: list[Action] = []
        self.wake_at_s: float | None = None
        self.wake_at_budget_w: float | None = None
        self.writes: dict[str, bytes | None] = {}

    def do(self, action: Action) -> None:
        self.actions.append(action)

    def send(self, to: str, packet: Packet) -> None:
        self.actions.append(Send(to, pack_frame(packet)))

    def note(self, kind: str, text: str, task: str = "") -> None:
        self.actions.append(Note(kind, text, task))

    def wake_by(self, time_s: float | None) -> None:
        """Ask to be woken at this time, unless an earlier one is asked for."""
        if time_s is not None and (self.wake_at_s is None or time_s < self.wake_at_s):
            self.wake_at_s = time_s

    def store(self, key: str, value: object) -> None:
        self.writes[key] = encode(value)

    def erase(self, key: str) -> None:
        self.writes[key] = None


class Core(Protocol):
    """A node's logic, as a state machine without I/O."""

    def step(self, now_s: float, event: Event, sensors: Sensors) -> Reaction: ...


# Builds a core from its boot message and what it stored before.
CoreFactory = Callable[[Boot, Mapping[str, bytes]], Core]


def is_due(time_s: float, now_s: float) -> bool:
    """Return whether a time has come.

    A wake time crosses a clock's offset twice, so it may be a bit early.
    """
    return time_s <= now_s + 1e-7
