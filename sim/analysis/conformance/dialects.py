"""Other valid encodings of a step than the harness's own, down to the packet in its frame."""

import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from msgspec import NODEFAULT, Raw, Struct
from msgspec.structs import fields

from common.errors import ProtocolError
from common.protocol.codec import decode_as, encode, unpack_frame, with_crc
from common.protocol.config import AgentConfig

# One of each family of MessagePack, with known keys inside, which a careless search would find.
_UNKNOWN_VALUE = [None, True, -1, 0.5, b"\xc0\xdb", {"type": "x", "version": 0, "hop": 9}]


@dataclass(frozen=True)
class Dialect:
    """A way to encode a step. `number` encodes a float. With `defaults`, every default is spelt out."""

    number: Callable[[float], bytes] = encode
    reverse_keys: bool = False
    unknown_keys: bool = False
    defaults: bool = False
    wide: bool = False

    def pack(self, value: object) -> bytes:
        match value:
            case Struct():
                return self._map(self._entries(value))
            case dict():
                return self._map((key, self.pack(item)) for key, item in value.items())
            case tuple() | list():
                return self._head(len(value), 0x90, 0xDC) + b"".join(map(self.pack, value))
            case Raw():
                return self.pack(decode_as(AgentConfig, value))
            case float():
                return self.number(value)
            case int() if self.wide and not isinstance(value, bool):
                return struct.pack(">Bq", 0xCF if value % 2 else 0xD3, value)
            case str() if self.wide:
                return struct.pack(">BH", 0xDA, len(value.encode())) + value.encode()
            case bytes() if self.wide:
                return struct.pack(">BI", 0xC6, len(value)) + value
        return encode(value)

    def _entries(self, value: Struct) -> list[tuple[str, bytes]]:
        tag = value.__struct_config__.tag
        entries = [("type", self.pack(tag))] if tag else []
        for field in fields(value):
            item = getattr(value, field.name)
            default = field.default if field.default_factory is NODEFAULT else field.default_factory()
            if field.name == "frame":
                with suppress(ProtocolError):
                    item = with_crc(self.pack(unpack_frame(item)))
            if self.defaults or item != default:
                entries.append((field.name, self.pack(item)))
        if self.unknown_keys:  # its name begins as a known one does
            entries.insert(0, (f"{entries[-1][0]}_2", encode(_UNKNOWN_VALUE)))
        return entries[::-1] if self.reverse_keys else entries

    def _map(self, entries: Iterable[tuple[str, bytes]]) -> bytes:
        pairs = [encode(key) + item for key, item in entries]
        return self._head(len(pairs), 0x80, 0xDE) + b"".join(pairs)

    def _head(self, count: int, short: int, long: int) -> bytes:
        return struct.pack(">BH", long, count) if self.wide or count > 15 else bytes([short + count])


def as_integer(number: float) -> bytes:
    return encode(int(number) if number.is_integer() and abs(number) <= 2**53 else number)


def as_single(number: float) -> bytes:
    """Encode a float in 32 bits, where that loses nothing."""
    single = struct.pack(">f", number)
    return b"\xca" + single if struct.unpack(">f", single)[0] == number else encode(number)
