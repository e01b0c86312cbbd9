"""What a task costs when a share of it is processed on board and the rest leaves raw."""

import math
from collections.abc import Sequence

from common.physics.allocation import TIME_TOLERANCE_S, Allocation
from common.physics.link import flight_time_s
from common.physics.placement import at_edge, in_cloud
from common.physics.radio import Channel
from common.protocol.messages import Option
from flight.policies.base import Job, Policy


def split(policy: Policy, job: Job, edge_share: float, frequency_hz: float) -> Option | None:
    """Return the option of processing `edge_share` of the job on board, or None if that cannot be done.

    The raw share leaves at once, beside the running processor, and the product follows it.
    """
    if edge_share <= 0:
        return policy.cloud(job)
    if edge_share >= 1:
        return policy.edge(job, frequency_hz)
    cloud = in_cloud(policy.cpu, (1 - edge_share) * job.size_bits)
    edge = at_edge(policy.cpu, edge_share * job.size_bits, job.reduction, frequency_hz)
    channels = policy.beside_processor(job, frequency_hz)
    raw = policy.allocate(channels, cloud.sent_bits, job.available_s - cloud.processing_s)
    if math.isinf(raw.time_s):
        return None
    free_s = _radios_free_s(policy, channels, cloud.sent_bits, raw)
    ready_s = job.cpu_wait_s + edge.processing_s
    product = _follow(policy, channels, edge.sent_bits, ready_s, free_s, job.available_s)
    latency_s = max(raw.time_s + cloud.processing_s, product.time_s)
    energy_j = edge.energy_j + raw.energy_j + product.energy_j
    feasible = latency_s <= job.available_s + TIME_TOLERANCE_S / 2
    return Option(edge_share, frequency_hz, energy_j, latency_s, feasible, max(raw.price_w, product.price_w))


def _radios_free_s(policy: Policy, channels: Sequence[Channel], bits: float, raw: Allocation) -> list[float]:
    """Return the time at which each hop has finished sending the raw share."""
    free_s = []
    now_s = 0.0
    for channel, power_w in zip(channels, raw.powers_w, strict=True):
        now_s += policy.radio.airtime_s(channel, power_w, bits)
        free_s.append(now_s)
        now_s += flight_time_s(channel.distance_m)
    return free_s


def _follow(
    policy: Policy,
    channels: Sequence[Channel],
    bits: float,
    ready_s: float,
    free_s: list[float],
    due_s: float,
) -> Allocation:
    """Return the powers, the energy and the arrival time of a product that follows the raw share.

    Times count from the decision. The product is ready at `ready_s`, and each hop's radio is free at its
    `free_s`. Where the product has to wait for a radio, the remaining hops are priced again.
    """
    now_s = ready_s
    energy_j = 0.0
    price_w = 0.0
    powers_w: list[float] = []
    for hop, channel in enumerate(channels):
        if hop == 0 or free_s[hop] > now_s:
            now_s = max(now_s, free_s[hop])
            rest = policy.allocate(channels[hop:], bits, due_s - now_s)
            powers_w[hop:] = rest.powers_w
            price_w = max(price_w, rest.price_w)
        airtime_s = policy.radio.airtime_s(channel, powers_w[hop], bits)
        energy_j += policy.radio.draw_w(powers_w[hop], channel) * airtime_s
        now_s += airtime_s + flight_time_s(channel.distance_m)
    return Allocation(price_w, powers_w, energy_j, now_s)
