"""The harness's end of the session: one ZeroMQ socket that every process connects to."""

import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress

import zmq

from common.errors import EmulationError, ProtocolError
from common.limits import MAX_MESSAGE_BYTES
from common.logs import log
from common.protocol.codec import decode_message, encode
from common.protocol.messages import PROTOCOL_VERSION, Hello, Welcome

_PROMPT_MS = 5


class Hub:
    """Exchanges steps with the processes of the emulated nodes.

    `on_alarm` is called when `alarm_fd` is readable, so that a death ends a wait at once.
    """

    def __init__(self, endpoint: str, alarm_fd: int, on_alarm: Callable[[], None]) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.rcvtimeo = _PROMPT_MS
        self._socket.backlog = 1024
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.bind(endpoint)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(alarm_fd, zmq.POLLIN)
        self._alarm_fd, self._on_alarm = alarm_fd, on_alarm
        self._peers: dict[str, bytes] = {}

    def await_nodes(self, nodes: Collection[str], timeout_s: float) -> None:
        """Wait for nodes to connect.

        The time-out runs from the latest arrival, since they come one by one.
        """
        for node in nodes:
            while node not in self._peers:
                received = self._receive(time.monotonic() + timeout_s)
                if received is None:
                    raise EmulationError(f"{node} did not connect within {timeout_s:g} s")
                self._greet(*received)

    def forget(self, node: str) -> None:
        del self._peers[node]

    def exchange(self, node: str, step: bytes, timeout_s: float) -> bytes:
        peer, deadline_s = self._peers[node], time.monotonic() + timeout_s
        self._socket.send(peer, zmq.SNDMORE)
        self._socket.send(step)
        with suppress(zmq.Again):  # most answers come at once, and waiting on the socket alone is quicker
            sender, answer = self._socket.recv(), self._socket.recv()
            if sender == peer:
                return answer
            self._greet(sender, answer)
        while received := self._receive(deadline_s):
            if received[0] == peer:
                return received[1]
            self._greet(*received)
        raise EmulationError(f"{node} hangs: it gave no answer within {timeout_s:g} s (see --timeout)")

    def check_alarm(self) -> None:
        if self._alarm_fd in dict(self._poller.poll(0)):
            self._on_alarm()

    def close(self) -> None:
        self._context.destroy()

    def _receive(self, deadline_s: float) -> tuple[bytes, bytes] | None:
        while ready := dict(self._poller.poll(max(0, math.ceil(1e3 * (deadline_s - time.monotonic()))))):
            if self._alarm_fd in ready:
                self._on_alarm()
            if self._socket in ready:
                peer, *parts = self._socket.recv_multipart()
                return peer, b"".join(parts)
        return None

    def _greet(self, peer: bytes, wire: bytes) -> None:
        try:
            hello = decode_message(wire)
        except ProtocolError as error:
            log("warning", "dropped a malformed message", cause=str(error))
            return
        if isinstance(hello, Hello):
            self._peers.update(dict.fromkeys(hello.nodes, peer))
            self._socket.send_multipart([peer, encode(Welcome(PROTOCOL_VERSION))])
