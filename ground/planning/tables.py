"""What each satellite's route table should hold, and the plans that bring it up to date."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice

from msgspec.structs import replace

from common.limits import MAX_FRAME_BYTES
from common.node.core import Reaction
from common.protocol.codec import count_fitting, decode_as, encode
from common.protocol.packets import Plan, PlanAck, Route
from common.recent import Recent
from ground.planning.config import MARGIN_S, PlannerConfig
from ground.planning.uplink import Uplink

_VERSION_KEY = "version"
# Up to this many routes, a whole plan is about as short as an incremental one.
_FEW_ROUTES = 8
# What a frame has left for routes, beside a plan's other fields and the checksum.
_PAGE_BYTES = MAX_FRAME_BYTES - 200
_ARRAY_HEADER_BYTES = 5
_REMEMBERED_VERSIONS = 1024


@dataclass
class _Table:
    """`changes` has each task whose route the satellite may lack or should lose, and since which version.

    More changes follow a `paged` plan once it is answered. They also wait while a long plan keeps it `busy`.
    An agent that takes only whole plans gets the `withheld` routes once others have made room.
    """

    routes: dict[str, Route] = field(default_factory=dict)
    turns: dict[str, int] = field(default_factory=dict)
    changes: dict[str, int] = field(default_factory=dict)
    size_bytes: int = 0
    acknowledged: int | None = None
    until_s: float = 0.0
    paged: bool = False
    busy: bool = False
    withheld: Collection[str] = ()


class RouteTables:
    """Changes mark satellites as out of date, and `flush` sends each one plan for all of them."""

    def __init__(self, config: PlannerConfig, stored: Mapping[str, bytes]) -> None:
        self.uplink = Uplink(config.retries)
        self._config = config
        self._version = decode_as(int, stored[_VERSION_KEY]) if _VERSION_KEY in stored else 0
        self._tables: dict[str, _Table] = defaultdict(_Table)
        self._outdated: dict[str, None] = {}
        self._sent_s: Recent[int, float] = Recent(_REMEMBERED_VERSIONS)

    @property
    def next_version(self) -> int:
        return self._version + 1

    def put(self, satellite: str, route: Route, turn: int, urgent: bool = True) -> None:
        """A whole plan lists its routes by `turn`."""
        table = self._tables[satellite]
        table.turns[route.task] = turn
        route = _within_a_page(route)
        table.size_bytes += _size_bytes(route) - _size_bytes(table.routes.get(route.task))
        table.routes[route.task], table.until_s = route, max(table.until_s, route.expires_s)
        if urgent:
            table.changes[route.task], self._outdated[satellite] = self.next_version, None

    def drop(self, satellite: str, task: str, urgent: bool) -> None:
        table = self._tables[satellite]
        table.size_bytes -= _size_bytes(table.routes.pop(task, None))
        table.turns.pop(task, None)
        table.changes[task] = self.next_version
        if urgent or table.withheld:
            self._outdated[satellite] = None

    def sent_s(self, version: int) -> float | None:
        """When the plans of a recent version were first sent."""
        return self._sent_s.get(version)

    def acknowledged(self, satellite: str) -> int:
        return self._tables[satellite].acknowledged or 0

    def is_still_to_send(self, satellite: str, task: str) -> bool:
        table = self._tables[satellite]
        return (table.paged and task in table.changes) or task in table.withheld

    def on_ack(self, satellite: str, ack: PlanAck) -> tuple[Route, ...]:
        """The routes that the satellite now has. Most refusals count as silence: the plan is repeated."""
        table, active = self._tables[satellite], ack.status.plan_version
        if not ack.accepted:
            # It is ahead of a planner that lost its storage, or has lost what the plan builds on.
            if (active >= ack.version or active < (table.acknowledged or 0)) and self.uplink.take(
                satellite, ack.version
            ):
                self._version, table.acknowledged = max(self._version, active), None
                self._outdated[satellite] = None
            return ()
        if (plan := self.uplink.take(satellite, ack.version)) is None:
            return ()
        table.acknowledged = plan.version
        is_whole = plan.base is None and not table.paged
        for task in (
            list(table.changes) if is_whole else [*plan.dropped, *(route.task for route in plan.routes)]
        ):
            if table.changes.get(task, 0) <= plan.version:
                table.changes.pop(task, None)
        if table.paged:
            self._outdated[satellite] = None
        return plan.routes

    def flush(self, out: Reaction, now_s: float) -> None:
        if self._outdated:
            self._version += 1
            self._sent_s[self._version] = now_s
            out.store(_VERSION_KEY, self._version)
            for satellite in self._outdated:
                if (table := self._tables[satellite]).busy and self.uplink.is_pending(satellite):
                    table.paged = True
                else:
                    self.uplink.post(out, now_s, satellite, self._plan(satellite, now_s))
            self._outdated.clear()
        out.wake_by(self.uplink.next_due_s())

    def _plan(self, satellite: str, now_s: float) -> Plan:
        table = self._tables[satellite]
        is_long = (
            table.size_bytes > _PAGE_BYTES
            or table.busy
            or (self._config.keep_late and len(table.routes) > _FEW_ROUTES)
        )
        table.paged = table.busy = False
        if not (is_long and self._config.has(satellite, "incremental")):
            until_s = max([now_s + MARGIN_S, *(route.expires_s for route in table.routes.values())])
            routes = sorted(table.routes.values(), key=lambda route: table.turns[route.task])
            fitting = len(routes) if table.size_bytes <= _PAGE_BYTES else count_fitting(routes, _PAGE_BYTES)
            table.withheld = {route.task for route in routes[fitting:]}
            return Plan(self._version, now_s, until_s, tuple(routes[:fitting]))
        if table.acknowledged is None:
            table.changes = dict.fromkeys(table.routes, self._version)
        fitting = count_fitting((table.routes.get(task, task) for task in table.changes), _PAGE_BYTES)
        table.paged, page = fitting < len(table.changes), list(islice(table.changes, fitting))
        routes = [table.routes[task] for task in page if task in table.routes]
        dropped = [task for task in page if task not in table.routes]
        until_s, table.busy = max(now_s + MARGIN_S, table.until_s), len(routes) > _FEW_ROUTES**2
        return Plan(self._version, now_s, until_s, tuple(routes), table.acknowledged, tuple(dropped))


def _size_bytes(route: Route | None) -> int:
    return len(encode(route)) if route else 0


def _within_a_page(route: Route) -> Route:
    """Shorten a schedule that no frame could hold. Its holder asks again for the data that is left over."""
    excess_bytes = _size_bytes(route) - _PAGE_BYTES if route.ways else 0
    if excess_bytes <= 0:
        return route
    room_bytes = len(encode(route.ways)) - excess_bytes - _ARRAY_HEADER_BYTES
    return replace(route, ways=route.ways[: count_fitting(route.ways, room_bytes)])
