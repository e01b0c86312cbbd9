"""The burst on the air: its frames, and its power, which follows the link and the budget."""

import math
from collections import deque

from msgspec import Struct
from msgspec.structs import replace

from common.limits import CHUNK_BITS
from common.node.core import is_due
from common.physics.allocation import TIME_TOLERANCE_S
from common.physics.link import flight_time_s, gain_at
from common.physics.radio import Channel
from common.protocol.codec import pack_frame
from common.protocol.config import AgentConfig
from common.protocol.fragments import by_chunk
from common.protocol.messages import Retune, Transmit
from common.protocol.packets import Data, Hop
from common.protocol.ranges import Range, Ranges, first_bits, overlap, size_bits, union
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle
from flight.policies.base import Leg, Policy, Setting
from flight.radio.transfer import Burst, Transfer
from flight.routes.departure import Departure
from flight.step import StepContext

# Nobody tells an agent that the geometry has moved on, so a long burst checks its link this often.
_REVIEW_S = 10.0
# A burst that starts a rounding error late is not to be hurried.
_SLOT_SLACK_S = 2e-7
# On a link that moves, a burst aims at this share of its slot, since its cap may not let it catch up later.
_MOVING_SHARE = 0.96
# The key and the length that come before the bytes of a payload.
_PAYLOAD_KEY_BYTES = 11


class OnAir(Struct):
    """A burst that is leaving. `frame` is on the air, and `frames` are to follow it.

    `channel` is the hop as it was when `setting` was found. `done_bits` have left in earlier frames. The
    radio has been told to cut this frame after `stop_after_bits`.
    """

    bundle: Bundle
    transfer: Transfer
    burst: Burst
    frames: deque[Range]
    channel: Channel
    setting: Setting
    review_at_s: float = math.inf
    frame: Range = (0.0, 0.0)
    done_bits: float = 0.0
    stop_after_bits: float | None = None

    def sent_ranges(self) -> Ranges:
        """Return the ranges that have really left, once the burst is over."""
        ranges = self.burst.ranges
        is_complete = self.frame[1] >= ranges[-1][1] and self.done_bits >= size_bits(ranges) - 1e-3
        return ranges if is_complete else first_bits(ranges, self.done_bits)


