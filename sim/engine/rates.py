"""The rate that an activity has now: a radio's by its link and power, a processor's by the power left."""

import math

from common.physics.link import flight_time_s
from common.physics.radio import Channel
from sim.engine.activities import Processing, Sending
from sim.engine.antennas import Antennas
from sim.engine.medium import Medium
from sim.engine.world import World
from sim.model.results.model import Transmission

# An activity gets all the power that it asks for if that is within this factor of the budget. An
# acknowledgement in the same instant may have lowered the budget slightly since the agent read it.
_ROUNDING = 1 + 1e-6


class Rates:
    """Works out activities' rates.

    `processing` is what a satellite computes beside the frame that it sends.
    """

    def __init__(self, world: World, medium: Medium, antennas: Antennas) -> None:
        self._world = world
        self._medium = medium
        self._antennas = antennas

    def check_power(self, node: str, processing: Processing | None, sending: Sending) -> None:
        """Check the power that a frame asks for against the budget (C4) and the amplifier (C5)."""
        world = self._world
        to = sending.action.to
        reserved_w = self._reserved_w(node, processing, sending)
        world.checks.power_budget(node, sending.task, sending.asked_w + reserved_w, world.read_budget_w(node))
        max_power_w = world.mission.physics_of(node).radio.band(to in world.stations).max_power_w
        world.checks.amplifier_limit(node, sending.task, sending.asked_w, max_power_w)

    def run_radio(self, node: str, processing: Processing | None, sending: Sending, budget_w: float) -> bool:
        """Give a frame the rate that its link and the budget allow, and return False if it cannot go on.

        A frame that has not begun begins now, unless it must wait for a station's antenna.
        """
        world = self._world
        now_s = world.clock.now_s
        to = sending.action.to
        link = world.link(node, to)
        if link is None:
            return False
        has_begun = sending.span is not None
        if not (has_begun or self._antennas.acquire(to, node)):
            return True  # it waits for an antenna
        radio = world.mission.physics_of(node).radio
        power_w = sending.asked_w if sending.asked_w <= budget_w * _ROUNDING else budget_w
        channel = world.channel(node, to, link, math.inf)
        rate_bps = radio.rate_bps(channel, power_w)
        if not rate_bps:
            if not has_begun:
                cause = f"{power_w:.3g} W does not close the link to {to}"
                world.events.add("wasted", f"a transmission went nowhere: {cause}", node)
            return False
        sending.take_rate(now_s, rate_bps, power_w, radio.draw_w(power_w, channel))
        if not has_begun:
            spare_w = world.read_budget_w(node) - self._reserved_w(node, processing, sending)
            self._begin_frame(node, sending, channel, min(channel.cap_w, spare_w))
        return True

    def link_steady_until_s(self, node: str, sending: Sending) -> float:
        """Return when a frame's link next sets, or has changed enough for a new rate."""
        mission = self._world.mission
        if not mission.moving:
            return math.inf
        return mission.network.next_review_s(node, sending.action.to, self._world.clock.now_s, sending.end_s)

    def run_processor(self, node: str, job: Processing, spare_w: float, radio_heat_w: float) -> None:
        """Give a computation its rate.

        Short of power, or too hot, the processor runs for a share of the time, at the same energy a bit.
        """
        temperatures = self._world.temperatures
        now_s = self._world.clock.now_s
        share = 1.0 if job.asked_w <= spare_w * _ROUNDING else max(spare_w, 0.0) / job.asked_w
        if temperatures:
            share = min(share, temperatures.processor_share(node, radio_heat_w, job.asked_w, now_s))
        job.take_share(now_s, self._world.mission.physics_of(node).cpu, share)

    def _begin_frame(self, node: str, sending: Sending, link: Channel, cap_w: float) -> None:
        """Start a frame's entry in the timeline, and charge its header as overhead."""
        world = self._world
        data = sending.data
        to = sending.action.to
        mode = world.mission.physics_of(node).radio.mode_for(sending.power_w * link.gain_per_w, link)
        span = Transmission(
            node=node,
            to=to,
            part=data.part,
            hop=data.hop,
            start_s=world.clock.now_s,
            end_s=world.clock.now_s,
            flight_s=flight_time_s(link.distance_m),
            bits=0.0,
            distance_m=link.distance_m,
            power_w=sending.power_w,
            cap_w=cap_w,
            rate_bps=sending.rate_bps,
            price_w=data.price_w,
            retry=world.ledger.began_sending(sending.account, node, data),
            mode=mode.name if mode else None,
        )
        sending.begin(span, heard=not world.faults.has_stopped(to))
        world.checks.storage(node, sending.task)
        header_bits = 8 * (len(sending.action.frame) - len(data.payload))
        self._medium.add_overhead(node, header_bits, sending.draw_w * header_bits / sending.rate_bps)

    def _reserved_w(self, node: str, processing: Processing | None, sending: Sending) -> float:
        """Return what C4 sets aside of the budget for the processor while this frame is sent."""
        processor_w = max(sending.reserved_w, processing.asked_w if processing else 0.0)
        return self._world.processor_share_w(node, processor_w)
