"""A radio whose links rise and set by the scenario's contacts, and carry data at their rates."""

import asyncio
import math
from functools import partial
from typing import NoReturn

from msgspec.structs import replace

from common.flatsat.program import Program
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.messages import LinkReading, Sent, Wake
from common.protocol.packets import Data
from flight.onboard.flatsat.config import SatelliteNode

# A timer rings a little late. A frame that follows another within this time makes up for that.
_CATCH_UP_S = 0.02
# The windows may be renewed, so the radio looks at them at least this often.
_LOOK_S = 30.0


class ContactRadio:
    """A `Radio` on a flat-sat's links. As in the harness, only the bits of a task's data take airtime."""

    def __init__(self, program: Program[SatelliteNode]) -> None:
        self._nodes = program.config.nodes
        self._model = program.config.agent.radio
        self._events = program.events
        self._links = program.links
        self._free_s = -math.inf

    def links(self) -> dict[str, LinkReading]:
        """Return the links that the scenario's contacts have up now, by peer."""
        return self._links.windows.readings(self._events.now_s())

    def send(self, to: str, frame: bytes) -> None:
        self._links.send_control(to, frame)

    def transmit(self, to: str, frame: bytes, power_w: float) -> None:
        """Send a frame of data at the rate that the power gives.

        If the link goes down first, the frame is cut off.
        """
        now_s = self._events.now_s()
        data = unpack_frame(frame)
        assert isinstance(data, Data)
        rate_bps = self._rate_bps(to, power_w)
        if not rate_bps:
            self._events.post(Sent(bits=0.0))
            return
        start_s = self._free_s if now_s - self._free_s < _CATCH_UP_S else now_s
        end_s = start_s + data.chunk_bits / rate_bps
        self._free_s = self._links.windows.up_until_s(to, now_s, end_s)
        if self._free_s == end_s:
            self._events.call_at(end_s, partial(self._end_frame, to, frame, Sent()))
            return
        sent_bytes = int((self._free_s - start_s) * rate_bps / 8)
        head = _head_of(data, sent_bytes)
        self._events.call_at(self._free_s, partial(self._end_frame, to, head, Sent(bits=8.0 * sent_bytes)))

    async def announce_changes(self) -> NoReturn:
        """Wake the agent whenever a link comes up or goes down, until cancelled."""
        while True:
            now_s = self._events.now_s()
            await asyncio.sleep(min(self._links.windows.next_change_s(now_s) - now_s, _LOOK_S))
            self._events.post(Wake())

    def _rate_bps(self, to: str, power_w: float) -> float:
        """Return the rate to a peer at this power, which is zero if the link is down."""
        link = self.links().get(to)
        if link is None:
            return 0.0
        is_downlink = self._nodes[to].role == "station"
        channel = self._model.channel(is_downlink, link.gain_per_w, link.distance_m, math.inf, link.rate_bps)
        return self._model.rate_bps(channel, power_w)

    def _end_frame(self, to: str, frame: bytes | None, sent: Sent) -> None:
        """Send a frame once its last bit is due to leave, so that no answer can overtake `Sent`."""
        if frame:
            self._links.send(to, frame)
        self._events.post(sent)


def _head_of(data: Data, length_bytes: int) -> bytes | None:
    """Return a frame that ends its burst with the first bytes of some data, if those are of any use."""
    if not (data.fragment and data.payload and length_bytes):
        return None
    payload = data.payload[:length_bytes]
    return pack_frame(
        replace(data, more=False, payload=payload, fragment=(data.range[0], 8.0 * len(payload)))
    )
