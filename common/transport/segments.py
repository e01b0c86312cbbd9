"""Cutting a frame that is too long for a radio into segments, and joining them again.

A frame that fits travels as it is. A segment starts with a byte that MessagePack never uses. Then come the
frame's CRC-32, the segment's number and the number of segments.
"""

import struct

from common.errors import InputError, ProtocolError
from common.limits import MAX_FRAME_BYTES
from common.recent import Recent

# The most that a UDP datagram holds, and the least at which two bytes can number any frame's segments.
MAX_DATAGRAM_BYTES = 65_507
MIN_DATAGRAM_BYTES = 64

_MARK = b"\xc1"
_HEADER = struct.Struct(">c4sHH")
_UNFINISHED_FRAMES = 64
# A frame that is relayed has an envelope around it.
_MAX_JOINED_BYTES = MAX_FRAME_BYTES + 2**10


def check_frame_limit(max_frame_bytes: int) -> None:
    if not MIN_DATAGRAM_BYTES <= max_frame_bytes <= MAX_DATAGRAM_BYTES:
        limits = f"{MIN_DATAGRAM_BYTES} to {MAX_DATAGRAM_BYTES:,}"
        raise InputError(f"a radio's largest frame must be from {limits} bytes, not {max_frame_bytes:,}")


def cut_frame(frame: bytes, max_bytes: int) -> list[bytes]:
    """Return the datagrams, each of at most `max_bytes`, that carry a frame."""
    if len(frame) <= max_bytes:
        return [frame]
    room_bytes = max_bytes - _HEADER.size
    starts = range(0, len(frame), room_bytes)
    return [
        _HEADER.pack(_MARK, frame[-4:], number, len(starts)) + frame[start : start + room_bytes]
        for number, start in enumerate(starts)
    ]


class Joiner:
    """Gathers segments until their frame is whole, for the latest few frames.

    Segments are filed under their frame's CRC. So a frame that is repeated fills the gaps of earlier copies,
    and a long plan gets across a link that loses some of each copy.
    """

    def __init__(self) -> None:
        self._unfinished: Recent[tuple[str, bytes, int], dict[int, bytes]] = Recent(_UNFINISHED_FRAMES)

    def add(self, sender: str, datagram: bytes) -> bytes | None:
        """Return the frame that a datagram is or completes, or else None. The caller checks its CRC."""
        if not datagram.startswith(_MARK):
            return datagram
        content = datagram[_HEADER.size :]
        if not content:
            raise ProtocolError("a segment is empty")
        _, crc, number, count = _HEADER.unpack_from(datagram)
        if number >= count or (count - 1) * len(content) > _MAX_JOINED_BYTES:
            raise ProtocolError(f"no frame has segment {number} of {count}, with {len(content)} bytes")
        segments = self._unfinished.pop((sender, crc, count), {})
        segments[number] = content
        if len(segments) == count:
            return b"".join(segments[number] for number in range(count))
        self._unfinished[sender, crc, count] = segments
        return None
