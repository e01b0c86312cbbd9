"""The harness's side of the session with outside programs, over any number of listeners."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import zmq

from common.errors import EmulationError, InputError, ProtocolError
from common.logs import log
from common.node.groups import describe_group
from common.node.throttled import ThrottledWarning
from common.protocol.codec import decode_as, decode_message, encode
from common.protocol.messages import Boot, Bye, Crash, Hello, Reply, Step
from common.transport.endpoints import Ipc, Serial
from sim.engine.interfaces import RestartedError
from sim.runtime.outside.attendant import Attendant
from sim.runtime.outside.fitting import Fitter, with_note
from sim.runtime.outside.keyring import Keyring
from sim.runtime.outside.listeners import (
    Listener,
    Peer,
    SerialListener,
    is_local,
    open_listener,
    parse_listen,
)
from sim.runtime.outside.open_files import check_room, make_room
from sim.runtime.outside.question import Question
from sim.runtime.outside.registry import Instance, Registry

_ANY_LOOPBACK_PORT = "tcp://127.0.0.1:0"
# Polling counts whole milliseconds and sleeping overshoots, so the end of a wait watches the clock.
SPIN_S = 0.002
_CHECK_EVERY_S = 0.05
_BYE_ATTEMPTS = 10
_BYE_EVERY_S = 0.1


class Gateway:
    """Greets outside programs, and sends each step until it is answered.

    `check` is called now and then during every wait, and may end it by raising.
    """

    def __init__(
        self, nodes: Collection[str], listeners: Sequence[Listener], keyring: Keyring | None
    ) -> None:
        self.listeners = list(listeners)
        self.keyring = keyring
        self.registry = Registry(nodes, keyring)
        self.dropped = ThrottledWarning("dropped a malformed message from outside")
        self.check: Callable[[], None] = lambda: None
        self.parted: set[Peer] = set()
        self.last_unasked: Reply | None = None
        self.lock = threading.RLock()
        self._attendant = Attendant(self.lock, self._attend)
        self._questions: dict[Question, None] = {}
        self._outstanding: dict[Peer, Question] = {}
        self._fitter, self._oversize = Fitter(), ThrottledWarning("a step was too large for its agent")

    def add_terminal(self) -> str:
        """Listen on a new pseudo-terminal too, and return the path of its far end."""
        listener = SerialListener.on_terminal()
        self.listeners.append(listener)
        return listener.endpoint.device

    def await_nodes(self, wait_s: float) -> None:
        registry = self.registry

        def have_come() -> bool:
            check_room()
            return len(registry.holders) == len(registry.nodes)

        if not self.serve(wait_s, until=have_come):
            absent = describe_group(node for node in registry.nodes if node not in registry.holders)
            refusal = (
                f"; a program was refused, since {registry.last_refusal}" if registry.last_refusal else ""
            )
            raise EmulationError(
                f"{absent} did not attach within {wait_s:g} s (see --wait){refusal}{self._drops_since(0)}"
            )

    def exchange(self, node: str, wire: bytes, timeout_s: float) -> bytes:
        """Return a node's reply to a step, or its crash, however often the step has to be repeated."""
        with self.lock:
            question = self._pose(node, wire, timeout_s)
            try:
                self.serve(math.inf, until=lambda: question.settled_s is not None)
            finally:
                self._questions.pop(question, None)
        return self.answer_to(question)

    def ask(self, node: str, wire: bytes, timeout_s: float, due_s: float) -> Question:
        """Have a step sent at `due_s`, and its answer taken when it comes, whoever is serving then."""
        with self.lock:
            question = self._pose(node, wire, timeout_s)
            question.due_s = due_s
            self._press_questions()
            self._attendant.call()
        return question

    def answer_to(self, question: Question) -> bytes:
        """Return the answer to a settled question, or raise RestartedError if a restart settled it."""
        if question.answer is None:
            raise RestartedError(self.registry.holders[question.step.node].hello.keeps_state)
        return with_note(question.answer, question.loss) if question.loss else question.answer

    def serve(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Take messages and answer hellos for a while. Return True if `until` came true first."""
        end_s = time.monotonic() + duration_s
        with self.lock:
            while not until():
                awaited = len(self._questions)
                self._poll(end_s - time.monotonic())
                if len(self._questions) == awaited:  # an answer counts, even if its program has ended since
                    self.check()
                if time.monotonic() >= end_s:
                    return until()
        return True

    def peer_of(self, node: str) -> Peer:
        return self.registry.holders[node].peer

    def hears_hello(self, node: str, within_s: float) -> bool:
        """Wait for a hello from the node's program, or from one that takes its place."""
        holders = self.registry.holders
        session, hellos = holders[node], holders[node].hellos
        within_s += session.peer.listener.pace.airtime_s(len(encode(session.hello)))
        return self.serve(within_s, until=lambda: session.hellos > hellos or holders[node] is not session)

    def forget(self, nodes: Collection[str]) -> None:
        """Treat these nodes as not attached, since their program has ended."""
        for node in nodes:
            self.registry.holders.pop(node, None)

    def part(self) -> None:
        """Say bye until each program has said it back, within a bound. One may be reconnecting."""
        self.check = lambda: None
        self._attendant.dismiss()
        self._questions.clear()
        self.serve(0.0)
        self.registry.refuse_claims()

        def staying() -> list[Instance]:
            return [session for session in self.registry.sessions if session.peer not in self.parted]

        for _ in range(_BYE_ATTEMPTS):
            for session in staying():
                session.peer.send(encode(Bye()))
            if self.serve(_BYE_EVERY_S, until=lambda: not staying()):
                break
        self.registry.holders.clear()

    def close(self) -> None:
        for listener in self.listeners:
            listener.close()

    def _pose(self, node: str, wire: bytes, timeout_s: float) -> Question:
        question = Question(decode_as(Step, wire), wire, timeout_s, self.dropped.count)
        self._questions[question] = None
        return question

    def _attend(self) -> bool:
        if self._questions:
            self._poll(0.0)
        return bool(self._questions)

    def _poll(self, timeout_s: float) -> None:
        awaited = len(self._questions)
        timeout_s = min(timeout_s, self._press_questions() - time.monotonic(), _CHECK_EVERY_S)
        timeout_s = max(timeout_s, 0.0) if len(self._questions) == awaited else 0.0
        sources = [source for listener in self.listeners for source in listener.sources()]
        if not sources:
            time.sleep(timeout_s)
        elif zmq.zmq_poll(sources, math.ceil(1e3 * timeout_s)):
            for listener in self.listeners:
                for peer, arrival in listener.receive():
                    self._take(peer, arrival)

    def _press_questions(self) -> float:
        """Send the steps that are due, to each program one at a time. Return when more will be due."""
        self._outstanding, next_s = {}, math.inf
        for question in list(self._questions):
            node = question.step.node
            peer, now_s = self.peer_of(node), time.monotonic()
            if now_s < question.due_s:
                next_s = min(next_s, question.due_s - SPIN_S)
                continue
            question.asked_s = min(question.asked_s, now_s)
            if peer in self._outstanding:
                continue
            if node in self.registry.unbooted:
                if not isinstance(question.step.event, Boot):
                    self._settle(question, None)
                    continue
                self.registry.unbooted.remove(node)
                question.heard_hello(math.inf)
            self._outstanding[peer], pace = question, peer.listener.pace
            question.longest_reply_bytes = max(question.longest_reply_bytes, peer.listener.arriving_bytes)
            if now_s >= question.deadline_s(pace):
                raise EmulationError(
                    f"{node} gave no answer within {question.timeout_s:g} s (see --timeout)"
                    + self._drops_since(question.dropped_before)
                )
            if now_s >= question.send_at_s(pace):
                if limit_bytes := self.registry.holders[node].hello.max_message_bytes:
                    self._fit(question, limit_bytes)
                peer.send(question.wire)
                question.sent(pace, time.monotonic())
            next_s = min(next_s, question.send_at_s(pace), question.deadline_s(pace))
        return next_s

    def _fit(self, question: Question, limit_bytes: int) -> None:
        question.wire, loss = self._fitter.fit(question.step, question.wire, limit_bytes)
        if loss:
            question.loss = loss
            self._oversize.add(f"{question.step.node} {loss}")

    def _settle(self, question: Question, answer: bytes | None) -> None:
        question.answer, question.settled_s = answer, time.monotonic()
        del self._questions[question]

    def _take(self, peer: Peer, arrival: bytes | ProtocolError) -> None:
        if isinstance(arrival, ProtocolError):
            self.dropped.add(str(arrival))
            if question := self._outstanding.get(peer):
                question.heard_damage()
            return
        try:
            message = decode_message(arrival)
        except ProtocolError as error:
            self.dropped.add(str(error))
            return
        match message:
            case Hello():
                self.registry.greet(peer, message)
                for question in self._outstanding.values():  # its connection may be a new one
                    if peer == self.peer_of(question.step.node):
                        question.heard_hello(peer.listener.pace.written_s(time.monotonic()))
            case Reply() | Crash():
                self._take_answer(peer, message, arrival)
            case Bye():
                self.parted.add(peer)
            case _:
                self.dropped.add(f"only the harness may send a {type(message).__name__.lower()}")

    def _take_answer(self, peer: Peer, answer: Reply | Crash, wire: bytes) -> None:
        holder, question = self.registry.holders.get(answer.node), self._outstanding.get(peer)
        if holder is None or holder.peer != peer:
            self.dropped.add(f"an answer for {answer.node} came over a connection that does not hold it")
            return
        holder.heard_s = time.monotonic()
        if question is None or question not in self._questions or question.step.node != answer.node:
            return
        is_its_answer = isinstance(answer, Crash) or answer.sequence == question.step.sequence
        if is_its_answer and answer.node not in self.registry.unbooted:
            if question.copies == 1:
                peer.listener.pace.has_cleared(holder.heard_s)
            self._settle(question, wire)
        elif isinstance(answer, Reply):
            self.last_unasked = answer

    def _drops_since(self, count: int) -> str:
        """Return what to add to an error about the malformed messages since the count was `count`."""
        dropped = self.dropped.count - count
        return f"; malformed messages: {dropped}, the last with: {self.dropped.last_cause}" if dropped else ""


@contextmanager
def open_gateway(
    nodes: Collection[str], listen: Sequence[str], keys: Path | None, insecure: bool
) -> Iterator[Gateway]:
    endpoints = [parse_listen(text) for text in listen or [_ANY_LOOPBACK_PORT]]
    if keys and insecure:
        raise InputError("--keys and --insecure contradict each other")
    for endpoint in endpoints:
        if not (is_local(endpoint) or keys or insecure):
            raise InputError(
                f"{endpoint} is beyond loopback, so it needs --keys DIR (`sat2c keys` makes them), "
                "or --insecure to let anyone there attach"
            )
    keyring = Keyring(keys) if keys else None
    keyless = describe_group(node for node in nodes if node not in keyring.client_of) if keyring else ""
    if keyless and not any(isinstance(endpoint, Serial | Path) for endpoint in endpoints):
        raise InputError(f"{keys} lists no key for {keyless}: add one with `sat2c keys`")
    make_room(len(nodes), over_ipc=any(isinstance(at, Ipc) for at in endpoints))
    with closing(Gateway(nodes, [], keyring)) as gateway, ExitStack() as stack:
        for at in endpoints:
            gateway.listeners.append(open_listener(at, keyring))
        stack.callback(gateway.part)
        yield gateway
        if gateway.dropped.count:
            log("warning", "malformed messages from outside were dropped", count=gateway.dropped.count)
