"""Warnings about a scenario that is valid, but is probably not what its author meant."""

from collections.abc import Iterator

from ground.routing.capacity import fastest_downlink_bps
from sim.model.mission.mission import Mission
from sim.model.results.units import with_unit

# Tasks that miss their deadlines by less than this factor are plausibly a study of tight deadlines.
_HOPELESS = 10.0


def advice_for(mission: Mission) -> Iterator[str]:
    yield from _slow_downlink(mission)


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
