"""The rate that a job has now: a burst by its link and its power, a processor by what is left for it."""

import math

from common.physics.link import flight_time_s
from common.physics.radio import Channel
from sim.engine.activities import Processing, Sending
from sim.engine.antennas import Antennas
from sim.engine.medium import Medium
from sim.engine.world import World
from sim.model.results.model import Transmission

# An acknowledgement in the same instant must not take from a job what its agent read as its budget.
_ROUNDING = 1 + 1e-6


class Rates:
    """`processing` is the job that the satellite's processor has beside a burst, if any."""

    def __init__(self, world: World, medium: Medium, antennas: Antennas) -> None:
        self._world = world
        self._medium = medium
        self._antennas = antennas

    def check_power(self, node: str, processing: Processing | None, burst: Sending) -> None:
        world, to = self._world, burst.action.to
        reserved_w = self._reserved_w(node, processing, burst)
        world.checks.power_budget(node, burst.task, burst.asked_w + reserved_w, world.read_budget_w(node))
        max_power_w = world.mission.physics_of(node).radio.band(to in world.stations).max_power_w
        world.checks.amplifier(node, burst.task, burst.asked_w, max_power_w)

    def run_burst(self, node: str, processing: Processing | None, burst: Sending, budget_w: float) -> bool:
        """False where it cannot go on."""
        world, now_s, to = self._world, self._world.clock.now_s, burst.action.to
        link = world.link(node, to)
        if link is None:
            return False
        if burst.span is not None or self._antennas.acquire(to, node):
            radio = world.mission.physics_of(node).radio
            power_w = burst.asked_w if burst.asked_w <= budget_w * _ROUNDING else budget_w
            spare_w = world.read_budget_w(node) - self._reserved_w(node, processing, burst)
            channel = world.channel(node, to, link, math.inf)
            if not (rate_bps := radio.rate_bps(channel, power_w)):
                if burst.span is None:
                    world.events.add(
                        "wasted",
                        f"a transmission went nowhere: {power_w:.3g} W does not close the link to {to}",
                        node,
                    )
                return False
            if burst.take_rate(now_s, rate_bps, power_w, radio.draw_w(power_w, channel)):
                burst.left_s = (burst.bits - burst.done_bits) / rate_bps
            if burst.span is None:
                self._begin(node, burst, channel, min(channel.cap_w, spare_w))
        if world.mission.moving:
            burst.review_s = world.mission.network.next_review_s(node, to, now_s, burst.end_s)
        return True

    def run_processor(self, node: str, job: Processing, spare_w: float, radio_heat_w: float) -> None:
        """Short of power, or too hot, it runs for a share of the time, at the same energy a bit."""
        cpu, frequency_hz = self._world.mission.physics_of(node).cpu, job.span.frequency_hz
        share = 1.0 if job.asked_w <= spare_w * _ROUNDING else max(spare_w, 0.0) / job.asked_w
        if temperatures := self._world.temperatures:
            share = min(
                share, temperatures.processor_share(node, radio_heat_w, job.asked_w, self._world.clock.now_s)
            )
        rate_bps, power_w = share / cpu.time_s(1.0, frequency_hz), share * job.asked_w
        if job.take_rate(self._world.clock.now_s, rate_bps, power_w, power_w):
            job.left_s = cpu.time_s(job.bits - job.done_bits, frequency_hz) / share if share else math.inf

    def _begin(self, node: str, burst: Sending, link: Channel, cap_w: float) -> None:
        world, data, to = self._world, burst.data, burst.action.to
        mode = world.mission.physics_of(node).radio.mode_for(burst.power_w * link.gain_per_w, link)
        burst.heard = not world.faults.has_stopped(to)
        burst.span = Transmission(
            node=node,
            to=to,
            part=data.part,
            hop=data.hop,
            start_s=world.clock.now_s,
            end_s=world.clock.now_s,
            flight_s=flight_time_s(link.distance_m),
            bits=0.0,
            distance_m=link.distance_m,
            power_w=burst.power_w,
            cap_w=cap_w,
            rate_bps=burst.rate_bps,
            price_w=data.price_w,
            retry=world.ledger.began_sending(burst.account, node, data),
            mode=mode.name if mode else None,
        )
        world.checks.storage(node, burst.task)
        header_bits = 8 * (len(burst.action.frame) - len(data.payload))
        self._medium.add_overhead(node, header_bits, burst.draw_w * header_bits / burst.rate_bps)

    def _reserved_w(self, node: str, processing: Processing | None, burst: Sending) -> float:
        processor_w = max(burst.reserved_w, processing.asked_w if processing else 0.0)
        return self._world.processor_share_w(node, processor_w)
