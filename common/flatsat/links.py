"""Carrying a node's frames: over the radio while a window is open, and over the ground network."""

import secrets
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from typing import NoReturn

from msgspec import Struct

from common.errors import InputError, ProtocolError
from common.flatsat.config import NodeConfig
from common.flatsat.console import Console
from common.flatsat.windows import Windows
from common.node.event_loop import EventLoop
from common.physics.link import flight_time_s
from common.protocol.codec import decode_as, encode, unpack_frame, with_crc, without_crc
from common.protocol.messages import Receive
from common.protocol.packets import PLANNER, Custody
from common.quantities import Name
from common.recent import Recent
from common.transport.keys import KeyPair
from common.transport.segments import Joiner, cut_frame
from common.transport.udp_port import UdpPort
from common.transport.zmq_port import ZmqPeer, ZmqPort

# The segments of a long frame leave this far apart, so that they do not overflow their receiver's buffer.
_SEGMENT_GAP_S = 1e-4
_FRAME_GAP_S = 1e-6
_REMEMBERED_ENVELOPES = 4096
# An envelope is a MessagePack array of four, whereas a packet is a map.
_ENVELOPE_MARK = b"\x94"


class _Envelope(Struct, frozen=True, array_like=True):
    """A frame between a satellite and the planner, which other nodes pass on. `serial` tells copies apart."""

    sender: Name
    to: Name
    serial: bytes
    frame: bytes


