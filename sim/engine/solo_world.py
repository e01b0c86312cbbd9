"""A world of one satellite, whose links and supply a script sets."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from msgspec import Raw

from common.errors import ProtocolError
from common.protocol import messages
from common.protocol.codec import encode, unpack_frame
from common.protocol.config import AgentConfig
from common.protocol.messages import Action, Boot, Event, LinkReading, Sensors
from common.protocol.packets import Data
from sim.engine.activities import Progress
from sim.engine.clock import Clock, Timer
from sim.engine.interfaces import Fleet, Surroundings
from sim.engine.nodes import Nodes

M = TypeVar("M", covariant=True)


@dataclass(frozen=True)
class Output(Generic[M]):
    """A packet that the agent sent `to` a node, or another of its actions. Only data has a `power_w`."""

    time_s: float
    message: M
    to: str | None = None
    power_w: float | None = None


@dataclass(eq=False, kw_only=True)
class _Frame(Progress):
    """A frame that is on the air or waits for it. It stops at `end_bits`, which is early if it is cut."""

    output: Output[object]
    end_bits: float


class SoloWorld(Surroundings):
    """One satellite's hardware, with nothing metered. A script sets its readings.

    `links` maps each peer in view to its reading, and `stations` says which are on the ground. A frame or a
    computation ends when it would with the readings at its start, or at its last retuning. Frames leave one
    at a time. A frame that is no packet is output as its error.
    """

    def __init__(self, config: AgentConfig, fleet: Fleet) -> None:
        self.config = config
        self.clock = Clock()
        self.nodes = Nodes(self.clock, fleet, self)
        self.links: dict[str, LinkReading] = {}
        self.stations: set[str] = set()
        self.supply_w = config.power_budget_w
        self.charge_j: float | None = None
        self.outputs: list[Output[object]] = []
        self.processing: messages.Process | None = None
        self._computation = Progress(0.0, 0.0)
        self._frames: deque[_Frame] = deque()
        self._pending: list[Timer] = []

    @property
    def now_s(self) -> float:
        return self.clock.now_s

    @property
    def on_air(self) -> list[Output[object]]:
        """The frame that is leaving, and those that wait for it."""
        return [frame.output for frame in self._frames]

    def restart(self, reset: bool) -> None:
        """Drop all work that is under way, and boot the agent."""
        for timer in self._pending:
            timer.cancel()
        self._pending.clear()
        self._frames.clear()
        self.processing = None
        self.nodes.boot(self.config.name, reset)

    def give(self, event: Event) -> None:
        """Give the agent an event now."""
        self.nodes.deliver(self.config.name, event)

    def after(self, delay_s: float, event: Event) -> None:
        """Give the agent an event after a delay, unless it is restarted first."""
        self._pending.append(self.clock.at(self.clock.now_s + delay_s, partial(self.give, event)))

    def instants(self, duration_s: float) -> Iterator[None]:
        """Move time on by a duration, yielding at once and then after each instant that has an event."""
        until_s = self.clock.now_s + duration_s
        yield
        while (next_s := self.clock.next_s()) <= until_s:
            self.clock.run(next_s)
            yield
        self.clock.now_s = max(self.clock.now_s, until_s)

    def boot(self, node: str, reset: bool) -> Boot:
        return Boot("agent", Raw(encode(self.config)), reset)

    def sensors(self, node: str) -> Sensors:
        sent_bits = self._frames[0].bits_at(self.now_s) if self._frames else 0.0
        return Sensors(self.links, self.supply_w, self.charge_j, sent_bits)

    def perform(self, node: str, action: Action) -> None:
        """Add an action of the agent to `outputs`, and start, change or pause the work that it orders."""
        now_s = self.now_s
        output = _output(now_s, action)
        self.outputs.append(output)
        match action:
            case messages.Transmit():
                bits = output.message.chunk_bits if isinstance(output.message, Data) else 0.0
                self._frames.append(_Frame(bits, now_s, output=output, end_bits=bits))
                if len(self._frames) == 1:
                    self._radiate(action.power_w)
            case messages.Retune() if self._frames:
                frame = self._frames[0]
                frame.end_bits = frame.bits if action.bits is None else min(action.bits, frame.bits)
                self._radiate(action.power_w)
            case messages.Process():
                rate_bps = 1 / self.config.cpu.time_s(1.0, action.frequency_hz)
                self.processing = action
                self._computation = Progress(action.bits, now_s, rate_bps)
                duration_s = self.config.cpu.time_s(action.bits, action.frequency_hz)
                self._end_in(self._computation, duration_s, partial(self._processed, action.task, None))
            case messages.Pause() if self.processing:
                self._computation.count_bits(now_s)
                paused = partial(self._processed, self.processing.task, self._computation.done_bits)
                self._end_in(self._computation, 0.0, paused)

    def restarted(self, node: str, kept_state: bool, awaited: Collection[str]) -> None:
        """Do nothing, since nothing outside the agent has to know."""

    def cut(self) -> None:
        """End the frame on the air where it is, at a whole byte."""
        if self._frames:
            frame = self._frames[0]
            frame.count_bits(self.now_s)
            frame.end_bits = frame.done_bits // 8 * 8
            self._end_in(frame, 0.0, self._sent)

    def has_left(self, frame: Output[object], cut_bits: float | None) -> None:
        """Hear that a frame has left, before the agent does. A script may then play the receiver."""

    def _radiate(self, power_w: float) -> None:
        """Send the rest of the first frame at a power. As in a run, one that goes nowhere takes no time."""
        frame = self._frames[0]
        radio = self.config.radio
        frame.count_bits(self.now_s)
        frame.end_bits = max(frame.end_bits, frame.done_bits)
        to = frame.output.to or ""
        if link := self.links.get(to):
            channel = radio.channel(
                to in self.stations, link.gain_per_w, link.distance_m, self.supply_w, link.rate_bps
            )
            frame.rate_bps = radio.rate_bps(channel, power_w)
        left_s = (frame.end_bits - frame.done_bits) / frame.rate_bps if frame.rate_bps else 0.0
        self._end_in(frame, left_s, self._sent)

    def _end_in(self, work: Progress, duration_s: float, end: Callable[[], None]) -> None:
        """Have the clock call `end` for some work after a duration, unless the agent is restarted first."""
        work.timer = self.clock.at(self.now_s + duration_s, end)
        self._pending.append(work.timer)

    def _sent(self) -> None:
        """End the frame on the air, start the next, and tell the script and then the agent."""
        frame = self._frames.popleft()
        cut_bits = frame.end_bits if frame.end_bits < frame.bits else None
        if self._frames:
            self._radiate(self._frames[0].output.power_w or 0.0)
        self.has_left(frame.output, cut_bits)
        self.give(messages.Sent(bits=cut_bits))

    def _processed(self, task: str, bits: float | None) -> None:
        """Free the processor, and tell the agent that its job is done or has paused after so many bits."""
        self.processing = None
        self.give(messages.Processed(task, bits))


def _output(now_s: float, action: Action) -> Output[object]:
    """Return an action as a script sees it, with the packet of any frame decoded."""
    if isinstance(action, messages.Transmit):
        return Output(now_s, _packet(action.frame), action.to, action.power_w)
    if isinstance(action, messages.Send):
        return Output(now_s, _packet(action.frame), action.to)
    return Output(now_s, action)


def _packet(frame: bytes) -> object:
    """Return the packet in a frame, or the error if the frame is malformed."""
    try:
        return unpack_frame(frame)
    except ProtocolError as error:
        return error
