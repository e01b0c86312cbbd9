"""Telemetry as CCSDS Space Packets: a primary header, a secondary header, then a record's fields."""

import math
import struct
from collections import Counter
from functools import cache
from typing import Any, Literal, NamedTuple

from msgspec import inspect

from common.logs import printable
from sim.runtime.telemetry.definition import APIDS, Record

# Four texts of this length still fit in an Ethernet frame, and in the datagram that Yamcs expects.
MAX_TEXT_BYTES = 350
UNKNOWN = "unknown"

Encoding = Literal["float", "integer", "label", "text"]


class Field(NamedTuple):
    """One field of a packet.

    A float or integer has 64 bits, a label is a byte, and a text follows its 16-bit length in bytes. Where
    there is no value, a float is NaN, an integer is -1, and a label is 0.
    """

    name: str
    encoding: Encoding
    description: str
    labels: tuple[str, ...] = ()

    def pack(self, value: Any) -> bytes:
        match self.encoding:
            case "float":
                return struct.pack(">d", math.nan if value is None else value)
            case "integer":
                return struct.pack(">q", -1 if value is None else value)
            case "label":
                return bytes([self.labels.index(value or UNKNOWN)])
            case "text":
                text = as_sent(value).encode()
                return struct.pack(">H", len(text)) + text


# Each field of the primary header, with its width in bits.
PRIMARY_HEADER = {
    "VERSION": 3,
    "TYPE": 1,
    "SEC_HDR_FLG": 1,
    "PKT_APID": 11,
    "SEQ_FLGS": 2,
    "SRC_SEQ_CTR": 14,
    "PKT_LEN": 16,
}
SECONDARY_HEADER = (
    Field("utc_ms", "integer", "UTC, since 1970 and without leap seconds"),
    Field("time_s", "float", "The time since the start of the scenario"),
    Field("node", "text", "The satellite or station, the planner, or nothing"),
)
_HAS_SECONDARY_HEADER = 1 << 11
_UNSEGMENTED = 0b11 << 14


class Packetizer:
    def __init__(self, start_unix_ns: int) -> None:
        self._start_unix_ns = start_unix_ns
        self._counts: Counter[int] = Counter()

    def pack(self, time_s: float, node: str, record: Record) -> bytes:
        utc_ms = (self._start_unix_ns + round(1e9 * time_s)) // 10**6
        parts = list(map(Field.pack, SECONDARY_HEADER, (utc_ms, time_s, node)))
        parts += [field.pack(getattr(record, field.name)) for field in fields_of(type(record))]
        data, apid = b"".join(parts), APIDS[type(record)]
        count = self._counts[apid] % 2 ** PRIMARY_HEADER["SRC_SEQ_CTR"]
        self._counts[apid] += 1
        return struct.pack(">HHH", _HAS_SECONDARY_HEADER | apid, _UNSEGMENTED | count, len(data) - 1) + data


def as_sent(text: str) -> str:
    """Return a text without control characters, which XML cannot hold, and cut short if it is long."""
    text = text if text.isprintable() else printable(text)
    return text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore")


@cache
def fields_of(record: type[Record]) -> list[Field]:
    info = inspect.type_info(record)
    assert isinstance(info, inspect.StructType)
    return [_field(field.name, field.type) for field in info.fields]


def _field(name: str, kind: inspect.Type) -> Field:
    assert isinstance(kind, inspect.Metadata) and kind.extra_json_schema, f"{name} needs a description"
    description = kind.extra_json_schema["description"]
    match kind.type.types[0] if isinstance(kind.type, inspect.UnionType) else kind.type:
        case inspect.FloatType():
            return Field(name, "float", description)
        case inspect.IntType():
            return Field(name, "integer", description)
        case inspect.StrType():
            return Field(name, "text", description)
        case inspect.LiteralType(values=labels):
            return Field(name, "label", description, (UNKNOWN, *map(str, labels)))
    raise TypeError(f"{name} has no form in a packet")
