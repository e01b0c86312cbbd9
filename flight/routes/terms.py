"""The terms on which a source weighs a task."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from common.protocol.packets import Choice, Help, Price, Route, TimedRoute


class Terms(NamedTuple):
    """The quotes and the prices on which a source chooses edge, cloud or help for a task.

    `timed_routes` has the routes of every choice. Where something is short there are `prices` too, and `room`
    names the choice that has room. `job_s` is the start and the end of the processor's time that is set aside
    for the product. `help` has the helpers' figures, where some of the routes lead to helpers.
    """

    timed_routes: Sequence[TimedRoute] = ()
    prices: Mapping[Choice, Price] = {}
    room: Choice | None = None
    job_s: tuple[float, float] | None = None
    help: Help | None = None


def terms_of(route: Route) -> Terms:
    """Return the terms that a schedule offers. If it has prices, the choice that it reserves has room.

    A schedule with help may reserve slots for a range that the source processes itself. Those slots are a
    part of the help, so they are left out of the choices.
    """
    if route.help:
        offered = [timed for timed in route.ways if timed.choice == "helped" or not timed.hops[0].reserved]
        return Terms(offered, route.prices, room="helped" if route.prices else None, help=route.help)
    reserved_parts = (timed.part for timed in route.ways if timed.hops[0].reserved)
    room = next(reserved_parts, None) if route.prices else None
    return Terms(route.ways, route.prices, room, route.job_s)
