"""A whole route: the powers that spend least while the data arrives in time (P3)."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

from msgspec import Struct

from common.physics.link import flight_time_s
from common.physics.radio import Channel, RadioModel

# Times within this of a deadline meet it. It is far above rounding and far below any real delay.
TIME_TOLERANCE_S = 1e-9
_MAX_NEWTON_STEPS = 100
_POWER_STEPS = 24
# The planner, and then each option of a policy, price the same hops in turn.
_HOPS_KEPT = 256

# A hop at one power: that power, the radio's draw in watts, the rate in bit/s and the flight time in seconds.
_Hop = tuple[float, float, float, float]


class Allocation(Struct, frozen=True):
    """Powers for a route, and the radio energy and time, flight included, that follow from them."""

    price_w: float
    powers_w: list[float]
    energy_j: float
    time_s: float

    def meets(self, available_s: float) -> bool:
        return math.isfinite(self.time_s) and self.time_s <= available_s + TIME_TOLERANCE_S / 2


def evaluate(
    radio: RadioModel, channels: Sequence[Channel], bits: float, powers_w: list[float], price_w: float = 0.0
) -> Allocation:
    """Return the energy and the time of sending `bits` along a route at these powers."""
    hops = [_hop_at(radio, channel, power_w) for channel, power_w in zip(channels, powers_w, strict=True)]
    return _along(hops, bits, price_w)


def at_price(radio: RadioModel, channels: Sequence[Channel], bits: float, price_w: float) -> Allocation:
    """Return the allocation that the hops choose, each on its own, when a second costs `price_w` joules."""
    return _along([_hop_at_price(radio, channel, price_w) for channel in channels], bits, price_w)


def at_caps(radio: RadioModel, channels: Sequence[Channel], bits: float) -> Allocation:
    """Return the fastest allocation, in which every hop sends at its cap."""
    return _along([_hop_at_cap(radio, channel) for channel in channels], bits, 0.0)


def allocate(radio: RadioModel, channels: Sequence[Channel], bits: float, available_s: float) -> Allocation:
    """Return the cheapest allocation that meets `available_s`, or the fastest one where none does."""
    slack = at_price(radio, channels, bits, 0.0)
    if slack.time_s <= available_s:
        return slack
    fastest = at_caps(radio, channels, bits)
    if not fastest.meets(available_s):
        return fastest
    if any(map(radio.picks_modes, channels)):
        return _choose_modes(radio, channels, bits, max(available_s, fastest.time_s), slack)
    return _find_price(radio, channels, bits, available_s, slack)


def _hop_at(radio: RadioModel, channel: Channel, power_w: float) -> _Hop:
    draw_w, rate_bps = radio.draw_w(power_w, channel), radio.rate_bps(channel, power_w)
    # As plain floats, since a cache hands them to other callers than the one whose numbers were numpy's.
    return float(power_w), float(draw_w), float(rate_bps), float(flight_time_s(channel.distance_m))


@lru_cache(maxsize=_HOPS_KEPT)
def _hop_at_price(radio: RadioModel, channel: Channel, price_w: float) -> _Hop:
    return _hop_at(radio, channel, radio.best_power_w(channel, price_w))


@lru_cache(maxsize=_HOPS_KEPT)
def _hop_at_cap(radio: RadioModel, channel: Channel) -> _Hop:
    return _hop_at(radio, channel, channel.cap_w)


def _along(hops: list[_Hop], bits: float, price_w: float) -> Allocation:
    """Add up the energy and the time of a route's hops, by equations 3 and 9."""
    energy_j = time_s = 0.0
    powers_w = []
    for power_w, draw_w, rate_bps, flight_s in hops:
        airtime_s = bits / rate_bps if rate_bps else math.inf
        energy_j += draw_w * airtime_s
        time_s += airtime_s + flight_s
        powers_w.append(power_w)
    return Allocation(price_w, powers_w, energy_j, time_s)


