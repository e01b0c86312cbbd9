"""Where data is processed, and what that leaves for the radios to do (equations 5, 6 and 11, and C4)."""

from collections.abc import Sequence

from msgspec import Struct

from common.physics.cpu import CpuModel
from common.physics.radio import Channel


class Placement(Struct, frozen=True):
    """What processing in one place costs, and how many bits it leaves to send.

    The processor takes `reserved_w` out of the source's budget.
    """

    sent_bits: float
    processing_s: float
    energy_j: float = 0.0
    reserved_w: float = 0.0


def in_cloud(cpu: CpuModel, bits: float) -> Placement:
    return Placement(bits, cpu.ground_time_s(bits))


def at_edge(cpu: CpuModel, bits: float, reduction: float, frequency_hz: float) -> Placement:
    return Placement(
        bits / reduction,
        cpu.time_s(bits, frequency_hz),
        cpu.energy_j(bits, frequency_hz),
        cpu.power_w(frequency_hz),
    )


def capped(channels: Sequence[Channel], spare_w: float) -> Sequence[Channel]:
    """Return a route on which the source radiates no more than its processor leaves it."""
    first = channels[0]
    return channels if first.cap_w <= spare_w else [first.capped(spare_w), *channels[1:]]
