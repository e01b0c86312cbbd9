"""A UDP socket that exchanges datagrams with named peers."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from typing import Self

from common.errors import InputError

Address = tuple[str, int]

_RECEIVE_BYTES = 2**16
# Datagrams keep coming while a node writes to storage. The system may grant a smaller buffer.
_BUFFER_BYTES = 4 * 2**20


class UdpPort:
    """Takes over the socket `bound`, and hears only the `peers`, whom it knows by their addresses.

    `deliver` gets each datagram with its sender's name, and `drop` the cause of each that is lost or foreign.
    """

    def __init__(
        self,
        bound: socket.socket,
        peers: Mapping[str, Address],
        deliver: Callable[[str, bytes], None],
        drop: Callable[[str], None],
    ) -> None:
        self._socket = bound
        self._deliver = deliver
        self._drop = drop
        self._addresses = {name: _resolve(name, address, bound.family) for name, address in peers.items()}
        self._names = {address: name for name, address in self._addresses.items()}
        if len(self._names) < len(self._addresses):
            raise InputError("each peer needs an address of its own, since a frame does not name its sender")
        self._loop = asyncio.get_running_loop()

    def __enter__(self) -> Self:
        self._socket.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            self._socket.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
        self._loop.add_reader(self._socket, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def send(self, to: str, datagram: bytes) -> None:
        if to not in self._addresses:
            self._drop(f"{to} has no address")
            return
        try:
            self._socket.sendto(datagram, self._addresses[to])
        except OSError as error:
            self._drop(f"to {to}: {error.strerror}")

    def _receive(self) -> None:
        try:
            datagram, address = self._socket.recvfrom(_RECEIVE_BYTES)
        except OSError:  # a bad checksum, or word that an earlier datagram found nobody
            return
        if sender := self._names.get(address[:2]):
            self._deliver(sender, datagram)
        else:
            self._drop(f"{address[0]} port {address[1]} is no peer")


def _resolve(name: str, address: Address, family: socket.AddressFamily) -> Address:
    """Return a peer's address in the form in which a datagram from there will give it."""
    try:
        host, port, *_ = socket.getaddrinfo(*address, family, socket.SOCK_DGRAM)[0][4]
    except (OSError, UnicodeError) as error:
        raise InputError(f"the address of {name}, {address[0]} port {address[1]}: {error}") from None
    return str(host), int(port)
