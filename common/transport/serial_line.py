"""One end of a serial line. It never blocks, and it opens its device again after an unplugging."""

import errno
import os
import select
import time
from contextlib import suppress
from typing import Protocol

import serial

from common.errors import InputError, ProtocolError
from common.limits import MAX_FRAME_BYTES
from common.logs import log
from common.transport.endpoints import Serial
from common.transport.kiss import Deframer, enframe
from common.transport.pace import Pace

# A frame with so long a gap has lost its end.
_STALLED_S = 0.25


class Port(Protocol):
    @property
    def is_open(self) -> bool: ...

    def open(self) -> None: ...

    def fileno(self) -> int: ...

    def close(self) -> None: ...


class SerialLine:
    """A serial device that carries whole messages.

    Call `read` when `fd` is readable, and `flush` when it is writable and there is a `backlog`.
    """

    def __init__(self, endpoint: Serial, port: Port | None = None) -> None:
        self.endpoint = endpoint
        self.backlog = bytearray()
        self.pace = Pace(endpoint.baud)
        self._deframer = Deframer()
        self._port = port or _open_device(endpoint)

    @property
    def fd(self) -> int | None:
        """The device's descriptor, or None while it is away. Asking tries to open it again."""
        if not self._port.is_open:
            with suppress(OSError, ValueError):
                self._port.open()
        return self._port.fileno() if self._port.is_open else None

    @property
    def arriving_bytes(self) -> int:
        """How much has come of a message that is still on the line."""
        is_live = time.monotonic() < self.pace.heard_s + _STALLED_S
        return min(self._deframer.arriving_bytes, MAX_FRAME_BYTES) if is_live else 0

    def read(self) -> list[bytes | ProtocolError]:
        """Return each message that has arrived whole, or what was wrong with its frame."""
        received = self._read_port()
        arrivals = self._deframer.feed(received)
        if received:
            damaged = any(isinstance(arrival, ProtocolError) for arrival in arrivals)
            self.pace.heard(len(received), time.monotonic(), damaged)
        return arrivals

    def write(self, message: bytes) -> bool:
        """Send a message, and return whether the device is there. A line that nobody drains loses it."""
        return self.write_unframed(enframe(message))

    def write_unframed(self, frame: bytes) -> bool:
        if self._port.is_open and len(self.backlog) < MAX_FRAME_BYTES:
            self.backlog += frame
            self.pace.wrote(len(frame), time.monotonic())
            self.flush()
        return self._port.is_open

    def flush(self) -> None:
        """Write as much of the backlog as the device takes now."""
        try:
            if self.backlog:
                del self.backlog[: os.write(self._port.fileno(), self.backlog)]
        except BlockingIOError:
            pass
        except OSError:
            self._lose()

    def close(self) -> None:
        self._port.close()

    def _read_port(self) -> bytes:
        if not self._port.is_open:
            return b""
        # A device that is gone is readable, and gives nothing.
        readable = select.poll()
        readable.register(self._port.fileno(), select.POLLIN)
        if not readable.poll(0):
            return b""
        with suppress(OSError):
            if received := os.read(self._port.fileno(), 1 << 16):
                return received
        self._lose()
        return b""

    def _lose(self) -> None:
        log("warning", "the serial device has gone; waiting for it", device=self.endpoint.device)
        self.backlog.clear()
        self._port.close()


def _open_device(endpoint: Serial) -> Port:
    port = serial.Serial(baudrate=endpoint.baud, timeout=0, exclusive=True)
    port.port = endpoint.device
    try:
        port.open()
    except (OSError, ValueError) as error:
        raise InputError(f"{endpoint.device}: cannot open it as a serial line: {_cause(error)}") from None
    return port


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another program has it open"
    return os.strerror(number) if number else str(error)
