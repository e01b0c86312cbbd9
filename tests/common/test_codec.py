import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from common.errors import ProtocolError
from common.limits import CHUNK_BYTES, MAX_MESSAGE_BYTES
from common.protocol.codec import decode_message, encode, pack_frame, unpack_frame, with_crc
from common.protocol.fragments import Reassembly, checksum, chunk_count, chunk_of
from common.protocol.messages import NewTask, Step
from common.protocol.packets import Data, Task

TASK = Task("T0", "S0", 1.2e6, 4.0, 10.0)
STEP = Step("S0", 1, 0.0, NewTask(TASK))
DATA = Data(TASK, "raw", 1.0, 1.2e6, 0, 9.0, 0.0)


def test_another_library_reads_and_writes_our_messages():
    plain = msgpack.unpackb(encode(STEP))
    assert (plain["type"], plain["event"]["task"]["size_bits"]) == ("step", 1.2e6)
    plain["event"]["task"]["size_bits"] = 1_200_000
    plain["a_field_of_a_later_release"] = True
    assert decode_message(msgpack.packb(dict(reversed(plain.items())))) == STEP


@pytest.mark.parametrize("size_bits", [math.nan, math.inf, -1.0, 0, "big", None])
def test_a_bad_quantity_is_refused_by_name(size_bits):
    plain = msgpack.unpackb(encode(STEP))
    plain["event"]["task"]["size_bits"] = size_bits
    with pytest.raises(ProtocolError, match="size_bits"):
        decode_message(msgpack.packb(plain))


@pytest.mark.parametrize(
    "wire",
    [b"", b"\xdd\xff\xff\xff\xff", b"\x81\xa1x" + b"\x91" * 100_000, bytes(MAX_MESSAGE_BYTES + 1)],
    ids=["empty", "false length", "deep", "oversized"],
)
def test_absurd_messages_are_refused(wire):
    with pytest.raises(ProtocolError):
        decode_message(wire)


def test_every_flipped_bit_in_a_frame_is_noticed():
    frame = pack_frame(DATA)
    assert unpack_frame(frame) == DATA
    for bit in range(8 * len(frame)):
        with pytest.raises(ProtocolError):
            unpack_frame((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)))


@given(st.integers(0, 160), st.binary(min_size=1, max_size=6))
def test_a_mutated_packet_is_refused_or_still_valid(place, junk):
    body = encode(DATA)
    try:
        packet = unpack_frame(with_crc(body[:place] + junk + body[place + len(junk) :]))
    except ProtocolError:
        return
    assert unpack_frame(pack_frame(packet)) == packet


def chunks_of(payload):
    whole = replace(DATA, bits=8.0 * len(payload), chunks=chunk_count(payload), sha256=checksum(payload))
    return [replace(whole, chunk=index, payload=chunk_of(payload, index)) for index in range(whole.chunks)]


def test_chunks_reassemble_in_any_order_and_the_gaps_are_named():
    payload = bytes(range(251)) * (3 * CHUNK_BYTES // 251 + 1)
    chunks, reassembly = chunks_of(payload), Reassembly()
    assert reassembly.add("S0", chunks[3], None).missing == (0, 1, 2)
    assert reassembly.add("S0", chunks[1], None).missing == (0, 2)
    assert reassembly.add("S0", chunks[0], None).missing == (2,)
    assert reassembly.add("S0", chunks[2], None).payload == payload


def test_a_wrong_hash_asks_for_everything_again():
    first, second = chunks_of(bytes(CHUNK_BYTES + 1))
    reassembly = Reassembly()
    reassembly.add("S0", first, None)
    assert reassembly.add("S0", replace(second, payload=b"\x01"), None).missing == (0, 1)


def test_a_long_frame_is_not_mistaken_for_one_that_was_just_read():
    data = Data(Task("T0", "S0", 8.0 * CHUNK_BYTES, 1, 9), "raw", 1, 1e6, 0, 9, 0, payload=bytes(CHUNK_BYTES))
    other = replace(data, payload=bytes(CHUNK_BYTES - 1) + b"x")
    for packet in (data, other, data):
        assert unpack_frame(pack_frame(packet)) == packet
    damaged = bytearray(pack_frame(data))
    damaged[-100] ^= 1
    with pytest.raises(ProtocolError):
        unpack_frame(bytes(damaged))
