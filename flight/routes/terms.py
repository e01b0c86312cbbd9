"""The terms on which a source weighs a task."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from common.protocol.packets import Part, Price, Route, TimedRoute


class Terms(NamedTuple):
    """Each part's timed routes. Where something is short there are `prices` too, and one part has `room`.

    `job_s` is the processor's time that is set aside for the product.
    """

    timed_routes: Sequence[TimedRoute] = ()
    prices: Mapping[Part, Price] = {}
    room: Part | None = None
    job_s: tuple[float, float] | None = None


def terms_of(route: Route) -> Terms:
    reserved = (timed.part for timed in route.ways if timed.hops[0].reserved)
    return Terms(route.ways, route.prices, next(reserved, None) if route.prices else None, route.job_s)
