"""Typed msgpack, validated on receipt. A frame is a packet followed by its CRC-32."""

import zlib
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import Any, TypeVar

import msgspec
from msgspec.msgpack import Decoder

from common.errors import ProtocolError
from common.limits import MAX_FRAME_BYTES, MAX_MESSAGE_BYTES
from common.protocol.messages import Message
from common.protocol.packets import Packet

T = TypeVar("T")

_SHORT_FRAME_BYTES = 4096

encode = msgspec.msgpack.Encoder().encode
_decoder_of: Callable[[Any], Decoder[Any]] = cache(Decoder)
_MESSAGES, _PACKETS = Decoder(Message), Decoder(Packet)


def decode_as(kind: type[T], wire: bytes | msgspec.Raw) -> T:
    """Decode and validate a value of one type, or raise ProtocolError."""
    value: T = _decode(_decoder_of(kind), wire)
    return value


def decode_message(wire: bytes) -> Message:
    if len(wire) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message of {len(wire)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    message: Message = _decode(_MESSAGES, wire)
    return message


def count_fitting(values: Iterable[object], room_bytes: int) -> int:
    """Return how many of the first values, encoded, fit in so many bytes."""
    count = 0
    for value in values:
        room_bytes -= len(encode(value))
        if room_bytes < 0:
            break
        count += 1
    return count


def pack_frame(packet: Packet) -> bytes:
    return with_crc(encode(packet))


def unpack_frame(frame: bytes) -> Packet:
    """Return a frame's packet, or raise ProtocolError if the frame is damaged or holds no packet."""
    if len(frame) > MAX_FRAME_BYTES:
        raise ProtocolError(f"a frame of {len(frame)} bytes is over the limit of {MAX_FRAME_BYTES}")
    return _unpack_short(frame) if len(frame) < _SHORT_FRAME_BYTES else _unpack_long(frame)


def packet_in(frame: bytes) -> Packet | None:
    """Return a frame's packet, or None if the frame is damaged or holds no packet."""
    try:
        return unpack_frame(frame)
    except ProtocolError:
        return None


def _unpack(frame: bytes) -> Packet:
    packet: Packet = _decode(_PACKETS, without_crc(frame))
    return packet


# Within one process, the harness, its observers and the receiver all read the same frame.
_unpack_short = lru_cache(maxsize=256)(_unpack)
_latest_long: deque[tuple[bytes, Packet]] = deque(maxlen=4)


def _unpack_long(frame: bytes) -> Packet:
    """Unpack a long frame, unless it is one of the latest. Comparing it is far quicker than hashing it."""
    for known, packet in list(_latest_long):
        if known == frame:
            return packet
    packet = _unpack(frame)
    _latest_long.appendleft((frame, packet))
    return packet


def with_crc(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "big")


def without_crc(sealed: bytes) -> bytes:
    """Check the CRC-32 at the end of some bytes, and return the rest."""
    body = sealed[:-4]
    if zlib.crc32(body).to_bytes(4, "big") != sealed[-4:]:
        raise ProtocolError("wrong checksum")
    return body


def _decode(decoder: Decoder[Any], wire: bytes | msgspec.Raw) -> Any:
    try:
        return decoder.decode(wire)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError, OverflowError) as error:
        raise ProtocolError(str(error)) from None
