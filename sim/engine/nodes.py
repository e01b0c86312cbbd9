"""The one stepper of nodes: it boots each on first need, keeps its alarm, and switches it off and on."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from msgspec import Struct

from common.errors import EmulationError, ProtocolError
from common.protocol.codec import decode_message, encode
from common.protocol.messages import ArmWatchdog, Capture, Crash, Event, NewTask, Receive, Reply, Step, Wake
from sim.engine.clock import Clock, Phase, Timer
from sim.engine.in_order import InOrder, Place
from sim.engine.interfaces import Answer, Exchange, Fleet, Pending, RestartedError, Surroundings

_MAX_WAKES_AT_AN_INSTANT = 10_000
_WAKE = Wake()


@dataclass(slots=True)
class _Node:
    """What the stepper keeps of one node.

    `life` counts the times that the node was stopped, so that an answer from before a stop can be ignored.
    """

    sequence: int = 0
    outages: int = 0
    life: int = 0
    wake_at_s: float | None = None
    wake_at_budget_w: float | None = None
    alarm: Timer | None = None
    woken_s: float = -1.0
    wakes_at_that_instant: int = 0
    watchdog_s: float | None = None
    # In real time a node takes a while to answer, and what reaches it meanwhile waits.
    thinking: bool = False
    inbox: deque[Event] = field(default_factory=deque)
    # The instrument keeps the start of a file until the node has all of it.
    captured: list[Event] = field(default_factory=list)


class _SentStep(Struct):
    """A step that awaits its answer. It was sent at the true `time_s`, to a clock `offset_s` ahead."""

    time_s: float
    offset_s: float
    life: int
    step: Step
    wire: bytes
    place: Place | None = None


class Nodes:
    """Turns events into steps, and replies into actions. A node that nothing happens to is never booted."""

    def __init__(
        self, clock: Clock, fleet: Fleet, surroundings: Surroundings, observers: InOrder | None = None
    ) -> None:
        self._clock = clock
        self._fleet = fleet
        self._surroundings = surroundings
        self._observers = observers or InOrder(())
        self._awaited: dict[Pending, _SentStep] = {}
        self._nodes: dict[str, _Node] = {}

    def deliver(self, name: str, event: Event) -> None:
        """Give a node an event, after booting the node if this is its first.

        A node that is down misses the event. A node that is still working on a step gets the event
        afterwards.
        """
        node = self._nodes.get(name) or self.ensure_booted(name)
        if node.thinking:
            node.inbox.append(event)
        elif not node.outages:
            self._step(name, node, event)

    def ensure_booted(self, name: str) -> _Node:
        """Boot a node unless it has been booted before, and return the stepper's record of it."""
        if name not in self._nodes:
            self.boot(name, reset=False)
        return self._nodes[name]

    def boot(self, name: str, reset: bool) -> None:
        """Give a node its boot event, for the first time or after a `reset`."""
        self._step(name, self._nodes.setdefault(name, _Node()), self._surroundings.boot(name, reset))

    def watchdog_s(self, name: str) -> float | None:
        """Return the time-out of the watchdog that a node has armed, if it has."""
        return self.ensure_booted(name).watchdog_s

    def stop(self, name: str) -> bool:
        """Begin an outage of a node, and return whether it was up. It is down until its last outage ends."""
        node = self.ensure_booted(name)
        node.outages += 1
        if node.outages == 1:
            node.life += 1
            node.thinking = False
            node.inbox = deque()
            node.captured = []
            self._set_alarm(name, node, None)
            self._fleet.power_off(name)
        return node.outages == 1

    def start(self, name: str) -> bool:
        """End an outage of a node. Return whether that was its last, so that it now needs a boot."""
        node = self._nodes[name]
        node.outages -= 1
        if not node.outages:
            self._fleet.power_on(name)
        return not node.outages

    def _step(self, name: str, node: _Node, event: Event) -> None:
        """Send a node one event with its readings. Its answer is taken now, or in real time when it comes."""
        node.sequence += 1
        now_s = self._clock.now_s
        offset_s = self._surroundings.clock_offset_s(name)
        step = Step(name, node.sequence, now_s + offset_s, event, self._surroundings.sensors(name))
        sent = _SentStep(now_s, offset_s, node.life, step, encode(step))
        try:
            answer = self._fleet.exchange(name, sent.wire)
        except RestartedError as restart:
            self._take_restart(sent, restart.kept_state, restart.at_s)
            return
        if isinstance(answer, Answer):
            self._take_answer(node, sent, answer)
        else:
            node.thinking = True
            sent.place = self._observers.reserve()
            self._awaited[answer] = sent
            self._clock.gather_before_events(self._await_answers)

    def _await_answers(self, until_s: float) -> None:
        """Take the answers that nodes give in real time, until none can still come before the next event.

        The clock calls this before each event, for as long as any step is unanswered.
        """
        while self._awaited:
            for pending in [pending for pending in self._awaited if pending.took_s() is not None]:
                sent = self._awaited.pop(pending)
                assert sent.place
                try:
                    self._take_answer(self._nodes[sent.step.node], sent, pending.answer())
                except RestartedError as restart:
                    self._observers.fill(sent.place, None)
                    self._take_restart(sent, restart.kept_state, sent.time_s + (pending.took_s() or 0.0))
            next_s = self._clock.next_s()
            next_s = next_s if next_s <= until_s else math.inf  # a run ends with every step answered
            if self._awaited and all(
                pending.outlasts(next_s - sent.time_s) for pending, sent in self._awaited.items()
            ):
                return
        self._clock.gather_before_events(None)

    def _take_answer(self, node: _Node, sent: _SentStep, answer: Answer) -> None:
        """Decode an answer, tell the observers, and carry its reply out once its delay has passed."""
        exchange = Exchange.of(sent.time_s, sent.wire, answer, sent.step)
        if sent.place:
            self._observers.fill(sent.place, exchange)
        else:
            self._observers.exchanged(exchange)
        reply = checked_reply(exchange)
        event = sent.step.event
        if type(event) is Capture and node.life == sent.life:
            node.captured.append(event)
        elif node.captured and type(event) is NewTask:
            node.captured = []
        if answer.delay_s:
            self._resume_at(
                sent.time_s + answer.delay_s, sent, partial(self._carry_out, reply, sent.offset_s)
            )
        else:
            self._carry_out(reply, sent.offset_s)

    def _carry_out(self, reply: Reply, offset_s: float) -> None:
        """Perform a reply's actions, and set the alarms that it asks for."""
        name = reply.node
        node = self._nodes[name]
        for action in reply.actions:
            if type(action) is ArmWatchdog:
                node.watchdog_s = action.timeout_s
            self._surroundings.perform(name, action)
        wake_at_s = None if reply.wake_at_s is None else reply.wake_at_s - offset_s
        if wake_at_s != node.wake_at_s:
            self._set_alarm(name, node, wake_at_s)
        if reply.wake_at_budget_w or node.wake_at_budget_w:
            node.wake_at_budget_w = reply.wake_at_budget_w
            self._surroundings.watch_budget(name, reply.wake_at_budget_w)

    def _take_restart(self, sent: _SentStep, kept_state: bool, at_s: float) -> None:
        """Have a node whose program was restarted during a step recover, now or at the later time `at_s`."""
        name = sent.step.node
        recover = partial(self._recover, name, self._nodes[name], sent.step.event, kept_state)
        if at_s > sent.time_s:
            self._resume_at(at_s, sent, recover)
        else:
            recover()

    def _resume_at(self, time_s: float, sent: _SentStep, action: Callable[[], None]) -> None:
        """Keep a node busy until a time, then do the action and give the node the events that have waited.

        Nothing is done if the node is stopped first.
        """
        name = sent.step.node
        node = self._nodes[name]

        def resume() -> None:
            if node.life == sent.life:
                node.thinking = False
                action()
                self._empty_inbox(name, node)

        if node.life == sent.life:
            node.thinking = True
        self._clock.at(time_s, resume)

    def _recover(self, name: str, node: _Node, missed: Event, kept_state: bool) -> None:
        """Boot a restarted program, and give it again the event that it missed and any file it was taking.

        The missed event is given again only if it came from outside, and not from the old program's own
        orders.
        """
        node.sequence -= 1
        from_outside = [missed] if isinstance(missed, Capture | NewTask | Receive) else []
        node.inbox = deque([*node.captured, *from_outside, *node.inbox])
        node.captured = []
        awaited = {event.task.id for event in node.inbox if isinstance(event, NewTask)}
        self._surroundings.restarted(name, kept_state, awaited)
        self._observers.restarted(kept_state)
        # A first boot clears any storage, so a replay forgets what the program forgot.
        self.boot(name, reset=kept_state)
        self._empty_inbox(name, node)

    def _empty_inbox(self, name: str, node: _Node) -> None:
        """Give a node the events that have waited for it, until it is busy with a step again."""
        while node.inbox and not node.thinking:
            self._step(name, node, node.inbox.popleft())

    def _set_alarm(self, name: str, node: _Node, wake_at_s: float | None) -> None:
        """Replace a node's alarm by one at this true time, or clear the alarm with None."""
        if node.alarm:
            node.alarm.cancel()
        node.wake_at_s = wake_at_s
        node.alarm = None
        if wake_at_s is not None:
            node.alarm = self._clock.at(wake_at_s, partial(self._wake, name), Phase.WAKE)

    def _wake(self, name: str) -> None:
        """Give a node the event `wake` as its alarm rings.

        Raise an error if it does so endlessly at one time.
        """
        node = self._nodes[name]
        now_s = self._clock.now_s
        node.wake_at_s = node.alarm = None
        node.wakes_at_that_instant = node.wakes_at_that_instant + 1 if node.woken_s == now_s else 1
        node.woken_s = now_s
        if node.wakes_at_that_instant > _MAX_WAKES_AT_AN_INSTANT:
            raise EmulationError(f"{name} keeps asking to wake at {now_s:g} s, so time cannot move on")
        self.deliver(name, _WAKE)


def checked_reply(exchange: Exchange) -> Reply:
    """Return an exchange's reply, or raise EmulationError if the node crashed or answered something else."""
    step = exchange.step
    reply = exchange.reply
    if reply and reply.sequence == step.sequence and reply.node == step.node:
        return reply
    try:
        message = decode_message(exchange.answer.wire)
    except ProtocolError as error:
        raise EmulationError(f"{step.node} sent a malformed reply at {step.time_s:g} s: {error}") from None
    if isinstance(message, Crash):
        text = f"{step.node} crashed at {step.time_s:g} s: {message.reason}"
        raise EmulationError(text) from exchange.answer.exception
    raise EmulationError(f"{step.node} answered step {step.sequence} with something other than its reply")
