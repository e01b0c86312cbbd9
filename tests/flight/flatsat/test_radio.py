"""The flat-sat's radio: how long a frame takes, and what is left of one whose link sets."""

import pytest
from msgspec.structs import replace

from common.physics.radio import Band
from common.protocol.codec import pack_frame
from common.protocol.messages import Sent, Wake
from common.protocol.packets import Data
from flight.onboard.flatsat.radio import ContactRadio
from tests.flight.rig import RADIO, scene

DATA = Data(scene(), "raw", 1.0, 800, 0, 999, 0.0, more=True, payload=bytes(range(25)), fragment=(80, 200))
HEAD = replace(DATA, more=False, payload=bytes(range(12)), fragment=(80, 96))


@pytest.fixture
def radio(flatsat):
    """The links are up from 100 to 110 s. At 4 W the downlink carries 100 bit/s, and the crosslink 200."""
    return ContactRadio(flatsat.program(radio=replace(RADIO, isl=Band(50.0, 4.0))))


@pytest.mark.parametrize(("start_s", "end_s"), [(105.019, 106), (105.021, 106.021)])
def test_a_frame_takes_its_airtime_and_makes_up_for_a_timer_that_rang_late(flatsat, radio, start_s, end_s):
    flatsat.until(101, lambda: radio.transmit("GS", pack_frame(DATA), 0.8))
    flatsat.until(start_s, lambda: radio.transmit("R", pack_frame(DATA), 4))
    flatsat.until(120)
    assert (flatsat.events, flatsat.packets) == ([(105, Sent()), (end_s, Sent())], [DATA, DATA])


@pytest.mark.parametrize(
    ("start_s", "data", "bits", "heads"),
    [(109, DATA, 96, [HEAD]), (109, replace(DATA, fragment=None), 96, []), (111, DATA, 0, [])],
)
def test_only_the_whole_bytes_of_a_fragment_outlive_their_link(flatsat, radio, start_s, data, bits, heads):
    flatsat.until(start_s, lambda: radio.transmit("GS", pack_frame(data), 4))
    flatsat.until(120)
    assert (flatsat.events, flatsat.packets) == ([(max(start_s, 110), Sent(bits))], heads)


def test_the_agent_is_woken_at_each_change_of_a_link_and_every_half_minute(flatsat, radio):
    flatsat.start(radio.announce_changes())
    flatsat.until(110.1)
    assert flatsat.events == [(time_s, Wake()) for time_s in (30, 60, 90, 100, 110)]
