"""docs/protocol.md is held to the code."""

import json
import re
import zlib
from contextlib import suppress

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import inspect

from common.errors import ProtocolError
from common.protocol.codec import decode_message, encode, pack_frame, unpack_frame, with_crc
from common.protocol.config import AgentConfig
from common.protocol.messages import Message, Sensors
from common.protocol.packets import Packet
from common.transport.kiss import Deframer, enframe
from tests.support import ROOT

DOCUMENT = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
EXAMPLES = {
    name: (kind, value, bytes.fromhex(digits))
    for name, kind, value, digits in re.findall(
        r"`(\w+)`, (a [\w ]+):\n\n```text\n(.*?)\n\n(.*?)```", DOCUMENT, re.S
    )
}


def with_examples(fields):
    return {key: EXAMPLES[value[1:-1]][2] if key == "frame" else value for key, value in fields.items()}


FLOATS_BY_BOUNDS = {
    (None, 0, 1e100): "float",
    (0, None, 1e100): "float > 0",
    (None, 1, 1e100): "float ≥ 1",
    (None, 0, 1): "float, 0 to 1",
    (None, -1e100, 1e100): "instant",
    (None, -273.15, 1e100): "celsius",
}
PLAIN_KINDS = {
    inspect.BoolType: "bool",
    inspect.BytesType: "bin",
    inspect.LiteralType: "str",
    inspect.NoneType: "nil",
    inspect.RawType: "AgentConfig",
}


def kind_as_documented(kind):
    match kind:
        case inspect.FloatType():
            return FLOATS_BY_BOUNDS[kind.gt, kind.ge, kind.le]
        case inspect.IntType():
            return "int > 0" if kind.ge else "int"
        case inspect.StrType():
            return "name" if kind.min_length else "str"
        case inspect.StructType():
            return f"`{kind.tag}`" if kind.tag else kind.cls.__name__
        case inspect.UnionType() if kind.includes_none:
            return " or ".join(map(kind_as_documented, kind.types))
        case inspect.UnionType():
            return "event" if any(one.tag == "boot" for one in kind.types) else "action"
        case inspect.TupleType():
            return f"pair of {kind_as_documented(kind.item_types[0])}"
        case inspect.CollectionType():
            items = kind_as_documented(kind.item_type)
            return "ranges" if items == "pair of float" else f"array of {items}"
        case inspect.DictType():
            return f"map of {kind_as_documented(kind.key_type)} to {kind_as_documented(kind.value_type)}"
    return PLAIN_KINDS[type(kind)]


def default_as_documented(field):
    if field.required:
        return ""
    if field.default is None:
        return "nil"
    if isinstance(field.default, bool):
        return str(field.default).lower()
    if isinstance(field.default, int | float):
        return f"{field.default:g}"
    assert field.default_factory in (list, dict) or field.default in ("", b"", (), Sensors())
    return "empty"


def fields_in_code():
    """Return the kind and the default of every field, by the name that its struct has on the wire."""
    found, pending = {}, list(inspect.multi_type_info([Message, Packet, AgentConfig]))
    while pending:
        kind = pending.pop()
        if isinstance(kind, inspect.StructType):
            found[kind.tag or kind.cls.__name__] = {
                field.encode_name: (kind_as_documented(field.type), default_as_documented(field))
                for field in kind.fields
            }
            pending += [field.type for field in kind.fields]
        pending += getattr(kind, "types", ())
        pending += [getattr(kind, name) for name in ("item_type", "value_type") if hasattr(kind, name)]
    return found


def test_the_tables_have_every_field_with_its_kind_and_default_and_no_other():
    documented, fields = {}, None
    rows = re.findall(
        r"^\|(?: `(\w+)`)? \|(?: `(\w+)`)? \|([^|\n]*)\|([^|\n]*)\|([^|\n]*)\|$", DOCUMENT, re.M
    )
    for name, field, kind, default, meaning in rows:
        assert meaning.strip(), (name, field)
        fields = documented.setdefault(name, {}) if name else fields
        if field:
            fields[field] = kind.strip(), default.strip()
    assert documented == fields_in_code()


@pytest.mark.parametrize(
    "name", ["hello", "welcome", "plan", "step", "plan_ack", "reply", "data", "custody", "escapes"]
)
def test_an_example_is_its_value_and_our_own_encoding(name):
    kind, value, wire = EXAMPLES[name]
    body = msgpack.packb(json.loads(value, object_hook=with_examples))
    sealed = body + zlib.crc32(body).to_bytes(4, "big")
    if kind == "a frame":
        assert wire == pack_frame(unpack_frame(wire)) == pack_frame(unpack_frame(sealed))
    elif kind == "a message":
        assert wire == body == encode(decode_message(wire))
    else:
        escaped = b"".join({0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}.get(byte, bytes([byte])) for byte in sealed)
        assert wire == b"\xc0\x00" + escaped + b"\xc0" == enframe(encode(decode_message(body)))


@st.composite
def mutated_examples(draw):
    kind, _, wire = EXAMPLES[draw(st.sampled_from(sorted(EXAMPLES)))]
    body = bytearray(wire[:-4] if kind == "a frame" else wire)
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(body)))
        body[place : place + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return bytes(body)


@settings(max_examples=400)
@given(st.binary(max_size=200) | mutated_examples())
def test_random_and_mutated_bytes_give_a_valid_value_or_a_clean_refusal(wire):
    # With a right checksum, so that the bytes get past it to the decoders.
    assert Deframer().feed(enframe(wire)) == [wire]
    assert all(isinstance(found, bytes | ProtocolError) for found in Deframer().feed(wire + b"\xc0"))
    with suppress(ProtocolError):
        message = decode_message(wire)
        assert decode_message(encode(message)) == message
    with suppress(ProtocolError):
        packet = unpack_frame(with_crc(wire))
        assert unpack_frame(pack_frame(packet)) == packet
