"""Warnings about a scenario that is valid, but is probably not what its author meant."""

import math
from collections.abc import Iterator

from ground.network.earth import DAY_S
from ground.network.orbiting import OrbitingNetwork
from ground.routing import ROUTINGS
from ground.routing.capacity import fastest_downlink_bps, nearest_station_m
from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order
from sim.model.results.units import with_unit

# Tasks that miss their deadlines by less than this factor are plausibly a study of tight deadlines.
_HOPELESS = 10.0
# Contact routing is suggested where waiting for a pass would make a bit this many times cheaper, for a third
# of a sample of the tasks. A task that is due sooner than this cannot count on a pass.
_PLAINLY_CHEAPER, _SAMPLED_TASKS, _LEAST_WAIT_S = 10.0, 15, 60.0


def advice_for(mission: Mission) -> Iterator[str]:
    """Yield each warning about a mission, as a sentence without its capital and full stop."""
    yield from _slow_downlink(mission)
    yield from _slow_processors(mission)
    yield from _could_wait(mission)


def _slow_downlink(mission: Mission) -> Iterator[str]:
    rate_bps = fastest_downlink_bps(mission.network, [mission.physics, *mission.own_physics.values()])
    if not (rate_bps and mission.orders):
        return
    airtimes_s = [order.task.size_bits / order.task.reduction / rate_bps for order in mission.orders]
    if all(
        airtime_s > _HOPELESS * order.deadline_s
        for airtime_s, order in zip(airtimes_s, mission.orders, strict=True)
    ):
        first = mission.orders[0]
        yield (
            f"the downlink is too slow for every task: at {with_unit(rate_bps, 'bit/s')}, even the product "
            f"of {first.task.id} takes {airtimes_s[0]:,.0f} s, and is due in {first.deadline_s:g} s. "
            "Rates are in bits a second, and bandwidths in hertz"
        )


def _slow_processors(mission: Mission) -> Iterator[str]:
    def least_s(order: Order) -> float:
        cpu, bits = mission.physics_of(order.task.source).cpu, order.task.size_bits
        return min(cpu.time_s(bits, cpu.max_frequency_hz), mission.physics.cpu.ground_time_s(bits))

    if mission.orders and all(least_s(order) > _HOPELESS * order.deadline_s for order in mission.orders):
        first = mission.orders[0]
        yield (
            f"the processors are too slow for every task: on board or on the ground, {first.task.id} takes "
            f"at least {least_s(first):,.0f} s, and is due in {first.deadline_s:g} s. "
            "Clocks are in hertz, and throughputs in bits a second"
        )


def _could_wait(mission: Mission) -> Iterator[str]:
    """Suggest contact routing where the routing sends at once, over far dearer links than a coming pass."""
    routing = mission.settings.routing
    if routing not in ROUTINGS or not (mission.moving and mission.orders) or mission.direct:
        return
    sample = mission.orders[:: math.ceil(len(mission.orders) / _SAMPLED_TASKS)]
    factors = sorted(_gain_by_waiting(mission, order) for order in sample)
    factor = factors[2 * len(factors) // 3]
    if factor >= _PLAINLY_CHEAPER:
        yield (
            f"{routing} routing sends each task at once, over links that cost about {factor:,.0f} times as "
            "much a bit as a pass that many tasks have time to wait for. Try --routing contact"
        )


def _gain_by_waiting(mission: Mission, order: Order) -> float:
    """Return how many times dearer a task's cheapest link is at its release than its cheapest pass."""
    network, source = mission.network, order.task.source
    if order.deadline_s < _LEAST_WAIT_S:
        return 1.0
    peers = network.links_of(source, order.release_s)
    if not peers:  # it has to wait under any routing
        return 1.0
    now_j = min(_j_per_bit(mission, source, peer, order.release_s) for peer in peers)
    if isinstance(network, OrbitingNetwork):  # passes are slow to find, so first see whether any could do
        best_j = _j_per_bit_at(mission, source, network.stations[0], 0.0, nearest_station_m(network, 0.0))
        if now_j < _PLAINLY_CHEAPER * best_j:
            return 1.0
    until_s = min(order.task.due_s, order.release_s + DAY_S)
    later_j = now_j
    for contact in network.contacts(source, order.release_s, until_s, downlinks=True):
        middle_s = (max(contact.start_s, order.release_s) + min(contact.end_s, until_s)) / 2
        later_j = min(later_j, _j_per_bit(mission, source, contact.receiver, middle_s))
    return now_j / later_j if now_j < math.inf else 1.0


def _j_per_bit(mission: Mission, satellite: str, peer: str, time_s: float) -> float:
    """Return what a bit costs on a link at its thriftiest power. It is infinite if none gets through."""
    distance_m = mission.network.distance_m(satellite, peer, time_s)
    return math.inf if distance_m is None else _j_per_bit_at(mission, satellite, peer, time_s, distance_m)


def _j_per_bit_at(mission: Mission, satellite: str, peer: str, time_s: float, distance_m: float) -> float:
    radio, channel = mission.physics_of(satellite).radio, mission.channel(satellite, peer, time_s, distance_m)
    power_w = radio.best_power_w(channel)
    return radio.draw_w(power_w, channel) * radio.airtime_s(channel, power_w, 1.0)
