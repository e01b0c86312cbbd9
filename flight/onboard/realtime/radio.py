"""A radio over UDP, whose links and rate are set by its owner."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from typing import Self

from common.errors import InputError, ProtocolError
from common.node.throttled import ThrottledWarning
from common.protocol.messages import Event, LinkReading, Receive, Sent
from common.transport.segments import Joiner, check_frame_limit, cut_frame
from common.transport.udp_port import Address, UdpPort


class UdpRadio:
    """A `Radio` that takes over `bound`, a socket with an address, and hears only the `peers`, by theirs.

    Data leaves at `rate_bps`, whatever its power. What cannot be sent is lost, as it would be on the air,
    and custody makes up for it. Change `readings` as links rise and set. A frame is one datagram, unless it
    is longer than `max_frame_bytes`.
    """

    def __init__(
        self,
        post: Callable[[Event], None],
        bound: socket.socket,
        peers: Mapping[str, Address],
        readings: Mapping[str, LinkReading],
        rate_bps: float = 100e6,
        max_frame_bytes: int | None = None,
    ) -> None:
        if not rate_bps > 0:
            raise InputError(f"a radio's rate must be above 0, not {rate_bps:g}")
        if max_frame_bytes is not None:
            check_frame_limit(max_frame_bytes)
        self.readings = dict(readings)
        self._post = post
        self._lost = ThrottledWarning("the radio lost a frame")
        self._port = UdpPort(bound, peers, self._receive, self._lost.add)
        self._joiner = Joiner()
        self._rate_bps = rate_bps
        self._max_frame_bytes = max_frame_bytes
        self._loop = asyncio.get_running_loop()
        self._on_air: asyncio.TimerHandle | None = None

    def __enter__(self) -> Self:
        self._port.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        if self._on_air:
            self._on_air.cancel()
        self._port.__exit__()

    def links(self) -> dict[str, LinkReading]:
        return self.readings

    def transmit(self, to: str, frame: bytes, power_w: float) -> None:
        """Send a frame of data after its airtime at the radio's fixed rate, and then raise `Sent`."""
        self._on_air = self._loop.call_later(8 * len(frame) / self._rate_bps, self._end_frame, to, frame)

    def send(self, to: str, frame: bytes) -> None:
        """Send a frame at once, cut into as many datagrams as it needs."""
        for datagram in cut_frame(frame, self._max_frame_bytes or len(frame)):
            self._port.send(to, datagram)

    def _end_frame(self, to: str, frame: bytes) -> None:
        """Send a frame once its last bit is due to leave, so that no answer can overtake `Sent`."""
        self.send(to, frame)
        self._post(Sent())

    def _receive(self, sender: str, datagram: bytes) -> None:
        """Take in one datagram, and raise `Receive` once it completes a frame."""
        try:
            frame = self._joiner.add(sender, datagram)
        except ProtocolError as error:
            self._lost.add(f"from {sender}: {error}")
            return
        if frame is not None:
            self._post(Receive(sender, frame))
