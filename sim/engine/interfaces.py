"""The interfaces round the stepper of nodes: what runs the nodes, their world, and the observers."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Protocol

from msgspec import Struct

from common.errors import ProtocolError
from common.protocol.codec import decode_as, decode_message
from common.protocol.messages import Action, Boot, Reply, Sensors, Step
from sim.model.mission.injection import Injection
from sim.model.results.model import Event, Result


class Answer(Struct, frozen=True):
    """The bytes of a node's reply. Its actions take effect `delay_s` after the step, in real time.

    A node that crashed in this process also gives its `exception`, for the traceback.
    """

    wire: bytes
    delay_s: float = 0.0
    exception: BaseException | None = None


class Exchange(Struct, frozen=True):
    """A step and its answer at the true time, as bytes and decoded. `reply` is None if the node crashed."""

    time_s: float
    node: str
    step_wire: bytes
    answer: Answer
    step: Step
    reply: Reply | None
    actions: list[Action]

    @classmethod
    def of(cls, time_s: float, step_wire: bytes, answer: Answer, step: Step | None = None) -> "Exchange":
        """Return the exchange of a step and its answer, decoding the answer and, unless given, the step."""
        step = step or decode_as(Step, step_wire)
        try:
            message = decode_message(answer.wire)
        except ProtocolError:
            message = None
        if type(message) is not Reply:
            return cls(time_s, step.node, step_wire, answer, step, None, [])
        return cls(time_s, step.node, step_wire, answer, step, message, message.actions)


class Pending(ABC):
    """In real time, a step that its node is still working on. The run goes on meanwhile."""

    @abstractmethod
    def took_s(self) -> float | None:
        """Return how long the node took, or None until it has answered or has been restarted."""

    @abstractmethod
    def outlasts(self, delay_s: float) -> bool:
        """Wait until the node has had the step for this long, and return True.

        Return False as soon as any node answers.
        """

    @abstractmethod
    def answer(self) -> Answer:
        """Return the answer, or raise RestartedError. Call this once, when `took_s` is known."""


class RestartedError(Exception):
    """Someone restarted a node's program, so the node needs a boot before it can take a step.

    In real time that becomes known only at `at_s`.
    """

    def __init__(self, kept_state: bool, at_s: float = 0.0) -> None:
        super().__init__()
        self.kept_state = kept_state
        self.at_s = at_s


class Fleet(Protocol):
    """Whatever runs the nodes: this process, other processes, or outside programs."""

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        """Give a node a step, and return its answer or the promise of one."""

    def power_off(self, node: str) -> None:
        """Stop a node, which loses everything that it has not stored."""

    def power_on(self, node: str) -> None:
        """Let a stopped node take steps again, of which the first is a boot."""


class Surroundings(ABC):
    """The world that nodes live in: a whole constellation, or a scripted world for one satellite."""

    @abstractmethod
    def boot(self, node: str, reset: bool) -> Boot:
        """Return the event that starts a node, with its configuration."""

    @abstractmethod
    def sensors(self, node: str) -> Sensors:
        """Return what a node measures now."""

    @abstractmethod
    def perform(self, node: str, action: Action) -> None:
        """Carry out one action of a node's reply."""

    @abstractmethod
    def restarted(self, node: str, kept_state: bool, awaited: Collection[str]) -> None:
        """Take in that someone restarted a node's program. It will yet be given the `awaited` tasks."""

    def clock_offset_s(self, node: str) -> float:
        """Return how far a node's clock is ahead of the true time."""
        return 0.0

    def watch_budget(self, node: str, budget_w: float | None) -> None:  # noqa: B027
        """Send a node `changed` once its budget has reached this level. This replaces any earlier alarm."""


class Observer:
    """Watches a run, and cannot change it. Override what you need."""

    def exchanged(self, exchange: Exchange) -> None:
        """Hear that a node has answered a step."""

    def restarted(self, kept_state: bool) -> None:
        """Hear that someone restarted a node's program, so the next step is a boot that no fault explains."""

    def happened(self, event: Event) -> None:
        """Hear of something that an operator would want to know."""

    def injected(self, injection: Injection) -> None:
        """Hear that a script has added a fault or a task, which the mission now has too."""

    def ended(self, result: Result) -> None:
        """Hear that the run has come to its end, and was not just left."""
