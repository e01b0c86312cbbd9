"""Links to the harness over ZeroMQ."""

import socket as sockets
from contextlib import suppress
from typing import cast

import zmq
import zmq.asyncio
from zmq.utils.monitor import parse_monitor_message

from common.errors import EmulationError, InputError
from common.transport.endpoints import Ipc, Tcp
from common.transport.keys import NodeKey

_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_MAX_HANG_UPS = 8
_MAX_QUEUED = 64
_PARTING_MS = 200


class WorkerLink:
    """The link of a process that does nothing but answer steps. It blocks, which spares it the event loop.

    Create it after any fork: a socket inherited through one loses what it sends.
    """

    def __init__(self, endpoint: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.connect(endpoint)

    async def send(self, wire: bytes) -> None:
        self._socket.send(wire)

    async def receive(self) -> bytes:
        return self._socket.recv()

    def is_busy(self) -> bool:
        return False

    def close(self) -> None:
        self._context.destroy()


class RemoteLink:
    """The link of an outside program, whose harness may be absent for long and may turn its key away."""

    def __init__(self, endpoint: Tcp | Ipc, key: NodeKey | None) -> None:
        self._endpoint, self._key = endpoint, key
        self._has_connected, self._hang_ups = False, 0
        self._address = _address_of(endpoint)
        self._context = zmq.asyncio.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._prepare()
        self._connect(self._address)

    async def send(self, wire: bytes) -> None:
        # ZeroMQ hides a failed handshake from everything but a monitor.
        while cast(int, self._monitor.get(zmq.EVENTS)) & zmq.POLLIN:
            self._explain(parse_monitor_message(await self._monitor.recv_multipart())["event"])
        # The harness's host may get its address only after this one has started.
        if not self._has_connected and (address := _address_of(self._endpoint)) != self._address:
            self._socket.disconnect(self._address)
            self._connect(address)
            self._address = address
        with suppress(zmq.Again):
            await self._socket.send(wire, zmq.NOBLOCK)

    async def receive(self) -> bytes:
        return await self._socket.recv()

    def is_busy(self) -> bool:
        return False

    def close(self) -> None:
        self._context.destroy()

    def _connect(self, endpoint: str) -> None:
        self._socket.ipv6 = "[" in endpoint
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def _prepare(self) -> None:
        """Set the options that must precede the connection."""
        socket = self._socket
        socket.linger, socket.sndhwm = _PARTING_MS, _MAX_QUEUED
        if self._key:
            socket.curve_serverkey = self._key.harness_public_key.encode()
            socket.curve_publickey = self._key.public_key.encode()
            socket.curve_secretkey = self._key.secret_key.encode()
        self._monitor = socket.get_monitor_socket(_HANDSHAKES)

    def _explain(self, event: int) -> None:
        """Take in the outcome of a handshake, and raise EmulationError if it means a refusal."""
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise EmulationError(f"the harness at {self._endpoint} refused this key: it is not on its list")
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            cause = "it runs without --keys, and this has a --key" if self._key else "it needs a --key"
            raise EmulationError(f"the harness at {self._endpoint} refused the connection: {cause}")
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._has_connected = True
        elif self._key and not self._has_connected:
            # A harness cannot read a greeting sealed for another, so all that it can do is hang up.
            self._hang_ups += 1
            if self._hang_ups == _MAX_HANG_UPS:
                raise EmulationError(
                    f"the harness at {self._endpoint} refused this key: it keeps hanging up, "
                    "as it does on a key from a folder other than its --keys"
                )


def _address_of(endpoint: Tcp | Ipc) -> str:
    """Return the address to connect to, in which a host that has only IPv6 is given by number.

    ZeroMQ looks a name up in one family only. IPv4 comes first: a harness on 0.0.0.0 has no other.
    """
    if isinstance(endpoint, Tcp) and "[" not in endpoint.host:
        with suppress(OSError, UnicodeError):
            found = sockets.getaddrinfo(endpoint.host, endpoint.port, type=sockets.SOCK_STREAM)
            if found and all(family == sockets.AF_INET6 for family, *_ in found):
                numeric = sockets.NI_NUMERICHOST | sockets.NI_NUMERICSERV
                # The least, since a name server may rotate its answers.
                host = min(sockets.getnameinfo(address, numeric)[0] for *_, address in found)
                return str(Tcp(f"[{host}]", endpoint.port))
    return str(endpoint)
