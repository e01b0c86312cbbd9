"""Which way each bundle goes: by the plan, by a fallback, or not until the planner answers."""

from collections import defaultdict
from collections.abc import Callable

from msgspec import Struct

from common.node.core import is_due
from common.physics.link import gain_at
from common.physics.radio import Channel
from common.protocol.config import AgentConfig
from common.protocol.packets import PLANNER, Hop, Hops, Queued, RouteRequest, Status, planned_channels
from flight.custody import Bundle
from flight.plans import PlanTable
from flight.turn import Turn

_SILENT_AFTER_REQUESTS = 2
_MAX_UNANSWERED_PAUSE_S = 5.0
# The planner stores what it queued, so reminders matter only if it loses its storage.
_REMINDER_S = 600.0
# At 20 dB down a hop costs tens of times its planned energy, which is more than a detour does.
_DEEP_FADE = 0.01


class Way(Struct, frozen=True):
    """The hops ahead. A `detour` is in no plan downstream, so it travels with the data."""

    hops: Hops
    detour: bool = False


class _Search(Struct):
    """One task's trouble in finding a way."""

    ask_at_s: float | None = None
    unanswered: int = 0
    unreachable: str = ""
    failed_version: int = -1
    on_fallback: bool = False


class Navigator:
    def __init__(self, config: AgentConfig, plans: PlanTable, status: Callable[[Turn], Status]) -> None:
        self._config = config
        self._plans = plans
        self._status = status
        self._searches: dict[str, _Search] = {}
        self._shunned: dict[str, set[str]] = defaultdict(set)

    def way(self, turn: Turn, bundle: Bundle) -> Way | None:
        """A way whose first link is up. Without one, the planner is asked, with growing pauses."""
        way = self._known_way(turn, bundle)
        if way and (flaw := self._flaw(turn, bundle.task.id, way.hops[0])):
            self.fail(turn, bundle, way, flaw)
            way = None
        if way is None:
            self._ask(turn, bundle)
        return way

    def channels(self, turn: Turn, way: Way, budget_w: float) -> list[Channel]:
        """This hop as measured, and the others as planned."""
        peer = way.hops[0].to
        measured = turn.sensors.links[peer]
        own = Hop(peer, measured.gain_per_w, measured.distance_m, budget_w)
        return planned_channels(self._config.radio, (own, *way.hops[1:]))

    def closes(self, turn: Turn, bundle: Bundle, way: Way, own: Channel) -> bool:
        """Whether the first link carries anything within its cap. If not, the way is given up."""
        if self._config.radio.rate_bps(own, own.cap_w) > 0:
            return True
        self.fail(turn, bundle, way, "the link does not close within the power budget")
        turn.wake_by(turn.now_s)
        return False

    def fail(self, turn: Turn, bundle: Bundle, way: Way, cause: str) -> None:
        """Give up on a way until a newer route comes, or the planner falls silent."""
        peer = way.hops[0].to
        turn.note("hop failed", f"cannot reach {peer}: {cause}", bundle.task.id)
        search = self._searches.setdefault(bundle.task.id, _Search())
        route = self._plans.route(bundle.task.id, turn.now_s)
        search.failed_version = route.version if route else -1
        search.unreachable, search.on_fallback = peer, False
        search.ask_at_s, search.unanswered = None, 0
        bundle.detour = ()

    def expect_plan(self, turn: Turn, task: str) -> None:
        """The planner knows of a new task already, so allow it time before asking."""
        self._searches[task] = _Search(ask_at_s=turn.now_s + 2 * self._config.retries.timeout_s)

    def on_plan(self) -> None:
        """The planner drops a request once its plan is acknowledged, so a later need asks anew."""
        for route in self._plans.active.routes:
            search = self._searches.get(route.task)
            if search and route.version > search.failed_version:
                del self._searches[route.task]

    def on_queued(self, turn: Turn, queued: Queued) -> None:
        search = self._searches.get(queued.task)
        if search and search.unanswered and queued.plan_version == self._plans.active.version:
            search.ask_at_s, search.unanswered, search.unreachable = turn.now_s + _REMINDER_S, 0, ""

    def forget(self, task: str) -> None:
        self._searches.pop(task, None)
        self._shunned.pop(task, None)

    def _flaw(self, turn: Turn, task: str, planned: Hop) -> str:
        """A faded link is shunned once. If the planner still sends the task that way, there is no other."""
        measured = turn.sensors.links.get(planned.to)
        if measured is None:
            return "the link is down"
        expected_per_w = gain_at(planned.gain_per_w, planned.distance_m, measured.distance_m)
        if measured.gain_per_w < _DEEP_FADE * expected_per_w and planned.to not in self._shunned[task]:
            self._shunned[task].add(planned.to)
            return "the link has faded"
        return ""

    def _known_way(self, turn: Turn, bundle: Bundle) -> Way | None:
        route = self._plans.route(bundle.task.id, turn.now_s)
        if route is None:
            return Way(bundle.detour, detour=True) if bundle.detour else None
        search = self._searches.get(bundle.task.id)
        if search is None or route.version > search.failed_version:
            return Way(route.hops)
        if search.unanswered >= _SILENT_AFTER_REQUESTS and is_due(search.ask_at_s or 0.0, turn.now_s):
            search.ask_at_s, search.unanswered = None, 0
            if not route.fallback or route.fallback[0].to == search.unreachable:
                search.failed_version = -1
                return Way(route.hops)
            search.on_fallback = True
            turn.note("fallback", f"the planner is silent; going by {route.fallback[0].to}", route.task)
        return Way(route.fallback, detour=True) if search.on_fallback and route.fallback else None

    def _ask(self, turn: Turn, bundle: Bundle) -> None:
        search = self._searches.setdefault(bundle.task.id, _Search())
        if search.ask_at_s is None or is_due(search.ask_at_s, turn.now_s):
            turn.send(PLANNER, RouteRequest(bundle.task, self._status(turn), search.unreachable))
            pause_s = self._config.retries.timeout_s * 2 ** min(search.unanswered, 16)
            search.ask_at_s = turn.now_s + min(pause_s, _MAX_UNANSWERED_PAUSE_S)
            search.unanswered += 1
        turn.wake_by(search.ask_at_s)
