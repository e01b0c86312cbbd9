"""What each satellite's route table should hold, and the plans that bring it up to date."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice

from msgspec.structs import replace

from common.limits import MAX_FRAME_BYTES
from common.protocol.codec import count_fitting, decode_as, encode
from common.protocol.packets import Plan, PlanAck, Route
from common.recent import Recent
from ground.config import MARGIN_S, PlannerConfig
from ground.planning.step import PlannerStep
from ground.planning.uplink import Uplink
from ground.routing import CONTACT

_VERSION_KEY = "version"
# Up to this many routes, a whole plan is about as short as an incremental one.
_FEW_ROUTES = 8
# A plan of more routes than this is left to arrive before the next is sent.
_MANY_ROUTES = 64
# What a frame has left for routes, beside a plan's other fields and the checksum.
_PAGE_BYTES = MAX_FRAME_BYTES - 200
_ARRAY_HEADER_BYTES = 5
_REMEMBERED_VERSIONS = 1024


@dataclass
class _Table:
    """One satellite's routes, and how far the satellite is behind them.

    `changes` has each task whose route the satellite may lack or should lose, with the version in which it
    changed. If the table is `paged`, more changes follow once the last plan is answered. If it is `busy`, the
    last plan was long, and no other is sent until its answer. An agent that takes only whole plans gets the
    `withheld` routes once other routes have made room.
    """

    routes: dict[str, Route] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    sizes_bytes: dict[str, int] = field(default_factory=dict)
    changes: dict[str, int] = field(default_factory=dict)
    total_bytes: int = 0
    acknowledged: int | None = None
    until_s: float = 0.0
    paged: bool = False
    busy: bool = False
    withheld: Collection[str] = ()
    round_trip_s: float = 0.0
    revoked: set[str] = field(default_factory=set)


class RouteTables:
    """Holds every satellite's routes. A change marks a satellite as outdated until `flush` sends a plan."""

    def __init__(self, config: PlannerConfig, stored: Mapping[str, bytes]) -> None:
        self._config = config
        self._prefers_incremental = config.capabilities.incremental_plans
        self._uplink = Uplink(config.retries, for_schedules=config.routing == CONTACT)
        self._version = decode_as(int, stored[_VERSION_KEY]) if _VERSION_KEY in stored else 0
        self._tables: dict[str, _Table] = defaultdict(_Table)
        self._outdated: dict[str, None] = {}
        self._sent_s: Recent[int, float] = Recent(_REMEMBERED_VERSIONS)

    @property
    def next_version(self) -> int:
        """The version of the plans that the next `flush` sends."""
        return self._version + 1

    def acknowledged_version(self, satellite: str) -> int:
        """Return the version of the last plan that a satellite has accepted, or zero if none is known."""
        return self._tables[satellite].acknowledged or 0

    def round_trip_s(self, satellite: str) -> float:
        """Return how long the satellite's last answer to a plan took, on the planner's own clock."""
        return self._tables[satellite].round_trip_s

    def is_still_to_send(self, satellite: str, task: str) -> bool:
        """Return whether a task's route has not fitted into a satellite's plans, and awaits a later one."""
        table = self._tables[satellite]
        return (table.paged and task in table.changes) or task in table.withheld

    def put(self, satellite: str, route: Route, place: int, urgent: bool = True) -> None:
        """Add a route to a satellite's table, or replace the one that its task has there.

        A whole plan lists its routes in order of `place`. The change causes a plan only if it is `urgent`.
        """
        table = self._tables[satellite]
        task = route.task
        size_bytes = len(encode(route))
        if size_bytes > _PAGE_BYTES:
            route = _shortened(route, size_bytes - _PAGE_BYTES)
            size_bytes = len(encode(route))
        table.total_bytes += size_bytes - table.sizes_bytes.get(task, 0)
        table.routes[task] = route
        table.places[task] = place
        table.sizes_bytes[task] = size_bytes
        table.until_s = max(table.until_s, route.expires_s)
        if urgent:
            table.changes[task] = self.next_version
            self._outdated[satellite] = None

    def drop(self, satellite: str, task: str, urgent: bool) -> None:
        """Remove a route. Unless that is `urgent`, the satellite learns of it with its next plan."""
        table = self._tables[satellite]
        table.routes.pop(task, None)
        table.places.pop(task, None)
        table.total_bytes -= table.sizes_bytes.pop(task, 0)
        table.changes[task] = self.next_version
        if urgent or table.withheld:
            self._outdated[satellite] = None

    def revoke(self, satellite: str, task: str) -> None:
        """Tell a relay to give up the slots that came with a task's data, although no plan gave it those."""
        self.drop(satellite, task, urgent=True)
        self._tables[satellite].revoked.add(task)

    def time_round_trip(self, satellite: str, version: int, now_s: float) -> None:
        """Measure a satellite's round trip, now that its answer to the plan of this version has come."""
        if version in self._sent_s:
            self._tables[satellite].round_trip_s = now_s - self._sent_s[version]

    def on_ack(self, satellite: str, ack: PlanAck) -> tuple[Route, ...]:
        """Take in the answer to a plan, and return the routes that the satellite has accepted with it."""
        table = self._tables[satellite]
        if not ack.accepted:
            self._on_refusal(satellite, ack)
            return ()
        plan = self._uplink.take(satellite, ack.version)
        if plan is None:
            return ()
        table.acknowledged = plan.version
        if plan.base is None and not table.paged:
            told = list(table.changes)
        else:
            told = [*plan.dropped, *(route.task for route in plan.routes)]
        for task in told:
            if table.changes.get(task, 0) <= plan.version:
                table.changes.pop(task, None)
                table.revoked.discard(task)
        if table.paged:
            self._outdated[satellite] = None
        return plan.routes

    def repeat_unanswered(self, step: PlannerStep) -> list[str]:
        """Repeat the overdue plans, and return the satellites that have used up their attempts."""
        return self._uplink.retry(step, step.now_s)

    def flush(self, step: PlannerStep) -> None:
        """Send each satellite that is out of date one plan for all its changes."""
        if self._outdated:
            self._version += 1
            self._sent_s[self._version] = step.now_s
            step.store(_VERSION_KEY, self._version)
            for satellite in self._outdated:
                table = self._tables[satellite]
                if table.busy and self._uplink.is_pending(satellite):
                    table.paged = True
                else:
                    self._uplink.post(step, step.now_s, satellite, self._plan(satellite, step.now_s))
            self._outdated.clear()
        step.wake_by(self._uplink.next_due_s())

    def _on_refusal(self, satellite: str, ack: PlanAck) -> None:
        """Handle a refused plan: if the satellite's version is out of step, send it all its routes afresh.

        The satellite is ahead if the planner has lost its storage, and behind if it has lost its own. Any
        other refusal is treated as silence.
        """
        table = self._tables[satellite]
        active_version = ack.status.plan_version
        is_out_of_step = active_version >= ack.version or active_version < (table.acknowledged or 0)
        if not is_out_of_step:
            return
        refused_plan = self._uplink.take(satellite, ack.version)
        if refused_plan:
            self._version = max(self._version, active_version)
            table.acknowledged = None
            self._outdated[satellite] = None

    def _plan(self, satellite: str, now_s: float) -> Plan:
        """Return a satellite's next plan.

        The plan has only the changes if the table is long and the agent takes incremental plans.
        """
        table = self._tables[satellite]
        has_many_routes = self._prefers_incremental and len(table.routes) > _FEW_ROUTES
        is_long = has_many_routes or table.busy or table.total_bytes > _PAGE_BYTES
        table.paged = table.busy = False
        if is_long and self._config.has(satellite, "incremental"):
            return self._incremental_plan(table, now_s)
        return self._whole_plan(table, now_s)

    def _whole_plan(self, table: _Table, now_s: float) -> Plan:
        """Return a plan with all of a table's routes that one frame holds, and note the rest as withheld."""
        until_s = max([now_s + MARGIN_S, *(route.expires_s for route in table.routes.values())])
        routes = sorted(table.routes.values(), key=lambda route: table.places[route.task])
        fitting = len(routes) if table.total_bytes <= _PAGE_BYTES else count_fitting(routes, _PAGE_BYTES)
        table.withheld = {route.task for route in routes[fitting:]}
        revoked = tuple(sorted(table.revoked - table.routes.keys()))
        return Plan(self._version, now_s, until_s, tuple(routes[:fitting]), None, revoked)

    def _incremental_plan(self, table: _Table, now_s: float) -> Plan:
        """Return a plan with as many of a table's changes as one frame holds."""
        if table.acknowledged is None:
            table.changes = dict.fromkeys([*table.routes, *sorted(table.revoked)], self._version)
        fitting = count_fitting((table.routes.get(task, task) for task in table.changes), _PAGE_BYTES)
        page = list(islice(table.changes, fitting))
        routes = tuple(table.routes[task] for task in page if task in table.routes)
        dropped = tuple(task for task in page if task not in table.routes)
        table.paged = fitting < len(table.changes)
        table.busy = len(routes) > _MANY_ROUTES
        until_s = max(now_s + MARGIN_S, table.until_s)
        return Plan(self._version, now_s, until_s, routes, table.acknowledged, dropped)


def _shortened(route: Route, excess_bytes: int) -> Route:
    """Return a route that is too long for a frame without its last timed routes, so that it fits.

    The holder asks for a new schedule for the data that is left.
    """
    room_bytes = len(encode(route.ways)) - excess_bytes - _ARRAY_HEADER_BYTES
    return replace(route, ways=route.ways[: count_fitting(route.ways, room_bytes)])
