"""The terms on which a source weighs a task."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from common.protocol.packets import Choice, Help, Price, Route, TimedRoute


class Terms(NamedTuple):
    """Each choice's timed routes. Where something is short there are `prices` too, and one choice has `room`.

    `job_s` is the processor's time that is set aside for the product. `help` goes with routes to helpers.
    """

    timed_routes: Sequence[TimedRoute] = ()
    prices: Mapping[Choice, Price] = {}
    room: Choice | None = None
    job_s: tuple[float, float] | None = None
    help: Help | None = None


def terms_of(route: Route) -> Terms:
    """Return a schedule's terms. The slots for a range that the source keeps are a part of the help."""
    if route.help:
        ways = [way for way in route.ways if way.choice == "helped" or not way.hops[0].reserved]
        return Terms(ways, route.prices, "helped" if route.prices else None, None, route.help)
    reserved = (timed.part for timed in route.ways if timed.hops[0].reserved)
    return Terms(route.ways, route.prices, next(reserved, None) if route.prices else None, route.job_s)
