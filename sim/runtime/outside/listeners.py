"""The harness's end of each transport, behind one interface."""

import errno
import socket as sockets
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import zmq

from common.errors import InputError, ProtocolError
from common.limits import MAX_MESSAGE_BYTES
from common.node.throttled import ThrottledWarning
from common.transport.endpoints import Endpoint, Ipc, Serial, Tcp, parse_endpoint
from common.transport.pace import Pace
from common.transport.serial_line import SerialLine
from sim.runtime.outside.keyring import Keyring
from sim.runtime.outside.terminal import PseudoTerminal

# A host that has lost power closes nothing, so TCP must give up on it before a successor is judged.
GONE_AFTER_S = 4.0
_MAX_BURST = 64
_MAX_QUEUED = 64
_PARTING_MS = 200


class Peer(NamedTuple):
    """One connection. `key` is the public key that it has proved to hold."""

    listener: "Listener"
    address: bytes = b""
    key: str | None = None

    def send(self, wire: bytes) -> bool:
        """Send a message, and return False if the connection is known to be gone."""
        return self.listener.send(self.address, wire)


Arrival = tuple[Peer, bytes | ProtocolError]


class Listener(Protocol):
    pace: Pace

    @property
    def arriving_bytes(self) -> int:
        """How much has come of a message that is still on the line."""

    @property
    def endpoint(self) -> Endpoint: ...

    def sources(self) -> list[tuple[Any, int]]:
        """Return the sockets and files to poll, with their flags."""

    def receive(self) -> Iterator[Arrival]:
        """Yield what has arrived, without waiting."""

    def send(self, address: bytes, wire: bytes) -> bool: ...

    def close(self) -> None: ...


def parse_listen(text: str) -> Endpoint | Path:
    """Return an endpoint, or for `pty://PATH` the place for a link to a new pseudo-terminal."""
    scheme, _, path = text.strip().partition("://")
    return Path(path) if scheme.lower() == "pty" and path else parse_endpoint(text)


def open_listener(at: Endpoint | Path, keyring: Keyring | None) -> Listener:
    if isinstance(at, Path):
        return SerialListener.on_terminal(at)
    return SerialListener(at) if isinstance(at, Serial) else ZmqListener(at, keyring)


def is_local(endpoint: Endpoint | Path) -> bool:
    """Return whether only this machine, or a cable into it, can reach the endpoint."""
    try:
        return not isinstance(endpoint, Tcp) or ip_address(endpoint.host.strip("[]")).is_loopback
    except ValueError:
        return False


class SerialListener:
    def __init__(self, endpoint: Serial, terminal: PseudoTerminal | None = None) -> None:
        self.endpoint = endpoint
        self.has_cable = terminal is None
        self._line = SerialLine(endpoint, terminal)
        self.pace = self._line.pace

    @classmethod
    def on_terminal(cls, link: Path | None = None) -> "SerialListener":
        terminal = PseudoTerminal(link)
        return cls(Serial(terminal.device), terminal)

    @property
    def arriving_bytes(self) -> int:
        return self._line.arriving_bytes

    def sources(self) -> list[tuple[Any, int]]:
        fd = self._line.fd
        return [] if fd is None else [(fd, zmq.POLLIN | (zmq.POLLOUT if self._line.backlog else 0))]

    def receive(self) -> Iterator[Arrival]:
        self._line.flush()
        return ((Peer(self), arrival) for arrival in self._line.read())

    def send(self, address: bytes, wire: bytes) -> bool:
        return self._line.write(wire)

    def send_noise(self, noise: bytes) -> None:
        self._line.write_unframed(noise)

    def close(self) -> None:
        self._line.close()


class ZmqListener:
    """Listens on TCP or ipc. With a keyring it answers ZeroMQ's authentication requests (ZAP, RFC 27)."""

    arriving_bytes = 0

    def __init__(self, endpoint: Tcp | Ipc, keyring: Keyring | None) -> None:
        if isinstance(endpoint, Ipc) and _is_other_file(Path(endpoint.path)):
            raise InputError(f"cannot listen on {endpoint}: a file is there, which listening would delete")
        if isinstance(endpoint, Ipc) and _is_listening(endpoint.path):
            raise InputError(f"cannot listen on {endpoint}: another program is listening there")
        self._keyring, self._refused = keyring, ThrottledWarning("refused a connection")
        self._unlisted = ThrottledWarning("refused a key")
        self.pace = Pace()
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.linger, socket.backlog, socket.router_mandatory = _PARTING_MS, 1024, True
        socket.maxmsgsize, socket.rcvhwm = MAX_MESSAGE_BYTES, _MAX_QUEUED
        socket.tcp_maxrt, socket.ipv6 = int(1e3 * GONE_AFTER_S), "[" in str(endpoint)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self._authenticator = self._context.socket(zmq.REP)
        if keyring:
            self._authenticator.bind("inproc://zeromq.zap.01")
            socket.curve_server, socket.curve_secretkey = True, keyring.own.secret_key.encode()
        try:
            socket.bind(str(endpoint))
        except zmq.ZMQError as error:
            self.close()
            cause = "give an IP address" if error.errno == errno.ENODEV else zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen on {endpoint}: {cause}") from None
        self.endpoint = parse_endpoint(socket.get_string(zmq.LAST_ENDPOINT))

    def sources(self) -> list[tuple[Any, int]]:
        return [(socket, zmq.POLLIN) for socket in (self._socket, self._authenticator, self._monitor)]

    def receive(self) -> Iterator[Arrival]:
        for _ in _waiting(self._monitor):
            wanted = "a key from this folder" if self._keyring else "no key"
            self._refused.add(f"its handshake failed; this run takes ZeroMQ DEALER sockets with {wanted}")
        for request in _waiting(self._authenticator):
            self._authenticate([frame.bytes for frame in request])
        for address, *parts in _waiting(self._socket):
            key = str(parts[0].get("User-Id")) if self._keyring else None
            yield Peer(self, address.bytes, key), b"".join(part.bytes for part in parts)

    def send(self, address: bytes, wire: bytes) -> bool:
        try:
            self._socket.send_multipart([address, wire], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno == zmq.EAGAIN  # there, but not reading
        return True

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy()

    def _authenticate(self, request: list[bytes]) -> None:
        from zmq.utils import z85

        version, request_id, _, address, _, _, credential = request
        key = z85.encode(credential)
        allowed = self._keyring and key.decode() in self._keyring.nodes_of
        if not allowed:
            self._unlisted.add(f"the key {key.decode()} from {address.decode()} is not on the list")
        status = [b"200", b"OK", key] if allowed else [b"400", b"unlisted key", b""]
        self._authenticator.send_multipart([version, request_id, *status, b""])


def _is_listening(path: str) -> bool:
    """Return whether a program listens at a path, which ZeroMQ would take from it without a word."""
    with sockets.socket(sockets.AF_UNIX) as probe, suppress(OSError):
        probe.settimeout(1)
        probe.connect(path)
        return True
    return False


def _is_other_file(path: Path) -> bool:
    try:
        return path.exists() and not path.is_socket()
    except OSError:  # binding will fail too, and say why
        return False


def _waiting(socket: zmq.Socket[bytes]) -> Iterator[list[zmq.Frame]]:
    """Yield the messages that wait, up to a bound, so that a flood cannot hold up the run."""
    for _ in range(_MAX_BURST):
        if not cast(int, socket.get(zmq.EVENTS)) & zmq.POLLIN:
            return
        yield socket.recv_multipart(copy=False)