class BurstController:
    """Sends one burst at a time, frame by frame, at the power that the policy sets.

    A file that travels in fragments is cut so that each frame is at most `max_frame_bytes` long.
    """

    def __init__(self, config: AgentConfig, policy: Policy, max_frame_bytes: int | None = None) -> None:
        self._max_frame_bytes = max_frame_bytes
        self._radio = config.radio
        self._policy = policy
        self._may_retune = capabilities_of(config).may_retune
        self.on_air: OnAir | None = None

    @property
    def power_w(self) -> float:
        """The power that the radio radiates now, which is zero without a burst."""
        return float(self.on_air.setting.power_w) if self.on_air else 0.0

    @property
    def burst_bits(self) -> float:
        """The size of the whole burst that is on the air, or zero if there is none."""
        return size_bits(self.on_air.burst.ranges) if self.on_air else 0.0

    def start(
        self,
        step: StepContext,
        bundle: Bundle,
        transfer: Transfer,
        ranges: Ranges,
        channels: list[Channel],
        radio_w: float,
    ) -> float:
        """Begin a burst of these ranges at the power that the policy sets, and send its first frame.

        Return the airtime that the whole burst should take.
        """
        departure = transfer.departure
        left_bits = size_bits(departure.ranges or transfer.unsent(bundle))
        price_w = bundle.price_w if _is_as_planned(step, bundle, departure, radio_w) else None
        setting = self._ask_policy_for_power(step, bundle, departure, channels, left_bits, price_w)
        frames = deque(by_chunk(ranges) if bundle.payload else ranges)
        on_air = OnAir(bundle, transfer, transfer.begin_burst(ranges), frames, channels[0], setting)
        self.on_air = on_air
        airtime_s = self.left_s(step)
        if self._may_retune and airtime_s > 2 * _REVIEW_S:
            on_air.review_at_s = step.now_s + _REVIEW_S
        self._send_frame(step, on_air, channels[0])
        return airtime_s

    def send_next_frame(self, step: StepContext, channels: list[Channel]) -> None:
        """Send the next frame of the burst, after setting the power anew if the link calls for that.

        The power is set anew if it now exceeds the cap. If the radio chooses among modulation and coding
        modes, the power is set anew after any change of the link, since a mode's power leaves no margin.
        """
        on_air = self.on_air
        first_hop = channels[0]
        assert on_air and on_air.frames
        has_changed = first_hop != on_air.channel
        if has_changed and (self._radio.picks_modes(first_hop) or self.power_w > first_hop.cap_w):
            self._set_power_anew(step, on_air, channels)
        self._send_frame(step, on_air, first_hop)

    def retune(self, step: StepContext, channels: list[Channel]) -> None:
        """Change the power of the frame on the air, if its link or its budget has changed."""
        on_air = self.on_air
        before_w = self.power_w
        assert on_air
        is_moving = channels[0].distance_m != on_air.channel.distance_m
        if self._may_retune and channels[0] != on_air.channel:
            self._set_power_anew(step, on_air, channels)
            if self.power_w != before_w:
                step.do(Retune(self.power_w, on_air.stop_after_bits))
        if is_due(on_air.review_at_s, step.now_s):
            on_air.review_at_s = step.now_s + _REVIEW_S if is_moving else math.inf

    def stop(self, step: StepContext) -> None:
        """End the burst at once, if the radio can do that."""
        self.shorten(step, 0.0)

    def shorten(self, step: StepContext, bits: float) -> None:
        """Have the burst end once it has carried so many bits, or at once if it already has.

        A radio that cannot be retuned sends the whole burst.
        """
        on_air = self.on_air
        assert on_air
        if not self._may_retune or on_air.stop_after_bits is not None or bits >= self.burst_bits:
            return
        kept = overlap(union(on_air.frames), first_bits(on_air.burst.ranges, bits))
        on_air.frames = deque(by_chunk(kept) if on_air.bundle.payload else kept)
        if not on_air.frames:
            on_air.stop_after_bits = max(bits - on_air.done_bits, 0.0)
            step.do(Retune(self.power_w, on_air.stop_after_bits))

    def skip(self, held: Ranges) -> None:
        """Drop the burst's remaining frames if the next hop already has some of them, as `held` shows."""
        assert self.on_air
        if overlap(union(self.on_air.frames), held):
            self.on_air.frames.clear()

    def on_sent(self, cut_bits: float | None) -> None:
        """Count the bits of the frame that has left. If that frame was cut, drop the remaining frames."""
        on_air = self.on_air
        assert on_air
        start, end = on_air.frame
        on_air.done_bits += end - start if cut_bits is None else cut_bits
        if cut_bits is not None or on_air.stop_after_bits is not None:
            on_air.frames.clear()

    def end(self) -> OnAir:
        """Free the radio, and return the burst that it had."""
        on_air = self.on_air
        self.on_air = None
        assert on_air
        return on_air

    def left_s(self, step: StepContext) -> float:
        """Return the airtime that the rest of the burst takes at its present power."""
        on_air = self.on_air
        assert on_air
        left_bits = self.burst_bits - on_air.done_bits - step.sensors.sent_bits
        return self._radio.airtime_s(on_air.channel, self.power_w, left_bits)

    def _set_power_anew(self, step: StepContext, on_air: OnAir, channels: list[Channel]) -> None:
        """Have the policy set the power again for the rest of the burst, over the present channels."""
        departure = on_air.transfer.departure
        left_bits = self.burst_bits
        if not departure.is_timed:  # the rest of the bundle must make the same deadline
            left_bits += size_bits(on_air.transfer.unsent(on_air.bundle))
        left_bits -= on_air.done_bits + step.sensors.sent_bits
        on_air.channel = channels[0]
        on_air.setting = self._ask_policy_for_power(
            step, on_air.bundle, departure, channels, left_bits, price_w=None
        )

    def _ask_policy_for_power(
        self,
        step: StepContext,
        bundle: Bundle,
        departure: Departure,
        channels: list[Channel],
        left_bits: float,
        price_w: float | None,
    ) -> Setting:
        """Return the policy's setting for the first hop, which still has `left_bits` to send.

        In a reserved slot, those bits must fit the slot. Otherwise the whole bundle must cross every hop in
        time.
        """
        task = bundle.task.id
        bits = bundle.held_bits
        if departure.is_reserved:
            available_s = self._time_in_slot_s(step, departure.hops[0], channels[0], left_bits)
            return self._policy.tune(Leg(task, left_bits, available_s, channels[:1], None))
        if left_bits < bits:  # the later hops carry the whole bundle, but this hop has less to do
            channels = [channels[0].faster(bits / max(left_bits, 1.0)), *channels[1:]]
        return self._policy.tune(Leg(task, bits, bundle.arrive_by_s - step.now_s, channels, price_w))

    def _time_in_slot_s(self, step: StepContext, slot: Hop, first_hop: Channel, bits: float) -> float:
        """Return how long the policy may take to get some bits over a slot's hop, with the flight time.

        That is the time left in the slot, scaled by the link's rate at the planned distance over its rate
        now. It is never less than the airtime at full power.
        """
        radio = self._radio
        typical_gain_per_w = gain_at(first_hop.gain_per_w, first_hop.distance_m, slot.distance_m)
        typical = replace(first_hop, gain_per_w=typical_gain_per_w)
        now_bps = radio.rate_bps(first_hop, first_hop.cap_w)
        typical_bps = radio.rate_bps(typical, first_hop.cap_w)
        left_s = (slot.end_s - step.now_s) * typical_bps / now_bps if now_bps else 0.0
        if first_hop.distance_m != slot.distance_m:
            left_s *= _MOVING_SHARE
        airtime_s = max(left_s + _SLOT_SLACK_S, radio.airtime_s(first_hop, first_hop.cap_w, bits))
        return airtime_s + flight_time_s(first_hop.distance_m)

    def _send_frame(self, step: StepContext, on_air: OnAir, first_hop: Channel) -> None:
        """Pack the burst's next frame as a `Data` packet, and order the radio to transmit it."""
        bundle = on_air.bundle
        departure = on_air.transfer.departure
        power_w = self.power_w
        on_air.frame = on_air.frames.popleft()
        start, end = on_air.frame
        expected_s = (
            step.now_s
            + self._radio.airtime_s(first_hop, power_w, end - start)
            + flight_time_s(first_hop.distance_m)
        )
        data = Data(
            task=bundle.task,
            part=bundle.part,
            share=bundle.share,
            bits=bundle.bits,
            hop=bundle.hop,
            arrive_by_s=bundle.arrive_by_s,
            price_w=float(on_air.setting.price_w),
            expected_s=expected_s if math.isfinite(expected_s) else None,
            chunk=int(start // CHUNK_BITS) if bundle.payload else 0,
            chunks=math.ceil(bundle.bits / CHUNK_BITS) if bundle.payload else 1,
            more=bool(on_air.frames),
            payload=bundle.fragment.read(start, end) if bundle.payload else b"",
            sha256=bundle.sha256,
            detour=departure.hops[1:] if departure.travels_with_data else (),
            fragment=(start, end - start) if on_air.transfer.in_fragments else None,
        )
        frame = pack_frame(data)
        if self._max_frame_bytes and len(frame) > self._max_frame_bytes and data.is_fragment:
            frame = _cut_to_fit(on_air, data, self._max_frame_bytes)
        step.do(Transmit(departure.peer, frame, power_w))


def _cut_to_fit(on_air: OnAir, data: Data, max_frame_bytes: int) -> bytes:
    """Return a frame with as much of some data as fits, and put the rest back at the front of the burst.

    Where the other fields leave little or no room, the frame is longer, and the radio must cut it itself.
    """
    header_bytes = len(pack_frame(replace(data, more=True, payload=b""))) + _PAYLOAD_KEY_BYTES
    room_bytes = max_frame_bytes - header_bytes
    if room_bytes < header_bytes // 2:
        room_bytes = 4 * header_bytes
    if room_bytes >= len(data.payload):
        return pack_frame(data)
    start, end = on_air.frame
    cut = start + 8 * room_bytes
    on_air.frame = (start, cut)
    on_air.frames.appendleft((cut, end))
    head = replace(data, more=True, payload=data.payload[:room_bytes], fragment=(start, cut - start))
    return pack_frame(head)


def _is_as_planned(step: StepContext, bundle: Bundle, departure: Departure, radio_w: float) -> bool:
    """Return whether the price of time that came with a bundle still holds for its next hop.

    The price holds if the time, the link's gain and the budget are those for which it was found.
    """
    if bundle.price_w is None or departure.travels_with_data:
        return False
    planned = departure.hops[0]
    on_time = bundle.expected_s is None or abs(step.now_s - bundle.expected_s) <= TIME_TOLERANCE_S
    same_gain = math.isclose(step.sensors.links[planned.to].gain_per_w, planned.gain_per_w)
    return on_time and same_gain and math.isclose(radio_w, planned.budget_w)
