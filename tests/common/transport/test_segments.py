"""Frames that are longer than a radio's largest."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.errors import ProtocolError
from common.limits import MAX_FRAME_BYTES
from common.protocol.codec import with_crc
from common.transport.segments import MIN_DATAGRAM_BYTES, Joiner, cut_frame


def joined(joiner, datagrams, sender="S0"):
    return [frame for datagram in datagrams if (frame := joiner.add(sender, datagram)) is not None]


@given(st.integers(0, 5000), st.integers(MIN_DATAGRAM_BYTES, 2000), st.randoms(use_true_random=True))
def test_segments_fit_and_give_their_frame_once_in_any_order(length, max_bytes, draw):
    frame = with_crc(b"\x80" + draw.randbytes(length))
    datagrams = cut_frame(frame, max_bytes)
    draw.shuffle(datagrams)
    assert max(map(len, datagrams)) <= max_bytes and joined(Joiner(), datagrams) == [frame]


def test_the_longest_frame_crosses_the_smallest_radio():
    frame = with_crc(b"\x80" + Random(0).randbytes(MAX_FRAME_BYTES - 5))
    assert joined(Joiner(), cut_frame(frame, MIN_DATAGRAM_BYTES)) == [frame]


def test_a_repeat_fills_the_gaps_of_the_same_senders_copy():
    frame, joiner = with_crc(bytes(1000)), Joiner()
    datagrams = cut_frame(frame, 100)
    assert joined(joiner, datagrams[::2]) == joined(joiner, datagrams[1::2], "S1") == []
    assert joined(joiner, datagrams[1::2]) == [frame]


@pytest.mark.parametrize("datagram", [b"\xc1", b"\xc1crc.\0\2\0\2x", b"\xc1crc.\0\0\xff\xff" + bytes(99)])
def test_a_segment_of_no_possible_frame_is_refused(datagram):
    with pytest.raises(ProtocolError):
        Joiner().add("S0", datagram)
