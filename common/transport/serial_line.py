"""One end of a serial line. It never blocks, and it opens its device again after an unplugging."""

import errno
import os
from contextlib import suppress

import serial

from common.errors import InputError, ProtocolError
from common.limits import MAX_FRAME_BYTES
from common.logs import log
from common.transport.endpoints import Serial
from common.transport.kiss import Deframer, enframe

_BITS_PER_BYTE = 10  # with the start and stop bits


class SerialLine:
    """Call `read` when `fd` is readable, and `flush` when it is writable and there is a `backlog`."""

    def __init__(self, endpoint: Serial) -> None:
        self.endpoint = endpoint
        self.backlog = bytearray()
        self._deframer = Deframer()
        self._port = serial.Serial(baudrate=endpoint.baud, timeout=0, exclusive=True)
        self._port.port = endpoint.device
        try:
            self._port.open()
        except (OSError, ValueError) as error:
            raise InputError(f"{endpoint.device}: cannot open it as a serial line: {_cause(error)}") from None

    @property
    def fd(self) -> int | None:
        """None while the device is away."""
        if not self._port.is_open:
            with suppress(OSError, ValueError):
                self._port.open()
        return self._port.fileno() if self._port.is_open else None

    def airtime_s(self, size_bytes: int) -> float:
        return size_bytes * _BITS_PER_BYTE / self.endpoint.baud

    def read(self) -> list[bytes | ProtocolError]:
        try:
            return self._deframer.feed(self._port.read(1 << 16)) if self._port.is_open else []
        except OSError:
            self._lose()
            return []

    def write(self, message: bytes) -> bool:
        """Whether the device is there. A line that nobody drains loses messages, as noise would."""
        if self._port.is_open and len(self.backlog) < MAX_FRAME_BYTES:
            self.backlog += enframe(message)
            self.flush()
        return self._port.is_open

    def flush(self) -> None:
        try:
            if self.backlog:
                del self.backlog[: os.write(self._port.fileno(), self.backlog)]
        except BlockingIOError:
            pass
        except OSError:
            self._lose()

    def close(self) -> None:
        self._port.close()

    def _lose(self) -> None:
        log("warning", "the serial device has gone; waiting for it", device=self.endpoint.device)
        self.backlog.clear()
        self._port.close()


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another program has it open"
    return os.strerror(number) if number else str(error)