class Links:
    """A node's end of the radio and of the ground network.

    The ground network is ZeroMQ, and is always up. It joins the planner to the stations, and to the
    satellites too unless the planner is relayed. The radio is UDP, or ZeroMQ as well if the nodes have keys.
    `dropped` counts the damaged and foreign datagrams.
    """

    def __init__(self, config: NodeConfig, key: KeyPair | None, events: EventLoop, console: Console) -> None:
        self.windows = Windows(config.windows)
        self.dropped = 0
        self._config = config
        self._events = events
        self._console = console
        self._joiner = Joiner()
        self._envelopes: Recent[bytes, None] = Recent(_REMEMBERED_ENVELOPES)
        self._last_arrival_s: dict[str, float] = {}
        self._peers = {name: peer for name, peer in config.nodes.items() if name != config.name}
        endpoints = {
            name: ZmqPeer(peer.endpoint, peer.public_key or "") for name, peer in self._peers.items()
        }
        self._zmq = ZmqPort(config.flatsat, config.name, endpoints, key, self._receive, self._drop)
        self._udp: UdpPort | None = None
        self._has_key = key is not None
        self._is_open = False

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Listen at the node's address, and connect to the peers that it reaches by ZeroMQ."""
        with ExitStack() as stack:
            stack.enter_context(closing(self._zmq)).listen(self._config.own.endpoint)
            peers = {name for name in self._peers if self._is_on_ground_network(name)}
            if self._has_key:
                peers |= {window.peer for window in self._config.windows}
            elif self._config.name != PLANNER:
                self._udp = stack.enter_context(self._udp_port())
            for peer in peers:
                self._zmq.connect(peer)
            self._is_open = True
            try:
                yield
            finally:
                self._is_open = False

    async def receive(self) -> NoReturn:
        """Take in what comes by ZeroMQ, until cancelled. The event loop watches the UDP socket itself."""
        await self._zmq.receive()

    def send(self, to: str, frame: bytes) -> None:
        """Send a frame, which is lost if no link to its addressee is up."""
        name = self._config.name
        if PLANNER in (name, to) and not self._is_on_ground_network(to):
            self._pass_on(_Envelope(name, to, secrets.token_bytes(8), frame), came_from=name)
        else:
            self._send_to_neighbour(to, frame)

    def send_control(self, to: str, frame: bytes) -> None:
        """Send a frame that is no data, and tell the operator if it takes custody of a whole part."""
        packet = unpack_frame(frame)
        if isinstance(packet, Custody) and packet.verdict == "taken" and not packet.sender:
            self._console.say(f"stored its {packet.part} data, from {to}", packet.task)
        self.send(to, frame)

    def _is_on_ground_network(self, peer: str) -> bool:
        """Return whether the ground network joins this node to a peer."""
        if peer not in self._peers:
            return False
        roles = {self._config.own.role, self._peers[peer].role}
        return "planner" in roles and ("station" in roles or not self._config.is_relayed)

    def _send_to_neighbour(self, to: str, frame: bytes) -> None:
        """Hand a frame's datagrams to their port in order, each once light has had the time to get there."""
        now_s = self._events.now_s()
        send: Callable[[str, bytes], None] = self._zmq.send
        arrival_s = now_s
        if not self._is_on_ground_network(to):
            distance_m = self.windows.distances_m(now_s).get(to)
            if distance_m is None:
                return
            send = self._udp.send if self._udp else send
            arrival_s += flight_time_s(distance_m)
        arrival_s = max(arrival_s, self._last_arrival_s.get(to, arrival_s) + _FRAME_GAP_S)
        for number, datagram in enumerate(cut_frame(frame, self._config.max_frame_bytes)):
            self._last_arrival_s[to] = arrival_s + number * _SEGMENT_GAP_S
            self._events.call_at(self._last_arrival_s[to], partial(self._emit, send, to, datagram))

    def _emit(self, send: Callable[[str, bytes], None], to: str, datagram: bytes) -> None:
        if self._is_open:
            send(to, datagram)

    def _pass_on(self, envelope: _Envelope, came_from: str) -> None:
        """Send an envelope to its addressee if that is a neighbour, or else to every other neighbour.

        No node knows which others are running, so flooding is what finds a way if there is one.
        """
        self._envelopes[envelope.serial] = None
        neighbours = [name for name in self._peers if self._is_on_ground_network(name)]
        neighbours += self.windows.distances_m(self._events.now_s())
        if envelope.to in neighbours:
            neighbours = [envelope.to]
        sealed = with_crc(encode(envelope))
        for neighbour in neighbours:
            if neighbour not in (came_from, envelope.sender):
                self._send_to_neighbour(neighbour, sealed)

    def _receive(self, sender: str, datagram: bytes) -> None:
        try:
            frame = self._joiner.add(sender, datagram)
            if frame is not None and frame.startswith(_ENVELOPE_MARK):
                self._open_envelope(sender, decode_as(_Envelope, without_crc(frame)))
            elif frame is not None:
                self._deliver(sender, frame)
        except ProtocolError as error:
            self._drop(f"from {sender}: {error}")

    def _open_envelope(self, came_from: str, envelope: _Envelope) -> None:
        ends = {envelope.sender, envelope.to}
        if not (self._config.is_relayed and PLANNER in ends and ends <= self._config.nodes.keys()):
            raise ProtocolError(f"nothing is relayed from {envelope.sender!r} to {envelope.to!r}")
        if envelope.serial in self._envelopes:
            return
        if envelope.to == self._config.name:
            self._envelopes[envelope.serial] = None
            self._deliver(envelope.sender, envelope.frame)
        else:
            self._pass_on(envelope, came_from)

    def _deliver(self, sender: str, frame: bytes) -> None:
        unpack_frame(frame)  # raises for a damaged frame, which is counted here and not by the core
        self._events.post(Receive(sender, frame))

    def _drop(self, cause: str) -> None:
        """Count a datagram that is dropped, and report the first, the second, the fourth and so on."""
        self.dropped += 1
        if self.dropped.bit_count() == 1:
            self._console.complain(f"dropped a datagram ({self.dropped} so far): {cause}")

    def _udp_port(self) -> UdpPort:
        own = self._config.own
        bound = socket.socket(socket.AF_INET6 if ":" in own.host else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            bound.bind((own.host, own.port))
        except OSError as error:
            bound.close()
            raise InputError(
                f"cannot listen on UDP port {own.port} of {own.host}: {error.strerror}"
            ) from None
        addresses = {name: (peer.host, peer.port) for name, peer in self._peers.items() if name != PLANNER}
        return UdpPort(bound, addresses, self._receive, self._drop)
