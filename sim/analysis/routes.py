"""The planner's routes, without agents: what `sat2c plan` gives."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from common.protocol.packets import Hops, Part, Task
from ground.planning.contact.rehearsal import Releases, rehearse
from ground.planning.instant.router import Router
from ground.planning.records import TaskRecord
from ground.routing import CONTACT
from sim.engine.configs import planner_config
from sim.model.mission.mission import Mission
from sim.model.results.units import with_unit

ROUTES_FORMAT = 1


class PlannedSlot(Struct, frozen=True):
    sender: str
    to: str
    start_s: float
    end_s: float
    bits: float


class PlannedTask(Struct, frozen=True):
    """`contact` routing gives the `part` that it has booked, and its times."""

    id: str
    source: str
    release_s: float
    status: Literal["routed", "unroutable"]
    reason: str
    route: list[str]
    distances_km: list[float]
    part: Part | None = None
    departure_s: float | None = None
    arrival_s: float | None = None
    slots: list[PlannedSlot] = []
    helpers: list[str] = []


class RoutesSummary(Struct, frozen=True):
    tasks: int
    routed: int
    satellites: int
    length_km: float


class Routes(Struct, frozen=True):
    """The bound on the summed energy per bit, and the gap to it, come from `energy` routing."""

    format: int
    routing: str
    summary: RoutesSummary
    tasks: list[PlannedTask]
    lower_bound_j_per_bit: float | None
    gap: float | None

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def plan_routes(mission: Mission) -> Routes:
    by_release = groupby(sorted(mission.orders, key=lambda one: one.release_s), key=lambda one: one.release_s)
    releases = [(release_s, [order.task for order in orders]) for release_s, orders in by_release]
    bounds: list[tuple[float, float]] = []
    is_timed = mission.settings.routing == CONTACT
    found = _schedules(mission, releases) if is_timed else _routes(mission, releases, bounds)
    planned = {task.id: task for task in found}
    tasks = [planned[order.task.id] for order in mission.orders]
    summary = RoutesSummary(
        tasks=len(tasks),
        routed=sum(bool(task.route) for task in tasks),
        satellites=len(mission.network.satellites),
        length_km=sum((sum(task.distances_km) for task in tasks), 0.0),
    )
    bound = sum(bound for bound, _ in bounds) if bounds else None
    gap = max((gap for _, gap in bounds), default=None)
    return Routes(ROUTES_FORMAT, mission.settings.routing, summary, tasks, bound, gap)


def _routes(mission: Mission, releases: Releases, bounds: list[tuple[float, float]]) -> Iterator[PlannedTask]:
    """Tasks released together are routed together, as if the network were otherwise idle."""
    router = Router(planner_config(mission), mission.network)
    for release_s, tasks in releases:
        records = [TaskRecord(task, {task.source: 0}) for task in tasks]
        result = router.route_alone(release_s, records)
        if result.lower_bound_j_per_bit is not None and result.gap is not None:
            bounds.append((result.lower_bound_j_per_bit, result.gap))
        for record in records:
            task = record.task
            if found := result.assignments.get(task.id):
                yield _routed(task, release_s, found.path, found.hops)
            else:
                reason = result.obstacles.explain(record, task.source, router.is_direct(record))
                yield _unroutable(task, release_s, reason)


def _schedules(mission: Mission, releases: Releases) -> Iterator[PlannedTask]:
    """Each task's route is that of its last piece, after the way of that piece's raw data to a helper."""
    releases_s = {order.task.id: order.release_s for order in mission.orders}
    for task, schedules in rehearse(planner_config(mission), mission.network, releases):
        release_s = releases_s[task.id]
        if not schedules:
            yield _unroutable(task, release_s, f"no coming contacts take it from {task.source} to a station")
            continue
        pieces = [(piece, one) for one in schedules for piece in (*one.underway, *one.bookings)]
        bookings = sorted((piece for piece, _ in pieces), key=lambda one: one.hops[0].start_s)
        last, schedule = max(pieces, key=lambda pair: pair[0].arrive_s)
        path, hops = list(last.path), last.hops
        if inbound := next((one for one in bookings if one.path[-1] == last.path[0]), None):
            path, hops = [*inbound.path[:-1], *path], (*inbound.hops, *hops)
        late_s = last.arrive_s - schedule.shipment.due_s
        yield replace(
            _routed(task, release_s, path, hops),
            reason=f"its schedule is {with_unit(late_s, 's')} late" if late_s > 0 else "",
            part=schedule.shipment.part,
            helpers=[one.shipment.holder for one in schedules if one.feeder],
            departure_s=bookings[0].hops[0].start_s,
            arrival_s=last.arrive_s,
            slots=[
                PlannedSlot(sender, hop.to, hop.start_s, hop.end_s, booking.bits)
                for booking in bookings
                for sender, hop in booking.slots()
            ],
        )


def _routed(task: Task, release_s: float, path: Sequence[str], hops: Hops) -> PlannedTask:
    distances_km = [hop.distance_m / 1e3 for hop in hops]
    return PlannedTask(task.id, task.source, release_s, "routed", "", list(path), distances_km)


def _unroutable(task: Task, release_s: float, reason: str) -> PlannedTask:
    return PlannedTask(task.id, task.source, release_s, "unroutable", reason, [], [])