def _find_price(
    radio: RadioModel, channels: Sequence[Channel], bits: float, available_s: float, allocation: Allocation
) -> Allocation:
    """Find the price that just meets the deadline, by Newton's method.

    Time is convex and falling in the price, so the method converges from below.
    """
    guard_s = 1e-12 * max(1.0, available_s)  # aim early, so that rounding cannot miss the deadline
    for _ in range(_MAX_NEWTON_STEPS):
        saving_s_per_w = 0.0
        for channel, power_w in zip(channels, allocation.powers_w, strict=True):
            if power_w < channel.cap_w:
                nats = math.log1p(power_w * channel.gain_per_w)
                stiffness_w = (
                    radio.transmitter_of(channel).power_slope * (power_w + 1 / channel.gain_per_w) * nats**2
                )
                saving_s_per_w += radio.airtime_s(channel, power_w, bits) / stiffness_w
        excess_s = allocation.time_s - available_s + guard_s
        if excess_s <= guard_s / 2 or saving_s_per_w == 0:
            break
        allocation = at_price(radio, channels, bits, allocation.price_w + excess_s / saving_s_per_w)
    return allocation


def _choose_modes(
    radio: RadioModel, channels: Sequence[Channel], bits: float, available_s: float, slack: Allocation
) -> Allocation:
    """Choose the cheapest modes that meet the deadline, by keeping the Pareto front hop by hop.

    Discrete rates make this a knapsack, which no single price solves.
    """
    menus = [
        _menu(radio, channel, bits, cheapest_w)
        for channel, cheapest_w in zip(channels, slack.powers_w, strict=True)
    ]
    # For each hop, the least time that the hops after it take.
    least_after_s = list(accumulate((menu[-1][0] for menu in reversed(menus[1:])), initial=0.0))[::-1]
    front: list[tuple[float, float, list[float]]] = [(0.0, 0.0, [])]
    for menu, after_s in zip(menus, least_after_s, strict=True):
        extended = sorted(
            (time_s + hop_s, energy_j + hop_j, [*powers_w, power_w])
            for time_s, energy_j, powers_w in front
            for hop_s, hop_j, power_w in menu
            if time_s + hop_s + after_s <= available_s + TIME_TOLERANCE_S / 4
        )
        front = extended[:1]
        for entry in extended:
            if entry[1] < front[-1][1]:  # it is slower than those before it, so it must be cheaper
                front.append(entry)
    if not front:
        return at_caps(radio, channels, bits)
    time_s, energy_j, powers_w = front[-1]
    # The mean price of the time bought. Above zero, it tells each relay to solve the rest again.
    price_w = (energy_j - slack.energy_j) / max(slack.time_s - time_s, TIME_TOLERANCE_S)
    return evaluate(radio, channels, bits, powers_w, max(price_w, 0.0))


def _menu(
    radio: RadioModel, channel: Channel, bits: float, cheapest_w: float
) -> list[tuple[float, float, float]]:
    """Return a hop's time, energy and power at each setting from its cheapest up."""
    flight_s = flight_time_s(channel.distance_m)
    return [
        (bits / rate_bps + flight_s, radio.draw_w(power_w, channel) * bits / rate_bps, power_w)
        for power_w, rate_bps in _settings(radio, channel, cheapest_w)
        if power_w >= cheapest_w
    ]


def _settings(radio: RadioModel, channel: Channel, cheapest_w: float) -> list[tuple[float, float]]:
    """Return a hop's powers with their rates. Among hops with modes, one without takes its power in steps."""
    if radio.picks_modes(channel):
        return radio.mode_settings(channel)
    steps = (
        cheapest_w + (channel.cap_w - cheapest_w) * (step / _POWER_STEPS) ** 2 for step in range(_POWER_STEPS)
    )
    return [(power_w, radio.rate_bps(channel, power_w)) for power_w in dict.fromkeys([*steps, channel.cap_w])]
