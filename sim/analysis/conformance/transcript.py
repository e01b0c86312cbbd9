"""An exchange as someone would read it: a step or a reply a line, with its frames opened."""

import json
from collections.abc import Sequence
from contextlib import suppress

import msgpack

from common.errors import ProtocolError
from common.protocol.codec import without_crc

_FIRST, _LAST = 8, 32
_SHOWN_BYTES = 24


def lines(messages: Sequence[tuple[str, bytes]]) -> list[str]:
    """Return a line for each message, after the arrow of its direction. A long exchange loses its middle."""
    left_out = len(messages) - _FIRST - _LAST
    if left_out > 0:
        return [*lines(messages[:_FIRST]), f"... {left_out} more", *lines(messages[-_LAST:])]
    return [f"{arrow} {json.dumps(_readable(_unpacked(wire)), default=repr)}" for arrow, wire in messages]


def _unpacked(wire: bytes) -> object:
    try:
        return msgpack.unpackb(wire)
    except (ValueError, TypeError):
        return wire


def _readable(value: object, key: object = "") -> object:
    match value:
        case dict():
            return {str(name): _readable(item, name) for name, item in value.items()}
        case list():
            return list(map(_readable, value))
        case bytes():
            if key == "frame":
                with suppress(ProtocolError):
                    return _readable(_unpacked(without_crc(value)))
            more = "..." if len(value) > _SHOWN_BYTES else ""
            return f"<{len(value)} bytes: {value[:_SHOWN_BYTES].hex()}{more}>"
    return value
