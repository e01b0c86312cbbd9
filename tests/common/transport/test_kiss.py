from hypothesis import given
from hypothesis import strategies as st

from common.errors import ProtocolError
from common.transport import kiss
from common.transport.kiss import Deframer, enframe

# Rich in the bytes that framing treats specially.
awkward = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00") | st.integers(0, 255), max_size=40).map(bytes)


def messages_in(stream, piece_bytes=1 << 20):
    deframer, found = Deframer(), []
    for start in range(0, len(stream), piece_bytes):
        found += deframer.feed(stream[start : start + piece_bytes])
    assert all(isinstance(item, bytes | ProtocolError) for item in found)
    return [item for item in found if isinstance(item, bytes)]


def test_a_frame_carries_the_standard_check_value():
    assert enframe(b"123456789") == b"\xc0\x00123456789\xcb\xf4\x39\x26\xc0"


@given(st.lists(awkward, max_size=5), st.integers(1, 50))
def test_messages_survive_any_cutting_of_the_stream(messages, piece_bytes):
    assert messages_in(b"".join(map(enframe, messages)), piece_bytes) == messages


@given(awkward, awkward)
def test_the_frame_after_any_noise_is_found(noise, message):
    assert messages_in(noise + enframe(message))[-1] == message


@given(awkward, st.data())
def test_a_mutated_frame_never_gives_another_message(tail, data):
    message = b"\x81" + tail
    frame = bytearray(enframe(message))
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(frame) - 1))
        frame[place : place + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=2))
    found = messages_in(bytes(frame) + enframe(b"next"))
    assert found in ([b"next"], [message, b"next"])


def test_endless_noise_is_refused_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(kiss, "_MAX_ESCAPED_BYTES", 100)
    deframer = Deframer()
    for _ in range(1000):
        assert deframer.feed(bytes(10)) == []
    assert len(deframer._unfinished) <= 110
    refusal, message = deframer.feed(enframe(b"next"))
    assert "over the limit" in str(refusal) and message == b"next"
