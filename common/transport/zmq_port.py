"""A ZeroMQ port that exchanges datagrams with named peers, under CURVE if it has a key."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, NoReturn

import zmq
import zmq.asyncio

from common.errors import InputError
from common.transport.endpoints import Tcp
from common.transport.keys import KeyPair
from common.transport.segments import MAX_DATAGRAM_BYTES

# A host that has lost power closes nothing, so TCP has to give up on it.
_GONE_AFTER_MS = 4000
# CURVE adds some bytes to each message.
_MAX_MESSAGE_BYTES = MAX_DATAGRAM_BYTES + 2**10


class ZmqPeer(NamedTuple):
    endpoint: Tcp
    public_key: str


class ZmqPort:
    """Listens on one PULL socket, and sends to each peer's through a PUSH socket.

    A message has three parts: the name of the `network`, the sender's name and a datagram. What is sent to a
    peer that is down is lost, as on the air, so that it cannot come stale. `deliver` gets each datagram with
    its sender's name, and `drop` the cause of each foreign message and refused key.
    """

    def __init__(
        self,
        network: str,
        name: str,
        peers: Mapping[str, ZmqPeer],
        key: KeyPair | None,
        deliver: Callable[[str, bytes], None],
        drop: Callable[[str], None],
    ) -> None:
        self._network = network.encode()
        self._name = name.encode()
        self._peers = peers
        self._key = key
        self._deliver = deliver
        self._drop = drop
        self._context = zmq.Context()
        self._context.linger = 0
        self._async_context = zmq.asyncio.Context.shadow(self._context.underlying)
        self._incoming = self._async_context.socket(zmq.PULL)
        self._outgoing: dict[str, zmq.Socket[bytes]] = {}
        self._stop_authenticator: Callable[[], None] = lambda: None

    def listen(self, endpoint: Tcp) -> None:
        socket = self._incoming
        socket.maxmsgsize, socket.ipv6 = _MAX_MESSAGE_BYTES, "[" in endpoint.host
        if self._key:
            self._start_authenticator()
            socket.curve_server, socket.curve_secretkey = True, self._key.secret_key.encode()
        try:
            socket.bind(str(endpoint))
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def connect(self, to: str) -> zmq.Socket[bytes]:
        """Return the socket to a peer. A new one loses what is sent before it has connected."""
        if to not in self._outgoing:
            peer, socket = self._peers[to], self._context.socket(zmq.PUSH)
            socket.immediate, socket.tcp_maxrt = True, _GONE_AFTER_MS
            socket.ipv6 = "[" in peer.endpoint.host
            if self._key:
                socket.curve_serverkey = peer.public_key.encode()
                socket.curve_publickey = self._key.public_key.encode()
                socket.curve_secretkey = self._key.secret_key.encode()
            socket.connect(str(peer.endpoint))
            self._outgoing[to] = socket
        return self._outgoing[to]

    def send(self, to: str, datagram: bytes) -> None:
        with suppress(zmq.Again):
            self.connect(to).send_multipart([self._network, self._name, datagram], zmq.NOBLOCK)

    async def receive(self) -> NoReturn:
        """Deliver each message that comes, until cancelled."""
        while True:
            self._take(await self._incoming.recv_multipart(copy=False))
            await asyncio.sleep(0)  # receiving does not yield while there is a backlog

    def close(self) -> None:
        self._stop_authenticator()
        self._incoming.close(linger=0)
        self._context.destroy(linger=0)

    def _is_peers_key(self, key: bytes) -> bool:
        """Return whether a key that has just proved itself is a peer's."""
        is_known = any(peer.public_key.encode() == key for peer in self._peers.values())
        if not is_known:
            self._drop(f"the key {key.decode()} is no peer's")
        return is_known

    def _take(self, parts: list[zmq.Frame]) -> None:
        if len(parts) != 3 or parts[0].bytes != self._network:
            self._drop("a ZeroMQ message is not from this flat-sat")
            return
        sender = parts[1].bytes.decode(errors="replace")
        if sender not in self._peers:
            self._drop(f"{sender[:100]!r} is no peer")
        elif self._key and parts[0].get("User-Id") != self._peers[sender].public_key:
            self._drop(f"a message in the name of {sender} came under another node's key")
        else:
            self._deliver(sender, parts[2].bytes)

    def _start_authenticator(self) -> None:
        """Admit only the peers' keys. Without an authenticator, CURVE admits any."""
        from types import SimpleNamespace

        from zmq.auth.asyncio import AsyncioAuthenticator

        authenticator = AsyncioAuthenticator(self._async_context)
        authenticator.start()
        provider = SimpleNamespace(callback=lambda domain, key: self._is_peers_key(key))
        authenticator.configure_curve_callback("*", provider)
        self._stop_authenticator = authenticator.stop
