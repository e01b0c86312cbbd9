"""Sending a run's telemetry over UDP, a packet to a datagram."""

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from common.errors import InputError
from common.logs import log
from sim.model.mission.mission import Mission
from sim.runtime.telemetry.ccsds import Packetizer
from sim.runtime.telemetry.definition import Record
from sim.runtime.telemetry.sampler import Sampler, start_unix_ns

_ADDRESS = re.compile(r"(?:udp://)?(?:(\[[0-9a-f:.]+\]|[\w.-]*):)?([0-9]{1,5})/?", re.ASCII | re.IGNORECASE)


@contextmanager
def stream_to(address: str, mission: Mission) -> Iterator[Sampler]:
    """Yield an observer that sends telemetry.

    Nobody need listen, and a packet that cannot be sent is lost.
    """
    packetizer, has_warned = Packetizer(start_unix_ns(mission)), False
    sender, destination = _open(address)

    def send(time_s: float, node: str, record: Record) -> None:
        nonlocal has_warned
        try:
            sender.sendto(packetizer.pack(time_s, node, record), destination)
        except OSError as error:
            if not has_warned:
                log("warning", "telemetry is being lost", to=address, cause=error.strerror)
            has_warned = True

    with sender:
        yield Sampler(mission, send)


def _open(address: str) -> tuple[socket.socket, Any]:
    found = _ADDRESS.fullmatch(address.strip())
    if not found or not 0 < int(found[2]) < 2**16:
        raise InputError(f"--telemetry {address!r}: give PORT or HOST:PORT, with a port from 1 to 65535")
    host = (found[1] or "127.0.0.1").strip("[]")
    try:
        # IPv4 first: a datagram cannot find out that nobody listens on the other address of a name.
        family, kind, _, _, destination = min(socket.getaddrinfo(host, found[2], type=socket.SOCK_DGRAM))
        return socket.socket(family, kind), destination
    except (OSError, UnicodeError) as error:
        raise InputError(f"--telemetry {address!r}: {getattr(error, 'strerror', None) or error}") from None
