"""KISS framing with a CRC-32. A delimiter never occurs inside a frame, so noise costs only what it hits."""

from common.errors import ProtocolError
from common.limits import MAX_MESSAGE_BYTES
from common.protocol.codec import with_crc, without_crc

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_DATA_COMMAND = b"\x00"
_MAX_ESCAPED_BYTES = 2 * (MAX_MESSAGE_BYTES + 5)


def enframe(message: bytes) -> bytes:
    """Return a message as one KISS data frame, with its CRC-32."""
    escaped = with_crc(message).replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)
    return _END + _DATA_COMMAND + escaped + _END


class Deframer:
    """Finds the messages in the bytes that come off a line."""

    def __init__(self) -> None:
        self._unfinished = bytearray()

    @property
    def arriving_bytes(self) -> int:
        """How much has come of a frame that may yet be whole. Noise seldom begins as one does."""
        begins_well = self._unfinished[:1] == _DATA_COMMAND and any(self._unfinished[1:2])
        return len(self._unfinished) if begins_well else 0

    def feed(self, received: bytes) -> list[bytes | ProtocolError]:
        """Return each message that these bytes complete, or what was wrong with its frame."""
        *ends, beginning = received.split(_END)
        found: list[bytes | ProtocolError] = []
        for end in ends:
            frame, self._unfinished = bytes(self._unfinished + end), bytearray()
            if frame:
                try:
                    found.append(_open(frame))
                except ProtocolError as error:
                    found.append(error)
        if len(self._unfinished) <= _MAX_ESCAPED_BYTES:
            self._unfinished += beginning
        return found


def _open(frame: bytes) -> bytes:
    """Return the message in a frame that has lost its delimiters, or raise ProtocolError."""
    if len(frame) > _MAX_ESCAPED_BYTES:
        raise ProtocolError("a serial frame is over the limit")
    if not frame.startswith(_DATA_COMMAND):
        raise ProtocolError("not a KISS data frame")
    if frame.count(_ESCAPE) != frame.count(_ESCAPED_END) + frame.count(_ESCAPED_ESCAPE):
        raise ProtocolError("a broken KISS escape")
    return without_crc(frame[1:].replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE))
