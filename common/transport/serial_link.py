"""A link to the harness over a serial line."""

import asyncio
import time
from collections import deque

from common.errors import ProtocolError
from common.transport.endpoints import Serial
from common.transport.serial_line import SerialLine

_REOPEN_S = 0.1


class SerialLink:
    def __init__(self, endpoint: Serial) -> None:
        self._line = SerialLine(endpoint)
        self._arrived: deque[bytes | ProtocolError] = deque()

    async def send(self, wire: bytes) -> None:
        self._line.pace.has_cleared(time.monotonic())  # it speaks only when asked, or when the line is idle
        self._line.write(wire)
        while self._line.backlog:
            await self._serve_line()

    async def receive(self) -> bytes:
        while not self._arrived:
            await self._serve_line()
        arrival = self._arrived.popleft()
        if isinstance(arrival, ProtocolError):
            raise arrival
        return arrival

    def is_busy(self) -> bool:
        return time.monotonic() < self._line.pace.clear_s or self._line.arriving_bytes > 0

    def close(self) -> None:
        self._line.close()

    async def _serve_line(self) -> None:
        """Wait until the line can be read or written, and do both."""
        fd, loop, ready = self._line.fd, asyncio.get_running_loop(), asyncio.Event()
        if fd is None:
            await asyncio.sleep(_REOPEN_S)
            return
        loop.add_reader(fd, ready.set)
        if self._line.backlog:
            loop.add_writer(fd, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(fd)
            loop.remove_writer(fd)
        self._line.flush()
        self._arrived.extend(self._line.read())
