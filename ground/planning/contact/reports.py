"""What the planner tells the operator about a schedule, or about the lack of one."""

from collections.abc import Sequence

from common.protocol.messages import Routed, Wait
from ground.config import PlannerConfig
from ground.scheduling.scheduler import Scheduler
from ground.scheduling.schedules import Schedule
from ground.scheduling.search import Restrictions

_NOTABLE_WAIT_S = 1.0


def report_schedule(
    config: PlannerConfig,
    scheduler: Scheduler,
    schedule: Schedule,
    stops: Sequence[Schedule],
    restrictions: Restrictions | None,
) -> Routed:
    """Return a report of the route of a schedule's last piece, where it waits, and what waiting saves.

    The saving is worked out only if `restrictions` are given. In a shortage they are not, since data then
    waits for room and not to save energy. A route to a helper is continued by the route of its product.
    """
    shipment = schedule.shipment
    last = max(schedule.bookings, key=lambda booking: booking.arrive_s)
    waits = []
    since_s = shipment.ready_s
    for sender, hop in last.slots():
        if hop.start_s - since_s > _NOTABLE_WAIT_S:
            waits.append(Wait(sender, hop.to, since_s, hop.start_s))
        since_s = hop.end_s
    product_paths = [
        stop.bookings[-1].path[1:]
        for stop in stops
        if stop.shipment.holder == last.path[-1] and stop.bookings
    ]
    if schedule.feeds_helpers:
        return Routed(
            shipment.task, last.path + (product_paths[0] if product_paths else ()), waits=tuple(waits)
        )
    saved_j = None
    if waits and restrictions and config.objective == "energy" and schedule.is_in_time:
        saved_j = scheduler.saved_by_waiting_j(shipment, schedule.bookings, restrictions)
    return Routed(shipment.task, last.path, waits=tuple(waits), saved_j=saved_j)


def why_unscheduled(scheduler: Scheduler, holder: str, bits: float) -> str:
    """Return, in words for the operator, why so many bits at a holder have no schedule."""
    if scheduler.is_too_large(bits):
        airtime_s = bits / scheduler.links.fastest_downlink_bps
        return f"the downlink is too slow: its {bits:g} bits would take {airtime_s:,.0f} s of passes"
    return f"no coming contacts have room to take it from {holder} to a station"
